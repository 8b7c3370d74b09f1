"""Logarithms and exponentials without cancellation. Both branches of every `where` are kept finite."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxloss.runtime import Array, Real

LOG_2PI = math.log(2 * math.pi)
LOG_HALF = math.log(0.5)


def tiny(like: Real) -> float:
    """A positive number just clear of underflow in this precision."""
    return float(jnp.finfo(jnp.result_type(like, float)).tiny) * 16


def constant(values: np.ndarray) -> np.ndarray:
    """A copy in the current precision. JAX remembers the first precision in which it met a shared NumPy array."""
    return values.astype(jnp.result_type(float))


def weighted_sum(terms: Array, weights: np.ndarray) -> Array:
    """Along the last axis. As a product, because XLA's CPU code does not vectorise what it fuses into a sum."""
    flat = jnp.matmul(terms.reshape(-1, len(weights)), constant(weights), precision="highest")
    return flat.reshape(terms.shape[:-1])


def horner(x: Array, coefficients: Sequence[float]) -> Array:
    """The polynomial with these coefficients, constant term first."""
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


def plain_log(x: Array) -> Array:
    """log(x) for a positive, finite x that is not differentiated. Unlike XLA's own on a CPU, it is vectorised."""
    if x.dtype != np.float64:
        return jnp.log(x)
    # x = 2 ** power * (1 + f), with 1 + f between sqrt(1/2) and sqrt(2), and log(1 + f) = 2 atanh(f / (2 + f)).
    bits = jax.lax.bitcast_convert_type(x, np.int64)
    power = (bits - int(np.sqrt(0.5).view(np.int64))) >> 52
    f = jax.lax.bitcast_convert_type(bits - (power << 52), np.float64) - 1
    s = f / (2 + f)
    return f - s * (f - s * s * horner(s * s, [2 / k for k in range(3, 23, 2)])) + power * math.log(2)


def capped_exp(z: Array) -> Array:
    """exp(z), held far enough below overflow that it and its derivatives give zero, not NaN, when times zero."""
    return jnp.exp(jnp.minimum(z, -0.85 * math.log(tiny(z))))


def safe_log(x: Array) -> Array:
    """log(x), with -inf and a zero derivative at and below zero."""
    return jnp.where(x <= 0, -jnp.inf, jnp.log(jnp.where(x <= 0, 1.0, x)))


@jax.custom_jvp
def softplus(z: Array) -> Array:
    """log(1 + exp(z))."""
    return jnp.maximum(z, 0) + jnp.log1p(jnp.exp(-jnp.abs(z)))


@jax.custom_jvp
def sigmoid(z: Array) -> Array:
    """1 / (1 + exp(-z)), with a derivative that keeps its relative accuracy on both sides."""
    small = jnp.exp(-jnp.abs(z))
    return jnp.where(z > 0, 1, small) / (1 + small)


softplus.defjvps(lambda dz, _, z: sigmoid(z) * dz)
sigmoid.defjvps(lambda dz, value, z: value * sigmoid(-z) * dz)


def log_softplus(z: Array) -> Array:
    """log(log(1 + exp(z))), which is about z where the inner value underflows."""
    far = z < -25
    return jnp.where(far, z - jnp.exp(jnp.where(far, z, 0)) / 2, jnp.log(softplus(jnp.where(far, 0, z))))


@jax.custom_jvp
def log1mexp(a: Array) -> Array:
    """log(1 - exp(a)) for a <= 0."""
    a = jnp.minimum(a, 0)
    return jnp.where(a > LOG_HALF, jnp.log(-jnp.expm1(a)), jnp.log1p(-jnp.exp(a)))


@jax.custom_jvp
def _odds(a: Array) -> Array:
    """exp(a) / (1 - exp(a)), taken as zero where it would be infinite."""
    return jnp.where(a < -tiny(a), 1 / jnp.expm1(-a), 0)


log1mexp.defjvps(lambda da, _, a: -_odds(a) * da)
_odds.defjvps(lambda da, odds, _: (odds * da) * (1 + odds))


def log1mexp_exp(z: Array) -> Array:
    """log(1 - exp(-exp(z))): the log-CDF from the log of the cumulative hazard."""
    far = z < -25
    hazard = capped_exp(z)
    return jnp.where(far, z - hazard / 2, log1mexp(-jnp.where(far, 1, hazard)))


def log_hazard(log_p: Array, log_q: Array) -> Array:
    """log(-log q) from whichever of p and q = 1 - p is known more accurately."""
    far = log_p < -25
    return jnp.where(far, log_p + jnp.exp(log_p) / 2, jnp.log(-jnp.where(far, -1, log_q)))


def logsumexp(terms: Array, axis: int = -1) -> Array:
    """log(sum(exp(terms))), with a zero derivative where every term is -inf."""
    peak = jax.lax.stop_gradient(terms.max(axis, keepdims=True))
    peak = jnp.where(jnp.isfinite(peak), peak, 0)
    return safe_log(jnp.exp(terms - peak).sum(axis)) + peak.squeeze(axis)


def logaddexp(a: Array, b: Array) -> Array:
    """log(exp(a) + exp(b)), as safe as `logsumexp`."""
    return logsumexp(jnp.stack(jnp.broadcast_arrays(a, b)), axis=0)


def complete_tails(log_tail: Array, is_lower: Array) -> tuple[Array, Array]:
    """(logcdf, logsf) from the one that is known accurately."""
    other = log1mexp(log_tail)
    return jnp.where(is_lower, log_tail, other), jnp.where(is_lower, other, log_tail)


@jax.custom_jvp
def expm1mx(t: Array) -> Array:
    """exp(t) - 1 - t."""
    near = jnp.abs(t) < 0.25
    series = t * t * horner(t, [1 / math.factorial(k) for k in range(2, 13)])
    return jnp.where(near, series, capped_exp(t) - 1 - t)


expm1mx.defjvps(lambda dt, value, t: jnp.where(t < -1, jnp.exp(jnp.minimum(t, 0)) - 1, value + t) * dt)


def expm1_ratio(t: Array) -> Array:
    """(exp(t) - 1) / t, smooth through zero."""
    near = jnp.abs(t) < 0.05
    series = horner(jnp.where(near, t, 0), [1 / math.factorial(k) for k in range(1, 11)])
    away = jnp.where(near, 1, t)
    return jnp.where(near, series, jnp.expm1(away) / away)


def log1p_over(c: Real, x: Array) -> Array:
    """log(1 + c x) / c, smooth through c = 0."""
    w = c * x
    near = jnp.abs(w) < 0.02
    series = x * horner(jnp.where(near, -w, 0), [1 / k for k in range(1, 12)])
    return jnp.where(near, series, jnp.log1p(w) / jnp.where(near, 1, c))
