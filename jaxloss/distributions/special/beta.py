"""The incomplete beta function, differentiable in both shapes (JAX's is not).

The logit of a beta variable has a log-concave density that bends once. A double-exponential rule integrates away from
the bend, with nodes spaced in logs so that a sharp peak and a very long tail are both resolved.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxloss.distributions.special.elementary import complete_tails, constant, sigmoid, softplus
from jaxloss.distributions.special.gamma import digamma, log_gamma, log_gamma_ratio
from jaxloss.runtime import Array, Real

_GRID = np.linspace(0, 1, 64)
_FIRST_NODE = -3.4


# Below this shape nearly all the probability lies at one end, and the other tail is of the order of the shape.
_SLIGHT = 0.02
_GAUSS = (1 + np.array([-1, 0, 1]) * 0.6**0.5) / 2, np.array([5, 8, 5]) / 18


def log_beta(p: Real, q: Real) -> Array:
    """The log of the beta function, without cancellation when one shape is large."""
    small, large = jnp.where(p < q, p, q), jnp.where(p < q, q, p)
    return log_gamma(small) - log_gamma_ratio(large, small)


def log_logit_density(p: Real, q: Real, z: Array) -> Array:
    """The log-density at z of the logit of a beta(p, q) variable."""
    return -p * softplus(-z) - q * softplus(z) - log_beta(p, q)


def _rule(p: Array, q: Array, level: Array) -> tuple[Array, Array]:
    """Distances below the end point, and their weights."""
    width = 1 / (1 + jnp.abs(p - (p + q) * level) + jnp.sqrt((p + q) * level * (1 - level)))
    length = (jnp.log(jnp.maximum(40, 42 / (p * width))) - _FIRST_NODE)[..., None]
    position = _FIRST_NODE + length * constant(_GRID)
    squeeze = jnp.exp(-position)
    distance = width[..., None] * jnp.exp(position - squeeze)
    return distance, distance * (1 + squeeze) * length / (len(_GRID) - 1)


def _log_scaled_beta(a: Array, b: Array) -> Array:
    """log(a B(a, b)), accurate relative to a slight a, as an integral of digammas."""
    offsets = a[..., None] * constant(_GAUSS[0])
    at_one, at_b = digamma(jnp.stack([1 + offsets, 1 + offsets + b[..., None]]))
    return jnp.log1p(a / b) + a * ((at_one - at_b) * constant(_GAUSS[1])).sum(-1)


@jax.jit
def log_beta_tails(p: Array, q: Array, z: Array) -> tuple[Array, Array]:
    """log P(B <= x) and log P(B > x) for B beta(p, q), where z is the logit of x."""
    is_lower = z < jnp.log((p + 1) / (q + 1))
    near, far = jnp.where(is_lower, p, q), jnp.where(is_lower, q, p)
    logit = jnp.where(is_lower, z, -z)
    slight = (near < _SLIGHT) & (is_lower == (p < q))
    distance, weight = _rule(*stop_gradient((near + slight, far, sigmoid(logit))))
    # Above one half the mirrored form of the same exponent avoids cancelling against a large shape.
    sign = jnp.where((logit > 0) & (near > 1), 1, -1)
    shape, level, t = jnp.where(sign > 0, far, near), sigmoid(-sign * logit), sign[..., None] * distance
    # For a slight shape the pure power law is taken out and integrated exactly, so that the complement stays accurate.
    odds = jnp.exp(jnp.where(slight, logit, 0))[..., None]
    growth = jnp.where(slight[..., None], odds * (1 + jnp.expm1(t)), level[..., None] * jnp.expm1(t))
    exponent = shape[..., None] * t - (p + q)[..., None] * jnp.log1p(growth)
    power_law = jnp.exp(jnp.where(slight[..., None], shape[..., None] * t, -jnp.inf))
    total = (weight * (jnp.exp(exponent) - power_law)).sum(-1)
    log_scale = _log_scaled_beta(jnp.where(p < q, p, q), jnp.where(p < q, q, p))
    log_tail = jnp.where(
        slight,
        near * logit - log_scale + jnp.log1p(jnp.where(slight, near * total, 0)),
        log_logit_density(p, q, z) + jnp.log(jnp.where(slight, 1, total)),
    )
    return complete_tails(log_tail, is_lower)
