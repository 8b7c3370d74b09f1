import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxloss as jl

INJURY = ("screen", jl.datasets.path("massachusetts_bi"), "--loss", "amount")


def test_provider_a_is_worth_reviewing(run):
    result = run(*INJURY, "--group", "provider")
    assert "Worth reviewing: 'A'." in result.stdout
    assert "fraud" not in result.stdout.lower()


def test_the_csv_keeps_row_numbers_and_text(run_json, tmp_path):
    amounts = stats.lognorm(1).ppf(np.linspace(0.001, 0.999, 348))
    lines = [f"{amount},{['=1+1', 'b'][row % 2]},1" for row, amount in enumerate(amounts)]
    source, out = tmp_path / "in.csv", tmp_path / "out.csv"
    source.write_text("\n".join(["amount,who,count", "9,c,0", "", *lines]))
    document = run_json("screen", source, "--loss", "amount", "--weight", "count", "--group", "who", "--out", out)
    assert (document["models"][0]["model"], document["flagged"]) == ("lognormal:2", [])
    assert {group["group"]: group["claims"] for group in document["groups"]} == {"=1+1": 174, "b": 174}
    written = pd.read_csv(out)
    assert written["row"].tolist() == list(range(4, 352))
    assert written["who"][:2].tolist() == ["'=1+1", "b"]
    np.testing.assert_allclose(written["loss_from"], amounts)
    np.testing.assert_allclose(written["responsibility_0"] + written["responsibility_1"], 1)


@pytest.mark.parametrize(("options", "message"), [((), "with --group"), (("--group", "provder"), "mean 'provider'?")])
def test_a_missing_group_is_one_message(run, options, message):
    result = run(*INJURY, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_the_input_is_not_overwritten(run, claims_file):
    result = run("screen", claims_file, "--loss", "amount", "--group", "open", "--out", claims_file)
    assert result.exit_code == 2
    assert "is the input file" in result.stderr
