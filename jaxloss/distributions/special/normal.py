"""The standard normal law far into its tails, where JAX's own Hessian of `log_ndtr` is poor."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from jaxloss.distributions.special.elementary import LOG_2PI, horner
from jaxloss.runtime import Array

# Past this point the asymptotic series is exact to rounding, and erfc would soon underflow in float32.
_FAR = 12.0
_SERIES = [float((-1) ** k * math.prod(range(1, 2 * k + 2, 2))) for k in range(16)]


def log_density(z: Array) -> Array:
    """The log of the standard normal density."""
    return -(z * z + LOG_2PI) / 2


def _shortfall(t: Array) -> Array:
    """1 - t * (Mills' ratio), for t beyond `_FAR`."""
    inverse_square = 1 / jnp.square(jnp.maximum(t, _FAR))
    return inverse_square * horner(inverse_square, _SERIES)


def _near_tail(t: Array) -> Array:
    return jax.lax.erfc(t / math.sqrt(2)) / 2


@jax.custom_jvp
def log_sf(z: Array) -> Array:
    """log P(Z > z)."""
    tail = _near_tail(jnp.abs(z))
    far = z > _FAR
    # One logarithm serves all three ranges; dividing by its rounded argument less one turns it into log1p.
    argument = jnp.where(far, (1 - _shortfall(z)) / z, jnp.where(z > 0, tail, 1 - tail))
    logarithm = jnp.log(argument)
    rounded_tail = 1 - jax.lax.optimization_barrier(argument)
    near_one = jnp.where(rounded_tail == 0, -tail, logarithm * tail / rounded_tail)
    return jnp.where(far, logarithm + log_density(z), jnp.where(z > 0, logarithm, near_one))


@jax.custom_jvp
def hazard(z: Array) -> Array:
    """The density over the survival function."""
    return jnp.where(z > _FAR, z / (1 - _shortfall(z)), jnp.exp(log_density(z)) / _near_tail(z))


def mean_excess(z: Array) -> Array:
    """E[Z - z | Z > z], which is the hazard less z."""
    shortfall = _shortfall(z)
    return jnp.where(z > _FAR, z * shortfall / (1 - shortfall), hazard(z) - z)


@jax.custom_jvp
def log_mills(z: Array) -> Array:
    """The log of the survival function over the density."""
    return jnp.where(z > 0, -jnp.log(hazard(z)), log_sf(z) - log_density(z))


log_sf.defjvps(lambda dz, _, z: -hazard(z) * dz)
hazard.defjvps(lambda dz, value, z: value * mean_excess(z) * dz)
log_mills.defjvps(lambda dz, _, z: -mean_excess(z) * dz)


@jax.custom_jvp
def _upper_quantile(log_q: Array) -> Array:
    """The z >= 0 with log P(Z > z) = log_q."""
    far = log_q < -80

    def asymptotic() -> Array:
        square = -2 * log_q - LOG_2PI
        return jax.lax.fori_loop(
            0, 8, lambda _, z: jnp.sqrt(square + 2 * jnp.log((1 - _shortfall(z)) / z)), jnp.sqrt(square)
        )

    beyond = jax.lax.cond(far.any(), asymptotic, lambda: log_q)
    return jnp.where(far, beyond, -ndtri(jnp.exp(log_q)))


_upper_quantile.defjvps(lambda d_log_q, z, _: -d_log_q / hazard(z))


def quantile(log_p: Array, log_q: Array) -> Array:
    """The z with P(Z <= z) = p and P(Z > z) = q."""
    lower = log_p < log_q
    return jnp.where(lower, -1, 1) * _upper_quantile(jnp.where(lower, log_p, log_q))
