import csv

import pytest

TEXT = 'id, x,y,note\n007,1.0,2.10,=A1\n008,2e0, 3.9,"a,\nb"\n\n009,3,6.2, é\n010,4,7.8,\n011,5,NA,z\n,,,\n'


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "in.csv"
    path.write_text(TEXT, encoding="utf-8")
    return path


def rows_of(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file))


def test_only_the_gaps_change(run_json, source, tmp_path):
    document = run_json("impute", source, "--out", tmp_path / "out.csv", "--columns", "x,y")
    assert (document["columns"], document["filled"]) == (["x", "y"], 3)
    before, after = rows_of(source), rows_of(tmp_path / "out.csv")
    # The least-squares line through the complete rows is 0.15 + 1.94 x.
    for (row, column), value in {(6, 2): 9.85, (7, 1): 3, (7, 2): 5.97}.items():
        assert float(after[row][column]) == pytest.approx(value)
        after[row][column] = before[row][column]
    before[1][3] = "'=A1"
    assert after == before
    assert "apostrophe before 1 cell" in document["notes"][-1]


def test_the_summary_says_what_was_left_alone(run, source, tmp_path):
    result = run("impute", source, "--out", tmp_path / "out.csv", "--columns", "y", "--columns", "x", "--log")
    assert "3 gaps filled in 6 rows" in result.stdout
    assert "Neither used nor changed: 'id', 'note'" in result.stdout


@pytest.mark.parametrize(
    ("text", "out", "message"),
    [
        (TEXT, "in.csv", "is the input file"),
        (TEXT, "out.csv", "singular: 'id', 'x'"),
        (TEXT.replace("6.2", "6.2O"), "out.csv", "'y' is not a number in 1 of 6 rows (first: row 5, '6.2O')"),
    ],
)
def test_bad_input_is_one_message_and_writes_nothing(run, source, tmp_path, text, out, message):
    source.write_text(text, encoding="utf-8")
    result = run("impute", source, "--out", tmp_path / out)
    assert result.exit_code == 2
    assert message in result.stderr
    assert [path.read_text(encoding="utf-8") for path in tmp_path.glob("*.csv")] == [text]
