import copy
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

from jaxloss.claims import Claims, as_claims
from jaxloss.errors import InputError

payments, intervals = Claims.from_payments, Claims.from_intervals


def holds(claims, **expected):
    for name, values in expected.items():
        assert_array_equal(getattr(claims, name), values, err_msg=name)


def test_limit_is_the_largest_payment_and_a_loss_on_its_deductible_counts():
    claims = Claims([100, 599, 600, 900, 900], 100, limit=[500, 500, 500, 500, None])
    holds(claims, lower=[100, 599, 600, 600, 900], upper=[100, 599, inf, inf, 900], max_loss=[600] * 4 + [inf])
    assert (claims.n, claims.n_censored, claims.n_truncated, claims.banded) == (5, 2, 5, False)


def test_a_censored_loss_ends_at_the_upper_truncation():
    holds(Claims([5, 12], max_loss=10, upper_truncation=20), lower=[5, 10], upper=[5, 20])


def test_flags_leave_the_limits_of_other_claims_unknown():
    holds(Claims([5, 7], censored=[0, 1]), upper=[5, inf], max_loss=[nan, 7])


def test_flags_and_limits_both_censor():
    claims = Claims([5, 7, 12, 10], max_loss=10, censored=[0, 1, 1, 0])
    holds(claims, lower=[5, 7, 10, 10], upper=[5, inf, inf, inf], max_loss=[10, 7, 10, 10])
    assert "row 4, 10" in claims.notes[0]


def test_dropping_counts_claims_and_keeps_row_numbers():
    claims = Claims([50, 70, 100, 300], 100, weight=[3, 0, 1, 2], below_deductible="drop")
    holds(claims, lower=[100, 300], row=[2, 3], weight=[1, 2], dropped=3, n=3)
    assert len(claims.notes) == 2
    assert claims.describe_rows(claims.lower > 200) == "1 of 2 rows (first: row 4, 300)"
    assert repr(claims) == "<Claims: 3 claims in 2 rows, 3 truncated, 3 dropped>"


def test_censoring_small_losses_removes_truncation_but_keeps_the_limit():
    claims = Claims([50, 100, 900, -3], [100, 100, 100, 0], limit=500, below_deductible="censor")
    holds(claims, lower=[-inf, 100, 600, -3], upper=[100, 100, inf, -3], deductible=0, min_loss=[100, 100, 100, -inf])


def test_payments_under_ordinary_and_franchise_deductibles():
    claims = payments([40, 200, 60, 200], 100, limit=200, coinsurance=0.5, franchise=[0, 0, 1, 1])
    holds(claims, lower=[180, 500, 120, 400], upper=[180, inf, 120, inf], max_loss=[500, 500, 400, 400])


def test_zero_payments():
    holds(payments([0, 5]), lower=[0, 5], exact=True)
    holds(payments([0, 5], 10, below_deductible="drop"), lower=[15], dropped=1)
    holds(payments([0, 5], 10, below_deductible="censor"), lower=[-inf, 15], upper=[10, 15])


def test_rounding_does_not_move_a_claim_across_a_boundary():
    holds(Claims([0.3], 0.1, limit=0.2), upper=inf)
    holds(Claims([0.3], 0.1 + 0.2), exact=True)
    holds(Claims(np.float32([1000.1]), 1000.1), lower=1000.1)
    holds(payments([0.1 + 0.2], limit=0.3), upper=inf)
    holds(payments([0.3], 3, coinsurance=0.1, franchise=True), lower=3)
    holds(payments([999_999_999.99], limit=1e9), exact=True)


def test_intervals_are_clipped_to_their_window():
    claims = intervals([0, None, 0, None, 7, 8], [9, 9, 9, 9, 7, None], [0, 0, 2, 2, 7, 0], upper_truncation=50)
    holds(claims, lower=[0, -inf, 2, 2, 7, 8], upper=[9, 9, 9, 9, 7, 50], max_loss=[nan] * 5 + [8], banded=True)
    holds(intervals([0, 5], [5, 9], 5, below_deductible="drop"), lower=[5], dropped=1)


