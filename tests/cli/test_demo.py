import pytest

import jaxloss as jl


def test_demo_finds_the_best_three_lognormals(run_json):
    document = run_json("demo")
    fits = {fit["model"]: fit for fit in document["models"]}
    assert document["claims"] == {"n": 348, "censored": 0, "truncated": 0, "dropped": 0}
    assert set(fits) == {"lognormal", "gamma", "weibull", "burr", "lognormal:2", "lognormal:3"}
    # 807.5414 is -2 x the log-likelihood of the log amounts, which sum to 216.638542.
    assert fits["lognormal:3"]["loglik"] == pytest.approx(-807.5414 / 2 - 216.638542, abs=1e-3)
    assert sum(fits["lognormal:3"]["params"]["weight"]) == pytest.approx(1)


def test_demo_prints_its_unit_and_its_tables(run):
    result = run("demo")
    assert (result.exit_code, result.stderr) == (0, "")
    for text in ("thousands of dollars", "348", "lognormal:3", "-620.4"):
        assert text in result.stdout
    last = result.stdout.rsplit("\n\n", 1)[1]
    assert last.startswith("Recommended price")
    assert f"{(jl.datasets.load('massachusetts_bi')['amount'] - 5).clip(0, 10).mean():.4g}" in last
