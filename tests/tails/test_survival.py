import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxloss as jl
from jaxloss.tails import estimators, survival
from jaxloss.tails.cells import innermost_cells

pytestmark = pytest.mark.filterwarnings("error")
intervals = jl.Claims.from_intervals


def test_right_censoring_and_its_band_agree_with_scipy():
    rng = np.random.default_rng(0)
    loss, censored, count = rng.integers(1, 40, 60), rng.random(60) < 0.3, rng.integers(1, 4, 60)
    data = stats.CensoredData.right_censored(loss.repeat(count), censored.repeat(count))
    reference, curve = stats.ecdf(data).sf, survival(jl.Claims(loss, censored=censored, weight=count))
    x = np.arange(0, loss.max(), 0.5)
    assert curve.sf(x) == pytest.approx(reference.evaluate(x))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy's interval is undefined where the curve is 0 or 1
        low, high = reference.confidence_interval(0.9, method="log-log")
    x = x[curve.sf(x) < 1]
    assert np.array(curve.band(x, 0.9)) == pytest.approx(np.array([low.evaluate(x), high.evaluate(x)]))


def test_a_claim_is_at_risk_from_its_deductible_on():
    curve = survival(jl.Claims([1, 2, 2, 3, 4, 5], deductible=[1, 1, 2, 1, 2, 4], censored=[0, 0, 0, 1, 0, 0]))
    assert curve.to_frame()["at_risk"].tolist() == [3, 4, 2, 1]
    assert curve.sf([0.5, 1, 2, 3, 4, 5]) == pytest.approx([1, 2 / 3, 1 / 3, 1 / 3, 1 / 6, 0])
    assert curve.cdf(1) == pytest.approx(1 / 3)
    assert curve.ppf([0, 1 / 3, 0.5, 1]).tolist() == [1, 1, 2, 5]
    assert curve.layer(1) == pytest.approx(1 / 3 + 3 / 6 + 4 / 6)
    assert curve.mean_excess([2, 4]) == pytest.approx([2.5, 1])


@given(st.lists(st.integers(1, 30), min_size=1, max_size=20), st.integers(0, 35), st.integers(1, 35))
def test_on_complete_losses_the_premium_is_the_average_payment(loss, attachment, limit):
    payments = np.clip(np.array(loss) - attachment, 0, limit)
    assert survival(loss).layer(attachment, limit) == pytest.approx(payments.mean())


def test_mass_beyond_a_censored_largest_claim_is_only_bounded():
    curve = survival(jl.Claims([100, 200, 300, 900], max_loss=500))
    assert curve.layer(200, 300) == pytest.approx(100)
    assert curve.layer_bounds(200, 400) == pytest.approx((100, 125))
    assert curve.layer_bounds(200) == pytest.approx((100, np.inf))
    assert curve.sf([500, 501]) == pytest.approx([0.25, np.nan], nan_ok=True)
    assert np.isnan(curve.ppf(0.9))
    assert "500 or more" in str(curve)
    with pytest.warns(jl.FitWarning, match="layer_bounds"):
        assert np.isnan(curve.layer(200))


def test_bands_bound_the_premium_even_when_the_condition_is_inside_one():
    curve = survival(intervals([0, 100, 300], [100, 300, 500], weight=[2, 1, 1]))
    assert curve.layer_bounds(0) == pytest.approx((100, 250))
    assert curve.layer_bounds(200, above=200) == pytest.approx((50, 300))
    assert curve.layer_bounds(400, above=400) == pytest.approx((0, 100))
    assert np.isnan(curve.mean_excess(500))


@pytest.mark.parametrize("censored", [0, 1])
def test_an_empty_risk_set_does_not_price_later_claims_at_zero(censored):
    claims = jl.Claims([50, 80, 2000, 4000], deductible=[0, 0, 1000, 1000], censored=[0, censored, 0, 0])
    with pytest.warns(jl.FitWarning, match="empties at 80.*above to 1,000"):
        assert survival(claims).layer_bounds(1000) == (0, np.inf)
    assert survival(claims, above=1000).layer(1000) == pytest.approx(2000)


def test_upper_truncation_that_hides_the_link_to_small_losses_is_reported():
    with pytest.warns(jl.FitWarning, match="unknown below 200"):
        curve = survival(jl.Claims([5, 8, 200, 400], upper_truncation=[10, 10, np.inf, np.inf]))
    assert curve.sf([100, 200]) == pytest.approx([np.nan, 0.5], nan_ok=True)


def test_a_thin_early_risk_set_is_reported():
    with pytest.warns(jl.FitWarning, match="only 2 claims at 5,"):
        survival(jl.Claims([5, 500, *range(101, 131)], deductible=[0, 0, *[100] * 30]))


