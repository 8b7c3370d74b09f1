import numpy as np
import pytest
from scipy import stats

import jaxloss as jl

MIXTURE = jl.Mixture([jl.LogNormal(6, 0.5), jl.LogNormal(8.5, 0.8)], [0.6, 0.4])


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("interval-far-upper-tail", jl.LogNormal),
        ("interval-far-lower-tail", jl.Gamma),
        ("interval-one-cent-wide", jl.LogNormal),
    ],
)
def test_hard_intervals(hard_cases, hard_claims, name, family):
    case = hard_cases[name]
    loglik = jl.loglik(family(**case["input"]["params"]), hard_claims(name))
    assert loglik == pytest.approx(case["expect"]["loglik"], rel=case["rtol"])


@pytest.mark.parametrize("terms", ["exact", "policy", "left", "upper", "intervals", "bands"])
def test_every_kind_of_claim_against_scipy(simulate, scipy_loglik, terms):
    claims = simulate(MIXTURE, 250, terms)
    assert jl.loglik(MIXTURE, claims) == pytest.approx(scipy_loglik(MIXTURE, claims), rel=1e-11)


def test_a_deductible_of_zero_does_not_truncate_the_normal():
    law = stats.norm(10, 50)
    expected = law.logpdf([-20, 30, 80]).sum() - law.logsf(40)
    assert jl.loglik(jl.Normal(10, 50), jl.Claims([-20, 30, 80], [0, 0, 40])) == pytest.approx(expected, rel=1e-12)


def test_a_claim_outside_the_support_has_no_likelihood():
    assert jl.loglik(jl.Pareto(shape=2, scale=100), [50, 200]) == -np.inf


def test_an_unset_parameter_is_named():
    with pytest.raises(jl.InputError, match="sigma"):
        jl.loglik(jl.LogNormal(mu=1), [1, 2])
