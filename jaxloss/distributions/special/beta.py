"""The incomplete beta function, differentiable in both shapes (JAX's is not).

The logit of a beta variable has a log-concave density that bends once. A double-exponential rule integrates away from
the bend, with nodes spaced in logs so that a sharp peak and a very long tail are both resolved.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxloss.distributions.special.elementary import complete_tails, constant, sigmoid, softplus
from jaxloss.distributions.special.gamma import log_gamma, log_gamma_ratio

_GRID = np.linspace(0, 1, 64)
_FIRST_NODE = -3.4


def log_beta(p: Array, q: Array) -> Array:
    """The log of the beta function, without cancellation when one shape is large."""
    small, large = jnp.where(p < q, p, q), jnp.where(p < q, q, p)
    return log_gamma(small) - log_gamma_ratio(large, small)


def log_logit_density(p: Array, q: Array, z: Array) -> Array:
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


@jax.jit
def log_beta_tails(p: Array, q: Array, z: Array) -> tuple[Array, Array]:
    """log P(B <= x) and log P(B > x) for B beta(p, q), where z is the logit of x."""
    is_lower = z < jnp.log((p + 1) / (q + 1))
    near, far = jnp.where(is_lower, p, q), jnp.where(is_lower, q, p)
    logit = jnp.where(is_lower, z, -z)
    distance, weight = _rule(*stop_gradient((near, far, sigmoid(logit))))
    # Above one half the mirrored form of the same exponent avoids cancelling against a large shape.
    sign = jnp.where((logit > 0) & (near > 1), 1, -1)
    shape, level, t = jnp.where(sign > 0, far, near), sigmoid(-sign * logit), sign[..., None] * distance
    exponent = shape[..., None] * t - (p + q)[..., None] * jnp.log1p(level[..., None] * jnp.expm1(t))
    log_tail = log_logit_density(p, q, z) + jnp.log((weight * jnp.exp(exponent)).sum(-1))
    return complete_tails(log_tail, is_lower)
