"""Scaled laws and limited moments, for every kind of law."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import jaxloss as jl
from jaxloss.distributions import FAMILIES, Kind

VALUES = {Kind.SHAPE: 1.7, Kind.LOG_LOCATION: 6.5, Kind.TAIL_INDEX: 0.3, Kind.THRESHOLD: 200}
LAWS = [
    *(family(**{key: VALUES.get(kind, 900) for key, kind in family.kinds.items()}) for family in FAMILIES.values()),
    jl.GPD(-0.5, 900),
    jl.Mixture([jl.LogNormal(6, 0.5), jl.Gamma(2, 900)], [0.3, 0.7]),
    jl.ErlangMixture([1, 5], 300, [0.4, 0.6]),
    jl.Splice(jl.ErlangMixture([1, 4], 300, [0.4, 0.6]), jl.Pareto(1.5), 2000, [0.9, 0.1]),
    jl.LogNormal(7, 1).excess(500),
]
AMOUNTS = np.array([50, 700, 1500, 2500, 1e4])


@given(st.sampled_from(LAWS), st.floats(1e-6, 1e9))
def test_a_scaled_law_is_that_of_the_scaled_loss(law, factor):
    assert law.scaled(factor).logsf(factor * AMOUNTS) == pytest.approx(law.logsf(AMOUNTS), rel=1e-9)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_factors_broadcast(law):
    factors = np.array([0.5, 1, 3])
    assert law.scaled(factors).sf(1500) == pytest.approx(law.sf(1500 / factors), rel=1e-10)


def test_a_factor_can_be_differentiated():
    assert jax.grad(lambda factor: jl.Gamma(2, 500).scaled(factor).mean())(1.3) == pytest.approx(1000, rel=1e-5)


@pytest.mark.parametrize("factor", [0, -0.05, np.inf, np.nan])
def test_a_factor_must_be_positive(factor):
    with pytest.raises(jl.InputError, match="positive number"):
        jl.Exponential(100).scaled(factor)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_a_limited_second_moment_is_an_integral_of_the_density(law):
    ends = [-np.inf, 0, 200, 1800, 2000, 5000]
    inside = sum(integrate.quad(lambda x: x * x * law.pdf(x), *pair)[0] for pair in itertools.pairwise(ends))
    assert law.lev(5000, order=2) == pytest.approx(inside + 5000**2 * law.sf(5000), rel=1e-8)


def test_limited_moments_at_the_ends_and_of_any_order():
    law = jl.Exponential(100)
    assert law.lev([0, np.inf], order=2).tolist() == pytest.approx([0, 20_000])
    assert jl.Lomax(1.5, 100).lev(np.inf, order=2) == np.inf
    assert law.lev(250, order=0.01) == pytest.approx(stats.expon(scale=100).expect(lambda x: min(x, 250) ** 0.01))
    with pytest.raises(jl.InputError, match="one positive number"):
        law.lev(250, order=0)


@pytest.mark.parametrize("law", LAWS[: len(FAMILIES)], ids=repr)
def test_any_one_parameter_may_be_an_array(law):
    def figures(law):
        return [law.logsf(700), law.logpdf(700), law.ppf(0.9), law.moment(2), law.layer(500, 900), law.lev(900, 2)]

    values = {name: getattr(law, name) for name in law.kinds}
    for name, value in values.items():
        together = figures(type(law)(**values | {name: [value, 1.5 * value]}))
        apart = [figures(type(law)(**values | {name: own})) for own in (value, 1.5 * value)]
        np.testing.assert_allclose(together, np.transpose(apart), rtol=1e-9)
