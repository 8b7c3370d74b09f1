"""The gamma function and the incomplete gamma function.

JAX's incomplete gamma underflows in logs and has no second derivative in its shape. Here a small argument takes a
series, and any other a fixed quadrature rule over the smaller tail of log X, whose density is log-concave. There is no
loop, so the result differentiates in either mode, and a large shape needs no separate form.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxloss.distributions.special.elementary import (
    LOG_2PI,
    capped_exp,
    complete_tails,
    constant,
    expm1mx,
    horner,
    weighted_sum,
)
from jaxloss.runtime import Array, Real

_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]
# Riemann's zeta function at 2, 3, ..., each to the digits that its term needs.
_ZETA = [1.6449340668482264, 1.2020569031595942, 1.0823232337111381, 1.03692775514337, 1.0173430619844492]
_ZETA += [1.0083492773819, 1.004077356198, 1.00200839283, 1.000994575, 1.0004942, 1.000246]
_SHIFT = 10
_SERIES_BELOW = 2.0
_ORDERS = np.arange(1.0, 24.0)
_SERIES = np.array([(-1) ** n / math.factorial(n) for n in range(1, 24)])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
# The integrand is followed until it has fallen by this many powers of e.
_DROP = 37.0


def _stirling_series(a: Array, order: int) -> Array:
    """The derivative of this order of Stirling's correction, for a >= `_SHIFT`."""
    terms = [c * math.prod(range(2 * k + 1, 2 * k + 1 + order)) for k, c in enumerate(_STIRLING)]
    return (-1) ** order * horner(1 / (a * a), terms) / a ** (order + 1)


def _log_derivative(x: Array, order: int) -> Array:
    """The derivative of this order of log(x)."""
    return jnp.log(x) if order == 0 else (-1) ** (order - 1) * math.factorial(order - 1) / x**order


def _stirling_error(a: Array, order: int) -> Array:
    def leading(x: Array) -> Array:
        """The derivative of (x - 1/2) log x - x."""
        rest = -x if order == 0 else order * _log_derivative(x, order - 1) - (order == 1)
        return (x - 0.5) * _log_derivative(x, order) + rest

    small = a < _SHIFT
    # The recurrence of the gamma function carries a small argument up to where the series holds.
    steps = _log_derivative(a[..., None] + np.arange(_SHIFT), order).sum(-1)
    carried = leading(a + _SHIFT) - leading(a) - steps
    return _stirling_series(jnp.where(small, a + _SHIFT, a), order) + jnp.where(small, carried, 0)


_stirling = jax.custom_jvp(_stirling_error, nondiff_argnums=(1,))


@_stirling.defjvp
def _stirling_jvp(order: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    return _stirling(primals[0], order), _stirling(primals[0], order + 1) * tangents[0]


def stirling_error(a: Real) -> Array:
    """lgamma(a) less Stirling's formula."""
    return _stirling(jnp.asarray(a, dtype=jnp.result_type(a, float)), 0)


def log_gamma_ratio(a: Real, step: Real) -> Array:
    """lgamma(a + step) - lgamma(a), without cancellation at large a."""
    total = a + step
    near = step > -a / 2
    growth = jnp.where(near, jnp.log1p(jnp.where(near, step / a, 0)), jnp.log(total / a))
    return (total - 0.5) * growth + step * (jnp.log(a) - 1) + stirling_error(total) - stirling_error(a)


def log_gamma(a: Real) -> Array:
    """lgamma(a), with derivatives that compile to far less code than JAX's polygamma."""
    return (a - 0.5) * jnp.log(a) - a + LOG_2PI / 2 + stirling_error(a)


def digamma(a: Array) -> Array:
    """The derivative of `log_gamma`."""
    return jnp.log(a) - 0.5 / a + _stirling(a, 1)


def _log_gamma_1p(a: Array) -> Array:
    """lgamma(1 + a), accurate relative to a as a goes to zero."""
    near = a < 0.05
    taylor = [0.0, -float(np.euler_gamma)] + [(-1) ** k * value / k for k, value in enumerate(_ZETA, start=2)]
    return jnp.where(near, horner(jnp.where(near, a, 0), taylor), log_gamma(a) + jnp.log(a))


def log_gamma_density(a: Real, log_z: Array) -> Array:
    """The log-density of log Z at log_z, for Z gamma with shape a: a log z - z - lgamma(a)."""
    log_a = jnp.log(a)
    return -a * expm1mx(log_z - log_a) + (log_a - LOG_2PI) / 2 - stirling_error(a)


def _log_lower_series(a: Array, log_z: Array) -> Array:
    """Every term is of order a, so the complement stays accurate for a tiny shape."""
    orders = constant(_ORDERS)
    terms = jnp.exp(log_z[..., None] * orders) / (a[..., None] + orders)
    return a * log_z - _log_gamma_1p(a) + jnp.log1p(a * weighted_sum(terms, _SERIES))


def _span(a: Array, z: Array) -> Array:
    """How far, in logs and away from the mode, the integrand takes to fall by `_DROP`. Negative means downward."""
    gap = jnp.abs(z - a)
    up = 2 * _DROP / (gap + jnp.hypot(gap, jnp.sqrt(2 * _DROP) * jnp.sqrt(z)))
    up = jnp.minimum(up, jnp.log1p(up + _DROP / z))
    slope = 2 * gap - _DROP
    down = 4 * _DROP / (slope + jnp.hypot(slope, jnp.sqrt(8 * _DROP * a)))
    return jnp.where(z < a, -down, up)


def _log_tail_quadrature(a: Array, log_z: Array) -> tuple[Array, Array]:
    z = capped_exp(log_z)
    span = _span(stop_gradient(a), stop_gradient(z))
    t = span[..., None] * ((_NODES + 1) / 2)
    integrand = jnp.exp((a - z)[..., None] * t - z[..., None] * expm1mx(t))
    return log_gamma_density(a, log_z) + jnp.log(jnp.abs(span) * weighted_sum(integrand, _WEIGHTS / 2)), span < 0


@jax.jit
def log_gamma_tails(a: Array, log_z: Array) -> tuple[Array, Array]:
    """The logs of the regularised incomplete gamma functions P(a, z) and Q(a, z)."""
    switch = math.log(_SERIES_BELOW)
    small = log_z < switch
    series = _log_lower_series(a, jnp.where(small, log_z, switch))
    integral, is_lower = _log_tail_quadrature(a, jnp.where(small, switch, log_z))
    return complete_tails(jnp.where(small, series, integral), small | is_lower)


@jax.custom_jvp
def log_erlang_tails(order: Array, log_z: Array) -> tuple[Array, Array]:
    """`log_gamma_tails` for a shape that is never differentiated, whose slopes then need no quadrature."""
    return log_gamma_tails(order, log_z)


@log_erlang_tails.defjvp
def _erlang_slopes(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    order, log_z = stop_gradient(primals[0]), primals[1]
    logcdf, logsf = log_erlang_tails(order, log_z)
    density = log_gamma_density(order, log_z)
    # Far out, the difference of two huge logs is noise, and the hazard is z to rounding.
    hazard = jnp.exp(jnp.where(log_z > jnp.log(order) + 18, log_z, density - logsf).clip(max=300))
    return (logcdf, logsf), (jnp.exp(density - logcdf) * tangents[1], -hazard * tangents[1])
