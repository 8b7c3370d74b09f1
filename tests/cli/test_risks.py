"""`jaxloss price` with rating factors. An exponential's scale for each level is that level's mean excess."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

QUANTILES = stats.expon.ppf(np.linspace(0.005, 0.995, 100))
CLAIMS = pd.DataFrame({"use": np.repeat(["home", "shop"], 100), "loss": 100 + np.r_[500 * QUANTILES, 2000 * QUANTILES]})
SCALES = CLAIMS.groupby("use")["loss"].mean() - 100
LAYER = ["--layer", "1k xs 600"]
TRUE = SCALES * (np.exp(-500 / SCALES) - np.exp(-1500 / SCALES))


@pytest.fixture
def command(tmp_path):
    CLAIMS.to_csv(path := tmp_path / "claims.csv", index=False)
    return ["price", path, "--loss", "loss", "--deductible", 100, "--model", "exponential", *LAYER]


@pytest.fixture
def risks(tmp_path):
    (path := tmp_path / "risks.csv").write_text("name,use\n=1+1,shop\nFlat,home\n")
    return path


def test_a_saved_fit_rates_a_file_of_risks(run, run_json, command, risks, tmp_path):
    saved, book = tmp_path / "fit.json", tmp_path / "risks.xlsx"
    kinds = run_json(*command, "--formula", "use", "--save", saved)["risks"]
    assert [(own["row"], own["factors"]["use"]) for own in kinds] == [(2, "home"), (102, "shop")]
    document = run_json("price", saved, risks, *LAYER)
    assert [own["prices"]["1k xs 600"] for own in document["risks"]] == pytest.approx(list(TRUE[["shop", "home"]]))
    assert document["warnings"] == []
    assert run("price", saved, "--risks", risks, *LAYER, "--out", book).stdout.startswith("Each risk's")
    (row,) = [row for row in openpyxl.load_workbook(book).worksheets[0].rows if row[2].value == "shop"]
    assert (row[1].value, row[1].data_type, row[3].value) == ("=1+1", "s", pytest.approx(TRUE["shop"]))


def test_a_bootstrap_gives_each_risk_the_interval_of_its_own_mean(run_json, command, risks):
    (shop, _) = run_json(*command, "--formula", "use", "--risks", risks, "--bootstrap", 100, "--level", 0.8)["risks"]
    scales = SCALES["shop"] * stats.gamma(100, scale=0.01).ppf([0.1, 0.9])
    expected = scales * (np.exp(-500 / scales) - np.exp(-1500 / scales))
    assert shop["intervals"]["1k xs 600"] == pytest.approx(expected, rel=0.03)


def test_a_model_that_misses_the_layer_is_contradicted(run_json, command):
    CLAIMS.assign(loss=100 + (CLAIMS["loss"] / 300) ** 4).to_csv(command[1], index=False)
    assert any("contradict exponential" in text for text in run_json(*command, "--formula", "use")["warnings"])


def test_the_report_shows_the_risks_the_relativities_and_the_checks(run, command, risks, tmp_path):
    assert run(*command, "--formula", "use", "--risks", risks, "--report", tmp_path / "a.html").exit_code == 0
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    figures = [f"{TRUE['home']:.1f}", ">4.000<", "Held-out score", "Does each factor matter?"]
    pictures = [f'alt="The plot of {name}"' for name in ("relativities", "residuals", "actual against expected")]
    assert [text for text in [*figures, *pictures, "SHA-256 of risks.csv"] if text not in page] == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--risks", "risks.csv"], "needs rating factors"),
        (["--formula", "use", "--risks", "risks.csv", "--out", "risks.csv"], "risks.csv"),
        (["--formula", "use", "--risks", "unseen.csv"], "mill"),
        (["--formula", "use", "--formula", "loss=use"], "given twice"),
        (["--formula", "use", "--by", "use"], "Leave one out"),
        (["--formula", "(1 | use)"], "--posterior"),
    ],
)
def test_bad_options_give_one_message(run, command, risks, monkeypatch, options, message):
    monkeypatch.chdir(risks.parent)
    risks.with_name("unseen.csv").write_text("use\nmill\n")
    result = run(*command, *options)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr


@pytest.mark.slow
def test_pooled_levels_keep_their_own_prices_when_they_have_many_claims(run_json, command, tmp_path):
    CLAIMS.assign(open=["yes", "no"] * 100).to_csv(command[1], index=False)
    options = ["--formula", "open + (1 | use)", "--posterior", "--draws", 200, "--report", tmp_path / "a.html"]
    document = run_json(*command, *options)
    assert [own["prices"]["1k xs 600"] for own in document["risks"]] == pytest.approx(list(TRUE.repeat(2)), rel=0.1)
    assert 'The plot of relativities"' in (tmp_path / "a.html").read_text(encoding="utf-8")
