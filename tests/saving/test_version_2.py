"""What format 2 adds, and that it is written only where it is needed."""

import json

import numpy as np
import pytest

import jaxloss as jl

LOSS, USE = [100, 300, 250, 200, 600, 900], {"use": ["home"] * 3 + ["shop"] * 3}
ZERO = jl.Mixture([jl.Zero(), jl.Gamma(2, 100)], [0.2, 0.8])
RESULTS = {
    "plain": (1, lambda: jl.rank(LOSS, ["gamma", "exponential"])),
    "law with a mass": (2, lambda: ZERO),
    "nil claims": (2, lambda: jl.rank([0, *LOSS], ["zero+gamma", "zero+exponential"])),
    "years": (2, lambda: jl.fit(jl.Claims(LOSS, year=[2020, 2021] * 3), "gamma")),
    "factors": (2, lambda: jl.fit(LOSS, "gamma", formula="use", data=USE)),
    "ranked factors": (2, lambda: jl.rank(LOSS, ["gamma", "exponential"], formula="use", data=USE)),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_comes_back_from_the_oldest_format_that_holds_it(name, tmp_path):
    version, result = RESULTS[name][0], RESULTS[name][1]()
    jl.save(result, tmp_path / "first.json")
    jl.save(loaded := jl.load(tmp_path / "first.json"), tmp_path / "second.json")
    assert json.loads((tmp_path / "first.json").read_text())["version"] == version
    assert (tmp_path / "second.json").read_text() == (tmp_path / "first.json").read_text()
    assert str(loaded) == str(result)


def test_a_loaded_fit_rates_new_risks_and_keeps_its_years(tmp_path):
    jl.save(jl.fit(jl.Claims(LOSS, year=[2020, 2021] * 3), "gamma", formula="use", data=USE), tmp_path / "fit.json")
    fit = jl.load(tmp_path / "fit.json")
    assert fit.at({"use": ["shop", "home"]}).mean() == pytest.approx([np.mean(LOSS[3:]), np.mean(LOSS[:3])])
    assert fit.claims.year.tolist() == [2020, 2021] * 3
