"""The special functions over wide grids, with first and second derivatives."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_ndtr

from jaxloss.distributions.special import elementary, normal
from jaxloss.distributions.special.beta import log_beta, log_beta_tails
from jaxloss.distributions.special.gamma import log_gamma, log_gamma_ratio, log_gamma_tails
from jaxloss.runtime import on_host

from ..programs import compiled, derivatives, dual_derivatives
from ..table import DIGITS, exact_derivatives, log_pair, relative_error


def program(function):
    """Values and derivatives by JAX and by dual numbers, and the latter again with the values that plain calls give."""
    traced = compiled(jax.vmap(lambda point: derivatives(lambda p: jnp.stack(function(*p)), point)))

    def run(points):
        duals = dual_derivatives(lambda *p: np.stack(function(*p), axis=-1), points.T)
        plain = np.stack(on_host(function, *points.T), axis=-1)
        return traced(points), duals, duals | {"value": plain}

    return run


GAMMA, BETA = program(log_gamma_tails), program(log_beta_tails)


def errors(run, exact, points, units):
    """The worst relative error in the values, the gradients and the Hessians."""
    units = np.array(units, dtype=float)
    triples = [exact_derivatives(exact, point, unit) for point, unit in zip(points, units, strict=True)]
    values, gradients, hessians = map(np.array, zip(*triples, strict=True))
    runs = run(np.array(points, dtype=float))
    return np.max([errors_of(found, units, values, gradients, hessians) for found in runs], axis=0)


def errors_of(found, units, values, gradients, hessians):
    curvature = found["hessian"] * units[:, None, None] * units[:, None, :, None]
    flat = [np.concatenate([h.reshape(*values.shape, -1), gradients], -1) for h in (curvature, hessians)]
    slopes = [
        relative_error(found[mode] * units[:, None], gradients, -1) for mode in found.keys() & {"forward", "reverse"}
    ]
    return np.array([relative_error(found["value"], values).max(), np.max(slopes), relative_error(*flat, -1).max()])


def continued_fraction(terms):
    """b0 + a1 / (b1 + a2 / (b2 + ...)), where terms(n) is (a_n, b_n), by Lentz's method."""
    value = ratio = terms(0)[1]
    inverse, change, n = 0, 0, 0
    while abs(change - 1) > mp.mpf(10) ** (4 - DIGITS):
        n += 1
        a, b = terms(n)
        inverse, ratio = 1 / (b + a * inverse), b + a / ratio
        change = ratio * inverse
        value *= change
    return value


