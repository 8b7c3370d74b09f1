"""What is drawn, against SciPy and direct sums."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import jaxloss as jl
from jaxloss import plots


def in_scipy(fit):
    return stats.lognorm(fit.params["sigma"], scale=np.exp(fit.params["mu"]))


def kaplan_meier(claims, x):
    """The product over exact losses up to each x, straight from the definition."""
    losses, counts = np.unique(claims.lower[claims.exact], return_counts=True)
    at_risk = ((claims.deductible <= losses[:, None]) & (claims.lower >= losses[:, None])).sum(1)
    return np.r_[1, np.cumprod(1 - counts / at_risk)][np.searchsorted(losses, x, "right")]


def drawn(ax, label):
    (line,) = [line for line in ax.lines if line.get_label() == label]
    return line.get_xydata().T


def test_survival_steps_are_kaplan_meier_and_the_fit_has_the_same_condition(policy_fit, ax):
    plots.survival(policy_fit, ax, above=2000)
    x, y = drawn(ax, "Kaplan-Meier")
    middles = (x[1:-1:2] + x[2::2]) / 2
    assert_allclose(y[1:-1:2], kaplan_meier(policy_fit.claims, middles) / kaplan_meier(policy_fit.claims, 2000))
    x, y = drawn(ax, "lognormal")
    assert x[0] == 2000
    assert_allclose(y, in_scipy(policy_fit).sf(x) / in_scipy(policy_fit).sf(2000))


def test_the_band_is_scipys(ax):
    losses = np.arange(1.0, 21) * 10
    plots.survival(losses, ax, level=0.9)
    corners = ax.collections[0].get_paths()[0].vertices
    with pytest.warns(RuntimeWarning):  # about the last step, where the curve is 0
        band = stats.ecdf(losses).sf.confidence_interval(0.9, method="log-log")
    expected = [end.evaluate(at) for end in (band.low, band.high) for at in (95, 105)]
    assert_allclose(np.unique(corners[corners[:, 0] == 100, 1]), np.sort(expected))


def test_the_distribution_function_of_bands_is_known_only_at_their_ends(banded_fit, ax):
    plots.ecdf(banded_fit, ax, log=False)
    assert_allclose(drawn(ax, "Turnbull"), [[0, 100, 300, 1000], [0, 0.2, 0.6, 0.9]], atol=1e-12)
    assert np.isnan(ax.lines[0].get_ydata()[1:-1]).all()
    x, y = drawn(ax, "lognormal")
    assert_allclose(y, in_scipy(banded_fit).cdf(x), atol=1e-12)


@pytest.mark.parametrize("log", [False, True])
def test_bars_hold_kaplan_meier_mass_and_the_curve_is_on_their_scale(policy_fit, ax, log):
    heights, edges, _ = plots.density(policy_fit, ax, log=log).patches[0].get_data()
    beyond = np.r_[1, kaplan_meier(policy_fit.claims, edges[1:])]
    assert_allclose(heights * np.diff(np.log(edges) if log else edges), -np.diff(beyond), atol=1e-12)
    x, y = drawn(ax, "lognormal")
    assert_allclose(y, in_scipy(policy_fit).pdf(x) * (x if log else 1))


def test_bars_follow_the_bands_and_say_what_is_left_out(banded_fit, ax):
    heights, edges, _ = plots.density(banded_fit, ax, log=True).patches[0].get_data()
    assert edges.tolist() == [100, 300, 1000]
    assert_allclose(heights * np.diff(np.log(edges)), [0.4, 0.3])
    assert ax.texts[0].get_text() == "Not drawn: 20% of losses up to 100 and 10% of losses beyond 1,000."


def test_no_bar_cuts_a_band_in_two(banded_fit, ax):
    assert plots.density(banded_fit, ax, bins=5, log=False).patches[0].get_data().edges.tolist() == [0, 300, 1000]


def test_components_and_responsibilities_follow_bayes_rule(injury_fit, new_axes):
    def weighted(x):
        weight, mu, sigma = (injury_fit.params[key][:, None] for key in ("weight", "mu", "sigma"))
        return weight * stats.lognorm(sigma, scale=np.exp(mu)).pdf(x)

    density, shares = plots.density(injury_fit, new_axes()), plots.responsibilities(injury_fit, new_axes())
    for k in range(3):
        x, y = drawn(density, f"component {k}")
        assert_allclose(y, x * weighted(x)[k], atol=1e-12)
        x, y = drawn(shares, f"component {k}")
        assert_allclose(y, weighted(x)[k] / weighted(x).sum(0), atol=1e-12)


def test_qq_uses_kaplan_meier_positions_and_truncated_quantiles(policy_fit, ax):
    expected, observed = plots.qq(policy_fit, ax, above=2000).lines[0].get_xydata().T
    claims, law = policy_fit.claims, in_scipy(policy_fit)
    assert_allclose(observed, np.sort(claims.lower[claims.exact & (claims.lower > 2000)]))
    beyond = (kaplan_meier(claims, observed) + kaplan_meier(claims, observed - 1e-6)) / 2 / kaplan_meier(claims, 2000)
    assert_allclose(expected, law.isf(beyond * law.sf(2000)))


def test_pp_places_each_claim_under_its_own_deductible(policy_fit, ax):
    x, y = plots.pp(policy_fit, ax).lines[0].get_xydata().T
    claims, law = policy_fit.claims, in_scipy(policy_fit)
    u = 1 - law.sf(claims.lower) / law.sf(claims.deductible)
    assert_allclose(x, np.sort(u[claims.exact]))
    curve = stats.ecdf(stats.CensoredData.right_censored(u, ~claims.exact)).cdf
    assert_allclose(y, (curve.evaluate(x - 1e-10) + curve.evaluate(x + 1e-10)) / 2)


@pytest.mark.parametrize("terms", ["policy", "left", "upper", "intervals", "bands"])
def test_the_true_model_lies_on_the_claims_whatever_their_terms(simulate, new_axes, terms):
    law = jl.LogNormal(8, 1.2)
    fit = jl.fit(simulate(law, 3000, terms), law)
    x, y = plots.pp(fit, new_axes()).lines[0].get_xydata().T
    assert np.abs(x - y).max() < 0.035
    x, y = plots.qq(fit, new_axes()).lines[0].get_xydata().T
    assert np.median(np.abs(np.log(x / y))) < 0.06


def test_mean_excess_caps_claims_and_model_alike(ax):
    losses = np.array([120.0, 150, 210, 340, 400, 650, 900, 1000, 1000])
    fit = jl.fit(jl.Claims(losses, deductible=100, max_loss=1000), "lognormal")
    u, y = drawn(plots.mean_excess(fit, ax), "claims")
    assert_allclose(y, [losses[losses > each].mean() - each for each in losses[:6]])
    (u, y), law = drawn(ax, "lognormal"), in_scipy(fit)
    assert_allclose(y[::20], [integrate.quad(law.sf, each, 1000)[0] / law.sf(each) for each in u[::20]])
    assert "capped at 1,000" in ax.texts[0].get_text()


def test_mean_excess_allows_for_upper_truncation(ax):
    fit = jl.fit(jl.Claims([120, 150, 210, 340, 400, 650], upper_truncation=800), jl.LogNormal(6, 1))
    with pytest.warns(jl.FitWarning, match="No loss above 800"):
        u, y = drawn(plots.mean_excess(fit, ax), fit.model)
    assert_allclose(y[::20], [in_scipy(fit).expect(lb=each, ub=800, conditional=True) - each for each in u[::20]])


def test_bands_only_bound_the_mean_excess(banded_fit, ax):
    ranges = plots.mean_excess(banded_fit, ax).collections[0].get_segments()
    assert_allclose(ranges[0], [[100, (30 * 200 + 10 * 900) / 80], [100, (40 * 200 + 40 * 900) / 80]])


def test_hill_counts_censored_claims_in_the_sum_only(policy_fit, ax):
    k, index = drawn(plots.hill(policy_fit, ax), "Hill's estimate")[:, 60]
    claims = policy_fit.claims
    top = np.argsort(-claims.lower)[: int(k) + 1]
    logs = np.log(claims.lower[top[:-1]] / np.maximum(claims.lower[top[-1]], claims.deductible[top[:-1]]))
    assert_allclose(index, logs.sum() / claims.exact[top[:-1]].sum())


def test_premiums_are_integrals_of_the_two_survival_curves(policy_fit, ax):
    plots.premium(policy_fit, ax, retentions=[2000, "5k"], limit="3k", above=1000)
    claims, law = policy_fit.claims, in_scipy(policy_fit)
    by_model = [integrate.quad(law.sf, each, each + 3000)[0] / law.sf(1000) for each in (2000, 5000)]
    assert_allclose(drawn(ax, "lognormal"), [[2000, 5000], by_model])
    by_claims = [3000 * kaplan_meier(claims, each + np.arange(0.05, 3000, 0.1)).mean() for each in (2000, 5000)]
    assert_allclose(drawn(ax, "non-parametric")[1], by_claims / kaplan_meier(claims, 1000), rtol=1e-4)


def test_an_infinite_premium_and_an_open_tail_are_named(ax):
    fit = jl.fit(jl.Claims([120, 150, 400, 9000], deductible=100, max_loss=5000), jl.Pareto(0.8, 100))
    labels = plots.premium(fit, ax).get_legend_handles_labels()[1]
    assert labels == ["non-parametric, at least", f"{fit.model}: infinite"]


def test_the_likelihood_curve_and_its_interval(ax):
    def loglik(scale):
        return -3 * np.log(scale) - 900 / scale

    plots.likelihood(jl.fit([100, 200, 600], "exponential"), ax=ax, level=0.9)
    x, y = ax.lines[0].get_xydata().T
    assert_allclose(y, loglik(x))
    cut, span = loglik(300) - stats.chi2.ppf(0.9, 1) / 2, ax.patches[0]
    ends = [optimize.brentq(lambda scale: loglik(scale) - cut, *side) for side in ((10, 300), (300, 1e4))]
    assert_allclose([span.get_x(), span.get_x() + span.get_width()], ends, rtol=1e-6)


def test_the_trace_is_em_for_a_censored_exponential(ax):
    claims = jl.Claims([100, 200, 500, 500], max_loss=500)
    fit = jl.fit(claims, "exponential", start={"scale": 100}, method="textbook", tolerance=1e-10)
    step, scale = plots.trace(fit, ax, parameter="scale").lines[0].get_xydata().T
    assert_allclose(scale, 650 - 550 / 2**step)


def test_intervals_are_scaled_by_the_posterior_and_open_ends_get_arrows(ax):
    rows = [[10, 6, 14, 12, 8, 16], [5, np.nan, np.nan, 6, 4, np.inf]]
    columns = ["mle", "wald_low", "wald_high", "posterior_median", "posterior_low", "posterior_high"]
    plots.versus_mle(pd.DataFrame(rows, ["scale", "layer"], columns), ax)
    assert_allclose(drawn(ax, "maximum likelihood (Wald)")[0], [-1.5, 0.5])
    assert [text.get_text() for text in ax.texts[2:]] == ["5  (no interval)", "6  (4 to inf)"]
    assert [line.get_marker() for line in ax.lines].count(">") == 1
