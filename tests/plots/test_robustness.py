"""Awkward claims, awkward text and wrong arguments."""

import io
import warnings
from functools import partial

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxloss as jl
from jaxloss import plots
from jaxloss.plots.style import as_svg

OF_A_FIT = [plots.density, plots.survival, plots.ecdf, plots.qq, plots.pp, plots.mean_excess, plots.hill, plots.premium]
AMOUNTS = np.random.default_rng(0).lognormal(7, 1, 60)
AWKWARD = {
    "negative": (AMOUNTS - 1500, jl.Normal(0, 1500)),
    "zeros": (np.r_[0, 0, AMOUNTS], jl.Exponential(1500)),
    "counts": (jl.Claims([100, 200, 500, 900], weight=[40, 2.5, 30, 7]), jl.Exponential(400)),
    "erlang": (AMOUNTS, jl.ErlangMixture([1, 5], 900, [0.9, 0.1])),
    "splice": (AMOUNTS, "exponential/pareto@2000"),
    "ceiling": (AMOUNTS, jl.GPD(-0.2, AMOUNTS.max() / 4)),
    "no maximum": (jl.Claims(1000 * np.exp((AMOUNTS / 2000) ** 1.5), deductible=1000), "lognormal"),
}


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.slow
def test_every_plot_of_an_awkward_fit_has_points_in_view(quiet_fit, new_axes, case):
    fit = quiet_fit(*AWKWARD[case])
    for plot in OF_A_FIT:
        ax = plot(fit, new_axes())
        (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
        x, y = ax.lines[0].get_xydata().T
        assert ((x >= left) & (x <= right) & (y >= bottom) & (y <= top)).sum() >= 2, plot.__name__


def test_a_fit_with_no_maximum_is_marked_and_gets_no_interval(quiet_fit, new_axes):
    fit = quiet_fit(*AWKWARD["no maximum"])
    assert "lognormal (doubtful)" in plots.survival(fit, new_axes()).get_legend_handles_labels()[1]
    (label,) = plots.likelihood(fit, "sigma", new_axes()).get_legend_handles_labels()[1]
    assert label.startswith("where the search stopped")


def test_quantiles_hold_where_almost_nothing_is_above_the_deductible(ax):
    fit = jl.fit(jl.Claims([1e6 + 100, 1e6 + 200, 1e6 + 600], deductible=1e6), jl.Exponential(300))
    expected = plots.qq(fit, ax).lines[0].get_xdata() - 1e6
    np.testing.assert_allclose(expected, stats.expon(scale=300).ppf([1 / 6, 1 / 2, 5 / 6]), rtol=1e-6)


@pytest.mark.parametrize("claims", [[500], [500, 500, 500], jl.Claims([5, 7], censored=[0, 1]), [-3, -1]])
def test_too_few_claims_give_a_plot_or_a_clear_error(quiet_fit, new_axes, claims):
    fit, refused = quiet_fit(claims, jl.Normal(0, 1500)), []
    for plot in OF_A_FIT:
        try:
            with warnings.catch_warnings(action="error"):
                plot(fit, new_axes())
        except jl.InputError:
            refused.append(plot)
    assert {plots.mean_excess, plots.hill} <= set(refused)


def test_many_claims_make_a_small_picture_that_keeps_the_largest(simulate, new_axes):
    law = jl.LogNormal(8, 1.2)
    fit = jl.fit(simulate(law, 120_000, "policy"), law)
    for plot in (plots.survival, plots.qq, plots.pp, plots.mean_excess, plots.hill):
        assert len(as_svg(partial(plot, fit), (5, 4))) < 150_000
    largest = np.sort(fit.claims.lower[fit.claims.exact])[-10:]
    assert plots.qq(fit, new_axes()).lines[0].get_ydata()[-10:].tolist() == largest.tolist()


def test_users_text_is_never_mathematics(injury_fit):
    name = r"$\notacommand{$ 5"
    screening = jl.screen(injury_fit, np.where(np.arange(348) % 2, name, "_other"))
    columns = ["mle", "wald_low", "wald_high", "posterior_median", "posterior_low", "posterior_high"]
    table = pd.DataFrame([[2, 1, 3, 2, 1, 3]], [name], columns)
    for plot in (partial(plots.responsibilities, screening), partial(plots.versus_mle, table)):
        assert b"notacommand{$ 5" in as_svg(plot, (8, 4))


def test_a_new_figure_has_money_ticks_and_changes_no_setting():
    plt.close(plt.figure())  # which settles the backend
    before = dict(matplotlib.rcParams)
    ax = plots.survival(np.geomspace(1e3, 1e8, 30))
    ax.figure.savefig(io.BytesIO())
    plt.close(ax.figure)
    assert {"1k", "100k", "10m"} <= {label.get_text() for label in ax.get_xticklabels()}
    assert dict(matplotlib.rcParams) == before


def test_wrong_arguments_are_explained(policy_fit, banded_fit, ax):
    calls = {
        "result of fit or rank": lambda: plots.qq([1, 2, 3], ax),
        "different claims": lambda: plots.survival([policy_fit, banded_fit], ax),
        "one matplotlib Axes": lambda: plots.pp(policy_fit, [ax]),
        "log=False": lambda: plots.density([-1, 2, 3], ax, log=True),
        "mixture or a splice": lambda: plots.responsibilities(policy_fit, ax),
        "textbook": lambda: plots.trace(policy_fit, ax),
        "one of mu, sigma": lambda: plots.likelihood(policy_fit, ax=ax),
        "two or more different retentions": lambda: plots.premium(policy_fit, ax, retentions=5),
        "versus_mle method": lambda: plots.versus_mle(pd.DataFrame({"mle": [1]}), ax),
    }
    for message, call in calls.items():
        with pytest.raises(jl.InputError, match=message):
            call()