def exact_gamma(a, log_z):
    z = mp.exp(log_z)
    front = mp.exp(a * log_z - z - mp.loggamma(a))
    if z < a or z < 30:
        lower = front / continued_fraction(lambda n: ((n // 2) * z if n % 2 == 0 else -(a + n // 2) * z, a + n))
        return log_pair(lower, 1 - lower)
    upper = front / continued_fraction(lambda n: (n * (a - n), z + 2 * n + 1 - a))
    return log_pair(1 - upper, upper)


def exact_beta(p, q, z):
    if z > mp.log((p + 1) / (q + 1)):
        return exact_beta(q, p, -z)[::-1]
    x = 1 / (1 + mp.exp(-z))

    def terms(n):
        m = n // 2
        return x * (-(p + m) * (p + q + m) if n % 2 else m * (q - m)), p + n

    lower = x**p * (1 + mp.exp(z)) ** -q / mp.beta(p, q) / continued_fraction(terms)
    return log_pair(lower, 1 - lower)


@pytest.mark.parametrize(
    "shape", [1e-10, 1e-4, 0.011, 0.049, 0.051, 0.3, 1, 1.9, 2.6, 9.9, 17.5, 40, 300, 1e4, 1e6, 1e9]
)
@pytest.mark.slow
def test_incomplete_gamma(shape):
    spread = min(1, shape**-0.5)
    around = np.log(max(shape, 1.5)) + spread * np.array([-20, -6, -2, -0.8, 0.8, 2, 6])
    # The reference converges slowly near the centre of a huge shape.
    around = around[[0, 1, -1]] if shape > 1e6 else around
    points = [(shape, log_z) for log_z in [*around, -600, -3, 0.69, 0.70, 2.2, 30]]
    worst = errors(GAMMA, exact_gamma, points, [(shape * spread, spread)] * len(points))
    # Rounding log z alone moves a tail by about sqrt(shape) roundings.
    assert (worst < np.array([1e-12, 1e-12, 1e-11]) * max(1, (shape / 100) ** 0.5 * 2)).all()


SHAPES = [1e-4, 0.03, 0.7, 3.2, 45.5, 2e3, 1e6]


@pytest.mark.parametrize(("p", "q"), [(p, q) for p in SHAPES for q in SHAPES if p <= q])
@pytest.mark.slow
def test_incomplete_beta(p, q):
    spread = min(1, (1 / p + 1 / q) ** 0.5)
    around = np.log((p + 1) / (q + 1)) + spread * np.array([-8, -1.5, -0.3, 0.3, 8] if p < 1e3 else [-8, 1.5])
    points = [(p, q, z) for z in [*around, -300, 300]]
    worst = errors(BETA, exact_beta, points, [(p * spread, q * spread, spread)] * len(points))
    # A tiny shape leaves one tail as the complement of a number near one, and two huge ones magnify rounding in z.
    ordinary, wide, extreme = [1e-12, 1e-12, 1e-11], [1e-11, 1e-10, 1e-9], [1e-8, 1e-8, 1e-6]
    assert (worst < (ordinary if p > 0.1 and q < 100 else wide if 0.01 < p < 1e4 else extreme)).all()


def test_the_incomplete_beta_where_a_factor_of_it_is_subnormal():
    p, q, z = 36.1, 285.4, np.linspace(2, 3, 21)
    with mp.workdps(DIGITS):
        exact = [float(exact_beta(mp.mpf(p), mp.mpf(q), mp.mpf(own))[1]) for own in z]
    assert_allclose(on_host(log_beta_tails, p, q, z)[1], exact, rtol=1e-12)


def test_the_normal_tail():
    sizes = [1e-3, 0.5, 2, 5, 8.5, 11.99, 12.01, 20, 36, 40, 300, 1e4]
    points = [(sign * size,) for size in sizes for sign in (1, -1)]

    def exact(z):
        log_sf = log_pair(mp.ncdf(z), mp.ncdf(-z))[1]
        return [log_sf, log_sf - mp.log(mp.npdf(z))]

    run = program(lambda z: (normal.log_sf(z), normal.log_mills(z)))
    assert (errors(run, exact, points, np.abs(points)) < [1e-12, 1e-11, 1e-9]).all()


def test_the_normal_quantile_beyond_underflow():
    z = np.array([-1e4, -300, -40, -12.5, -12, -3, 0.2, 5, 12.3, 12.4, 38, 1e4])
    assert_allclose(compiled(normal.quantile)(log_ndtr(z), log_ndtr(-z)), z, rtol=1e-13)
    assert_allclose(on_host(normal.quantile, log_ndtr(z), log_ndtr(-z)), z, rtol=1e-13)


def test_log_gamma_and_its_differences():
    def exact(a, b):
        ratio = mp.loggamma(a + b) - mp.loggamma(a)
        return [mp.loggamma(a), ratio, mp.loggamma(b) - ratio]

    points = [(a, b) for a in [1e-10, 0.02, 0.6, 3.5, 9.99, 10.01, 1e3, 1e12] for b in [0.3, 7.0, 1e5]]
    run = program(lambda a, b: (log_gamma(a), log_gamma_ratio(a, b), log_beta(a, b)))
    assert (errors(run, exact, points, points) < [1e-12, 1e-12, 1e-11]).all()


SMALL = [1e-9, 0.019, 0.021, 0.049, 0.051, 0.24, 0.26, 0.9]
WIDE = [-600, -40, -25.1, -24.9, -3, 0.1, 3, 6]
ELEMENTARY = {
    "softplus": (lambda z: mp.log1p(mp.exp(z)), [*WIDE, 0, 40, 800]),
    "log_softplus": (lambda z: mp.log(mp.log1p(mp.exp(z))), [*WIDE, -1e4, 800]),
    "log1mexp": (lambda a: log_pair(mp.exp(a), -mp.expm1(a))[1], [-1e-100, -1e-9, -0.69, -0.7, -40, -600]),
    "log1mexp_exp": (lambda z: log_pair(mp.exp(-mp.exp(z)), -mp.expm1(-mp.exp(z)))[1], [*WIDE, -1e4]),
    "expm1mx": (lambda t: mp.expm1(t) - t, [*SMALL, *np.negative(SMALL), *WIDE]),
    "expm1_ratio": (lambda t: mp.expm1(t) / t, [*SMALL, *np.negative(SMALL), *WIDE]),
}


@pytest.mark.parametrize("name", ELEMENTARY)
def test_elementary_functions_on_both_sides_of_each_switch(name):
    exact, grid = ELEMENTARY[name]
    points, run = [(x,) for x in grid], program(lambda x: [getattr(elementary, name)(x)])
    units = [(abs(x) or 1,) for x in grid]
    assert (errors(run, lambda x: [exact(x)], points, units) < [1e-13, 1e-12, 1e-11]).all()


def test_log1p_over_on_both_sides_of_its_switch():
    points = [(c, 1.0) for c in [*SMALL, *np.negative(SMALL)]] + [(0.5, 1e120)]
    run = program(lambda c, x: [elementary.log1p_over(c, x)])
    assert (errors(run, lambda c, x: [mp.log1p(c * x) / c], points, np.abs(points)) < [1e-14, 1e-12, 1e-11]).all()


def test_the_vectorised_logarithm_is_exact_to_rounding():
    x = np.r_[np.geomspace(1e-300, 1e300, 2001), np.linspace(0.5, 31, 20_001), 1 + np.geomspace(1e-16, 0.1, 200)]
    np.testing.assert_allclose(compiled(elementary.plain_log)(x), np.log(x), rtol=5e-16, atol=0)
