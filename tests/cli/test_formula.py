"""`jaxloss fit --formula`, against ratios of means and least squares."""

import numpy as np
import pytest

import jaxloss as jl


@pytest.fixture
def rated(tmp_path):
    path = tmp_path / "claims.csv"
    rows = ["A,home,M,60", "B,home,M,300", "C,shop,M,200", "X,,F,9", "D,shop,M,1000", "A,home,M,40", "Total,,,1609"]
    path.write_text("\n".join(["id,Use,Line,x", *rows]))
    return [path, "--loss", "x", "--claim-id", "id", "--where", "Line=M", "--model", "exponential"]


def test_factors_follow_their_claims_into_the_json_and_the_saved_fit(run_json, rated, tmp_path):
    (fit,) = run_json("fit", *rated, "--formula", "use", "--bootstrap", 20, "--save", tmp_path / "fit.json")["models"]
    assert fit["coefficients"]["loss:use[shop]"] == pytest.approx({"estimate": np.log(3), "stderr": 1}, rel=1e-5)
    assert [(own["level"], round(own["relativity"], 5)) for own in fit["relativities"]] == [("home", 1), ("shop", 3)]
    assert "loss:use[shop]" in fit["bootstrap"]["intervals"]
    np.testing.assert_allclose(jl.load(tmp_path / "fit.json").at({"use": ["home", "shop"]}).mean(), [200, 600], 1e-6)


def test_a_trend_reads_dates_as_the_file_writes_them(run_json, tmp_path):
    rng = np.random.default_rng(0)
    days = rng.integers(40_000, 45_000, 50)
    logs = 7 + 0.05 * days / 365.25 + rng.normal(0, 0.3, 50)
    rows = (f"{day},{amount!r}" for day, amount in zip(days, np.exp(logs).tolist(), strict=True))
    (path := tmp_path / "claims.csv").write_text("\n".join(["Loss date,x", *rows]))
    (fit,) = run_json("fit", path, "--loss", "x", "--model", "lognormal", "--formula", "trend(`Loss date`)")["models"]
    assert fit["trend"][0]["rate"] == pytest.approx(np.expm1(np.polyfit(days / 365.25, logs, 1)[0]), rel=1e-3)


@pytest.mark.parametrize(
    ("formula", "message"),
    [("usage", "--formula 'usage' is not a column"), ("(1 | Use)", "Give --posterior"), ("x", "differs within")],
)
def test_a_formula_that_cannot_be_fitted(run, rated, formula, message):
    result = run("fit", *rated, "--formula", formula)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.slow
def test_pooled_levels_lie_between_their_own_figure_and_the_collective(run_json, tmp_path):
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(8), 6)
    amounts = rng.lognormal(7 + np.linspace(-1, 1, 8)[group], 1)
    (path := tmp_path / "claims.csv").write_text(
        "g,x\n" + "".join(f"G{g},{x}\n" for g, x in zip(group, amounts, strict=True))
    )
    options = ["--loss", "x", "--model", "lognormal", "--formula", "(1 | g)", "--posterior", "--draws", 300]
    (fit,) = run_json("fit", path, *options, "--report", tmp_path / "fit.html")["models"]
    levels = sorted(fit["posterior"]["credibility"]["loss:g"], key=lambda level: level["own"])
    assert levels[0]["own"] < levels[0]["blended"] < 1 < levels[-1]["blended"] < levels[-1]["own"]