def test_turnbull_matches_a_hand_calculation():
    # The likelihood is p * p * q * (p + q) * r on the cells (1, 2], (3, 4] and (5, 6].
    curve = survival(intervals([0, 1, 3, 1, 5], [2, 2, 5, 4, 6]))
    assert curve.method == "Turnbull"
    assert curve.to_frame()[["lower", "upper", "mass"]].to_numpy() == pytest.approx(
        np.array([[1, 2, 8 / 15], [3, 4, 4 / 15], [5, 6, 1 / 5]])
    )


@pytest.mark.filterwarnings("ignore::jaxloss.FitWarning")
@pytest.mark.parametrize("truncated", ["no", "below", "both"])
def test_no_amount_could_raise_the_likelihood_of_turnbulls_estimate(truncated):
    rng, n = np.random.default_rng(1), 3000
    loss = rng.uniform(1, 100, n)
    exact = rng.random(n) < 0.1
    lower = np.where(exact, np.ceil(loss), np.floor(loss) - rng.integers(0, 15, n)).clip(0)
    upper = np.ceil(loss) + np.where(exact, 0, rng.integers(0, 15, n))
    floor = rng.choice([0, 20, 45], n) * (truncated != "no")
    ceiling = rng.choice([60, np.inf], n) if truncated == "both" else np.full(n, np.inf)
    seen = (loss > floor) & (loss < ceiling)
    claims = intervals(lower[seen], upper[seen], floor[seen], upper_truncation=ceiling[seen])
    curve = survival(claims)

    def holding(x):
        x = x[:, None]
        inside = ((claims.lower < x) & (x <= claims.upper)) | (claims.exact & (claims.lower == x))
        return inside, (claims.deductible <= x) & (x <= claims.upper_truncation)

    chances = [curve.mass @ member for member in holding((curve.lower + curve.upper) / 2)]
    gain, cost = (m @ (1 / chance) for m, chance in zip(holding(np.arange(0.5, 120, 0.5)), chances, strict=True))
    assert curve.converged
    assert np.max(gain / cost) == pytest.approx(1, abs=1e-7)


def test_turnbull_reduces_to_kaplan_meier_and_greenwood():
    rng = np.random.default_rng(2)
    deductible = rng.choice([0, 1, 2], 80)
    cells = innermost_cells(jl.Claims(deductible + rng.exponential(3, 80), deductible, censored=rng.random(80) < 0.3))
    general, product = estimators.turnbull(cells), estimators.product_limit(cells)
    boundaries = np.arange(cells.size)
    assert general.mass == pytest.approx(product.mass, abs=1e-8)
    assert general.log_variance(boundaries) == pytest.approx(product.log_variance(boundaries), rel=1e-5)


def test_stopping_short_is_reported(monkeypatch):
    monkeypatch.setattr(estimators, "_MAX_STEPS", 1)
    with pytest.warns(jl.FitWarning, match="did not converge"):
        assert not survival(intervals([0, 1, 3, 1, 5], [2, 2, 5, 4, 6])).converged


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda curve: curve.layer(150, above=50), "nothing about losses below 100"),
        (lambda curve: curve.layer(np.nan), "attachment must be"),
        (lambda curve: curve.layer(150, -1), "limit must be"),
        (lambda curve: curve.band(150, 95), "level must"),
        (lambda curve: curve.ppf(2), "robabilit"),
    ],
)
def test_bad_questions_are_refused(ask, message):
    with pytest.raises(jl.InputError, match=message):
        ask(survival(jl.Claims([150, 200], deductible=100)))


def test_a_paid_claim_is_not_at_risk_at_its_deductible():
    claims = jl.Claims.from_payments([250, 450, 400, 700, 1000, 1500], deductible=[250, 250, 500, 500, 500, 500])
    assert survival(claims).sf([500, 700, 900]) == pytest.approx([0.5, 0.4, 0.3])


@given(st.integers(0, 999))
def test_rounded_payments_give_the_product_limit_of_those_at_risk(seed):
    rng = np.random.default_rng(seed)
    paid, deductible = np.r_[rng.integers(1, 8, 60), [9] * 12], np.r_[rng.integers(0, 4, 60), [0] * 12]
    loss = paid + deductible
    amounts = np.unique(loss)
    hazards = [(loss == x).sum() / ((deductible < x) & (loss >= x)).sum() for x in amounts]
    curve = survival(jl.Claims.from_payments(paid, deductible))
    assert curve.sf(amounts) == pytest.approx(np.cumprod(1 - np.array(hazards)))