@given(st.lists(st.tuples(*[st.integers(1, 10**7)] * 3, st.integers(1, 100), st.booleans()), min_size=1))
def test_payments_lead_back_to_their_losses(rows):
    excess, deductible, cover, share, franchise = (np.array(column) for column in zip(*rows, strict=True))
    loss, max_loss, retained = (deductible + excess) / 100, (deductible + cover) / 100, ~franchise * deductible / 100
    paid, limit = (share / 100 * (amount - retained) for amount in (np.minimum(loss, max_loss), max_loss))
    claims = payments(paid, deductible / 100, limit, share / 100, franchise)
    assert_allclose(claims.lower, np.minimum(loss, max_loss), rtol=1e-12)
    assert_array_equal(claims.exact, excess < cover)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Claims([900, 20, 30], 500), r"2 of 3 claims \(first: row 2, 20 < 500\).*paid=.*drop.*censor"),
        (lambda: Claims([1, 2], 500, below_deductible="drop"), "No claims are left"),
        (lambda: Claims([1], below_deductible="skip"), "must be"),
        (lambda: Claims([-1, 9], 5, below_deductible="drop"), "negative under a deductible"),
        (lambda: Claims([1, 9], 5, censored=[1, 0], below_deductible="censor"), "marked as censored"),
        (lambda: Claims([1], -1), "deductible is negative"),
        (lambda: Claims([1, 2], [0, nan]), "deductible is missing.*row 2"),
        (lambda: Claims([1], limit=5, max_loss=5), "not both"),
        (lambda: Claims([1, 2], limit=[5, -99]), "limit is zero or negative.*row 2, -99"),
        (lambda: Claims([1, 2], max_loss=[5, 0]), "max_loss is not above"),
        (lambda: Claims([1, 9], upper_truncation=5), "above its upper truncation.*row 2"),
        (lambda: Claims([5], 5, upper_truncation=5), "upper_truncation is not above"),
        (lambda: payments([5, 11], limit=10), "above its limit.*row 2, 11 > 10"),
        (lambda: payments([5, 0], 10), "payment is zero.*row 2"),
        (lambda: payments([-5]), "paid is negative"),
        (lambda: payments([5], coinsurance=80), "0.8 for 80%"),
        (lambda: payments([5], 10, franchise=True), "too small for its franchise"),
        (lambda: payments([5], 10, limit=5, franchise=True), "already reached"),
        (lambda: intervals([5], [4]), "lower is above upper"),
        (lambda: intervals([1, None], [2, None]), "Both ends.*row 2"),
        (lambda: intervals([0, 5], [5, 9], 5), "wholly below.*row 1, 0 to 5"),
        (lambda: intervals([5], [9], upper_truncation=5), "above its upper truncation"),
        (lambda: as_claims("claims.csv"), "read_claims"),
    ],
)
def test_contradictory_terms_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_claims_cannot_change():
    source = np.array([1.0, 2.0])
    claims = Claims(source)
    source[0] = 9
    for same in (claims, copy.deepcopy(claims), pickle.loads(pickle.dumps(claims)), claims._take([0, 1])):
        holds(same, lower=[1, 2])
        with pytest.raises(ValueError, match="read-only"):
            same.lower[0] = 3
        with pytest.raises(AttributeError):
            same.lower = source


def test_unchecked_constructors():
    claims = Claims._from_arrays(lower=np.array([1.0, 2.0, 3.0]), deductible=1)
    holds(claims._replace(weight=2)._take(claims.lower > 1), upper=[2, 3], row=[1, 2], n=4, deductible=[1, 1])
    with pytest.raises(TypeError, match="wieght"):
        claims._replace(wieght=2)
