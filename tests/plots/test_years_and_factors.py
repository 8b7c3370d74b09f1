import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxloss as jl
from jaxloss import plots

pytestmark = pytest.mark.filterwarnings("ignore::jaxloss.FitWarning")
LOSSES, USE = np.array([100, 200, 300, 500, 700.0]), {"use": list("aaabb")}


@pytest.fixture(scope="module")
def rated():
    return jl.fit(LOSSES, "exponential", formula="use", data=USE)


def test_the_exceedance_curve_is_that_of_a_compound_poisson(ax):
    x, y = plots.exceedance(jl.annual(jl.Exponential(100), jl.Poisson(2)), ax).lines[0].get_xydata().T
    counts = np.arange(1, 40)[:, None]
    assert_allclose(y, (stats.poisson(2).pmf(counts) * stats.gamma(counts, scale=100).sf(x)).sum(0), rtol=0.01)


def test_a_relativity_is_the_ratio_of_the_means_with_its_wald_interval(rated, ax):
    *_, interval, point = plots.relativities(rated, ax, level=0.8).lines
    margin = stats.norm.ppf(0.9) * np.sqrt(1 / 3 + 1 / 2)
    assert_allclose([*point.get_xdata(), *interval.get_xdata()], 3 * np.exp([0, -margin, margin]), rtol=1e-5)


def test_residuals_place_each_claim_under_its_own_law(rated, ax):
    expected = stats.norm.ppf(stats.expon.cdf(LOSSES / [200, 200, 200, 600, 600]))
    assert_allclose(plots.residuals(rated, ax).lines[0].get_ydata(), np.sort(expected), rtol=1e-5)


def test_the_wrong_result_is_explained(rated, ax):
    calls = {
        "rating factors": lambda: plots.relativities(jl.fit(LOSSES, "exponential"), ax),
        "Choose from 'use'": lambda: plots.relativities(rated, ax, factor="region"),
        "result of annual,": lambda: plots.exceedance(rated, ax),
        "result of annual_prices": lambda: plots.past_years(rated, ax),
        "for each risk": lambda: plots.survival(rated, ax),
    }
    for message, call in calls.items():
        with pytest.raises(jl.InputError, match=message):
            call()
