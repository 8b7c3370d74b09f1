"""Made-up listings, each after a fault met in real loss runs. Their prices are tested with the pricing."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxloss as jl

LISTINGS = Path(__file__).parents[1] / "listings"


@pytest.mark.parametrize(
    ("name", "options", "claims", "total", "said"),
    [
        ("two_columns.csv", ["Indemnity", "--loss", "Expense"], 8, 4692.71, None),
        ("sheet_per_year.xlsx", ["Paid"], 6, 19_106, "Warning: Read only the sheet '2022'"),
        (
            "sheet_per_year.xlsx",
            ["Paid"],
            6,
            19_106,
            "2 sheets of claims: '2021', '2023'. To stack them, set --sheet all",
        ),
        ("sheet_per_year.xlsx", ["Paid", "--sheet", "all"], 15, 42_746, None),
        ("instalments.csv", ["Paid"], 7, 1_315_000, "sum them with --claim-id Claim"),
        ("instalments.csv", ["Paid", "--claim-id", "Claim"], 4, 1_315_000, None),
        ("shifted_amounts.csv", ["Judgment Paid", "--loss", "column 3"], 8, 670_333, None),
        ("shifted_amounts.csv", ["Judgment Paid", "--drop", "blank"], 6, 35_333, "130,000 and 505,000"),
        (
            "dash_pending.csv",
            ["Close Amount"],
            7,
            455,
            "also writes '$0.00'. If '-' means not yet known, set --missing -",
        ),
        ("dash_pending.csv", ["Close Amount", "--missing", "-", "--drop", "blank"], 5, 455, None),
        ("section_labels.csv", ["Paid"], 6, 2110, None),
        ("year_labels.csv", ["Paid"], 4, 1445, None),
        ("two_row_heading.csv", ["AMOUNT OF SETTLEMENT"], 6, 1766.80, None),
    ],
)
def test_each_listing_gives_its_claims(run_json, name, options, claims, total, said):
    document = run_json("fit", LISTINGS / name, "--model", "normal", "--loss", *options)
    assert document["claims"]["n"] == claims
    assert document["models"][0]["params"]["mu"] == pytest.approx(total / claims)
    assert document["reconciliation"][-1] == {"label": "Used", "rows": claims, "amount": pytest.approx(total)}
    assert said in " ".join(document["notes"]) if said else document["input_warnings"] == []


def test_instalments_make_one_large_claim():
    claims = jl.read_claims(LISTINGS / "instalments.csv", loss="Paid", claim_id="Claim")
    assert claims.lower.tolist() == [1_200_000, 90_000, 20_000, 5000]


def test_shifted_amounts_are_shown_and_dropping_them_is_not_advised(run):
    message = run("fit", LISTINGS / "shifted_amounts.csv", "--loss", "Judgment Paid").stderr
    assert "130,000 and 505,000 in a column with no heading" in message
    assert "drop" not in message


def test_one_recovery_gives_one_warning(run):
    text = " ".join(run("fit", LISTINGS / "one_recovery.csv", "--loss", "Paid").stdout.split())
    assert (text.count("Warning"), text.count("Not fitted")) == (1, 0)
    assert "--drop negative" in text.partition("Warning")[2]


def test_nil_claims_are_offered_a_mass_at_zero_and_no_spike_leads(run, run_json):
    command = ["fit", LISTINGS / "nil_claims.csv", "--loss", "Paid", "--model", "lomax", "--model", "lognormal"]
    text = " ".join(run(*command, "--model", "exponential").stdout.split())
    assert "zero+" in text
    assert "--drop zero" in text
    best = run_json(*command, "--model", "zero+lognormal")["models"][0]
    assert (best["model"], best["params"]["weight"][0]) == ("zero+lognormal", pytest.approx(30 / 50))


@pytest.mark.parametrize("option", [("--threshold", "1k"), ("--deductible", 1000, "--below-deductible", "drop")])
def test_a_threshold_counts_ties_as_a_deductible_does(run_json, option):
    document = run_json("fit", LISTINGS / "ties_at_threshold.csv", "--loss", "Paid", "--model", "exponential", *option)
    assert document["claims"] == {"n": 9, "censored": 0, "truncated": 9, "dropped": 3}


def test_two_workbooks_of_yearly_payments_give_the_claims_that_pandas_gives(run, tmp_path):
    rng = np.random.default_rng(0)
    claim = rng.integers(0, 120, 400)
    year = rng.integers(2018, 2023, 120)[claim]
    payments = pd.DataFrame(
        {
            "Claim no": [f"K{number}" for number in claim],
            "Line": rng.choice(["Motor", "Fleet", "Property"], 120)[claim],
            "Loss date": [datetime.date(y, 1 + c % 12, 1 + c % 28) for y, c in zip(year, claim, strict=True)],
            "Indemnity": (rng.lognormal(9, 1, 400) * rng.choice([1, -0.1], 400, p=[0.9, 0.1])).round(2),
            "Expense": np.where(rng.random(400) < 0.3, np.nan, rng.lognormal(6, 1, 400).round(2)),
        }
    )
    paid_in = np.minimum(year + rng.integers(0, 3, 400), 2023)
    books = {tmp_path / "early.xlsx": (2018, 2019, 2020), tmp_path / "late.xlsx": (2021, 2022, 2023)}
    for path, years in books.items():
        with pd.ExcelWriter(path, engine="openpyxl") as writer:
            for own in years:
                rows = payments[paid_in == own]
                total = pd.DataFrame([{"Claim no": "Total", **rows[["Indemnity", "Expense"]].sum()}])
                sheet = pd.concat([rows, total])[rng.permutation(payments.columns)]
                sheet.to_excel(writer, sheet_name=str(own), index=False, startrow=own % 3)

    options = ["--sheet", "all", "--loss", "Indemnity", "--loss", "Expense", "--claim-id", "Claim no", "--date"]
    options += ["Loss date", "--where", "Line=Motor,Fleet", "--where", "Loss date>=2019", "--inflation", "5%"]
    options += ["--as-of", 2027, "--threshold", "20k", "--model", "exponential", "--save", tmp_path / "fit.json"]
    assert run("fit", *books, *options).exit_code == 0
    claims = jl.load(tmp_path / "fit.json").claims

    chosen = payments.assign(year=year).query("Line != 'Property' and year >= 2019")
    summed = chosen.groupby(["Claim no", "year"])[["Indemnity", "Expense"]].sum().sum(axis=1).reset_index(name="loss")
    summed["loss"] *= 1.05 ** (2027 - summed["year"])
    expected = summed.query("loss >= 20_000").sort_values("loss")
    order = np.argsort(claims.lower)
    np.testing.assert_allclose(claims.lower[order], expected["loss"], rtol=1e-13)
    assert claims.year[order].tolist() == expected["year"].tolist()
    assert set(claims.deductible) == {20_000}


@pytest.fixture
def lines(tmp_path):
    path = tmp_path / "lines.csv"
    rows = ["Été,10", "Été,30", "=1+1,100", "=1+1,300", "2019,7", "2019,8", "Bad,-5", "Bad,9", "Worse,-1"]
    path.write_text("\n".join(["Line,x", *rows]), encoding="utf-8")
    return [path, "--loss", "x", "--by", "Line", "--model", "exponential"]


def test_one_segments_failure_stops_no_other(run, run_json, lines):
    segments = {own["segment"]: own for own in run_json("fit", *lines)["segments"]}
    scales = {name: own["models"][0]["params"]["scale"] for name, own in segments.items() if not own["failure"]}
    assert scales == pytest.approx({"Été": 20, "=1+1": 200, "2019": 7.5})
    assert "--drop negative" in segments["Bad"]["failure"]
    assert "No result for 'Bad'" in run("fit", *lines).stdout
    assert run("fit", *lines, "--where", "Line=Bad,Worse").exit_code == 2


def test_a_workbook_holds_numbers_as_numbers_and_text_as_text(run, lines, tmp_path):
    assert run("fit", *lines, "--out", tmp_path / "out.xlsx").exit_code == 0
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    rows = {row[0].value: row for row in book.worksheets[0].iter_rows(min_row=3, max_row=7)}
    assert set(rows) == {"Été", "=1+1", "2019", "Bad", "Worse"}
    assert rows["Été"][3].value == pytest.approx(np.log(2) + 4 * (np.log(20) + 1), rel=1e-9)
    assert [cell.value for cell in book["Reconciliation"][3]] == ["Read", 9, 458]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--limit", "500", "--limit=600"], "--limit takes one value, but has '500' and '600'"),
        (["--by", "x"], "--by takes one value"),
        (["--save", "fit.json"], "--where"),
        (["--out", "tables.csv"], "End its name with .xlsx"),
        (["--out", "absent/tables.xlsx"], "folder does not exist"),
        (["--inflation", "4%"], "--inflation needs the year of each claim. Name its column with --date."),
    ],
)
def test_options_that_cannot_be_honoured(run, lines, options, message):
    result = run("fit", *lines, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_repeated_rows_are_all_skipped(run_json, claims_file):
    options = ["--loss", "amount", "--skip-rows", 2, "--skip-rows", "4-5", "--model", "exponential"]
    assert run_json("fit", claims_file, *options)["models"][0]["params"]["scale"] == pytest.approx(2750 / 3)


def test_no_input_is_overwritten(run, claims_file, tmp_path):
    (other := tmp_path / "other.csv").write_text("amount\n5\n")
    for inputs in ([claims_file, other], [claims_file, "--index", other]):
        assert "is the input file" in run("fit", *inputs, "--loss", "amount", "--save", other).stderr


@pytest.mark.parametrize("option", [("--out", "a.xlsx"), ("--report", "a.html"), ("--save", "a.json")])
def test_a_file_open_in_a_spreadsheet_is_found_before_the_claims_are_read(run, tmp_path, monkeypatch, option):
    (locked := tmp_path / option[1]).write_text("old")
    open_file = Path.open

    def as_on_windows(path, mode="r", *rest, **more):
        if path == locked and mode != "r":
            raise PermissionError(13, "Permission denied")
        return open_file(path, mode, *rest, **more)

    monkeypatch.setattr(Path, "open", as_on_windows)
    result = run("fit", tmp_path / "absent.csv", option[0], locked)
    assert "Close it if it is open in another program" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == [option[1]]
