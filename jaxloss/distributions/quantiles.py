"""Inverting a distribution function that has no closed inverse."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxloss.distributions.amount import Amount, Tailed
from jaxloss.distributions.special.elementary import tiny
from jaxloss.runtime import Array

_MAX_STEPS = 200


def _bracketed_newton(excess_and_slope: Callable[[Array], tuple[Array, Array]], start: Array) -> Array:
    """The root of an increasing function of a log amount. Bisects whenever Newton leaves the bracket or is slow."""
    reach = -math.log(tiny(start))
    tolerance = 4 * jnp.finfo(start.dtype).eps

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        y, low, high, last_move, done, count = state
        excess, slope = excess_and_slope(y)
        # In a gap of the support every amount may be a root, and the quantile is the lowest.
        level = jnp.abs(excess) < 64 * tolerance
        short = (excess < 0) & ~(level & (slope == 0))
        low, high = jnp.where(short, y, low), jnp.where(short, high, y)
        newton = -excess / slope
        settled = (level & (slope != 0)) | (high - low <= tolerance * (1 + jnp.abs(y)))
        settled |= (jnp.abs(newton) <= tolerance * jnp.abs(y)) & (jnp.abs(excess) < 1e-3)
        trusted = (y + newton >= low) & (y + newton <= high) & (jnp.abs(newton) <= jnp.abs(last_move) / 2)
        # Far from either end of the bracket, stride outward rather than jump to its middle.
        stride = 1 + 4 * jnp.abs(y - start)
        fallback = jnp.where(settled, 0, jnp.clip((low + high) / 2 - y, -stride, stride))
        move = jnp.where(done, 0, jnp.where(trusted, newton, fallback))
        return y + move, low, high, move, done | settled, count + 1

    edge = jnp.full_like(start, reach)
    state: tuple[Array, ...] = (
        start,
        -edge,
        edge,
        jnp.full_like(start, 16),
        jnp.zeros(start.shape, bool),
        jnp.zeros((), int),
    )
    root = jax.lax.while_loop(lambda state: ~state[4].all() & (state[5] < _MAX_STEPS), step, state)[0]
    return jnp.where(jnp.abs(root) > reach - 1, jnp.sign(root) * jnp.inf, root)


@jax.custom_jvp
def search_quantile(law: Tailed, log_odds: Array) -> Array:
    """The amount at which logcdf - logsf equals `log_odds`, to a relative tolerance."""

    def amount(y: Array) -> Amount:
        return Amount(jnp.exp(y), y) if law._positive else Amount.of(jnp.sinh(y))

    def excess_and_slope(y: Array) -> tuple[Array, Array]:
        at = amount(y)
        logcdf, logsf = law._log_tails(at)
        stretch = y if law._positive else jnp.log(jnp.cosh(y))
        return logcdf - logsf - log_odds, jnp.exp(law.logpdf_formula(at) + stretch - logcdf - logsf)

    typical = law.typical()
    start = jnp.clip(jnp.log(typical) if law._positive else jnp.arcsinh(typical), -80, 80)
    shape = jnp.broadcast_shapes(law._batch_shape, log_odds.shape)
    return amount(_bracketed_newton(excess_and_slope, jnp.broadcast_to(start, shape).astype(log_odds.dtype))).x


@search_quantile.defjvp
def _implicit_derivative(primals: tuple[Tailed, Array], tangents: tuple[Tailed, Array]) -> tuple[Array, Array]:
    law, log_odds = primals
    x = search_quantile(law, log_odds)
    at = Amount.of(x)
    (logcdf, logsf), (d_logcdf, d_logsf) = jax.jvp(lambda law: law._log_tails(at), (law,), (tangents[0],))
    return x, (tangents[1] - d_logcdf + d_logsf) * jnp.exp(logcdf + logsf - law.logpdf_formula(at))
