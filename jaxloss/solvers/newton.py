"""A trust-region Newton step that climbs even where the likelihood is not concave."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

# Trying every damping at once is cheaper, in compiled code, than searching for the right one.
_DAMPING = np.r_[1e-18, 2.0 ** np.arange(-44, 9)]
# Curvature below this share of the complete-data information is rounding error.
_LEAST_CURVATURE = 1e-13


class Proposal(NamedTuple):
    """A step, and what the quadratic model says about the point that it starts from."""

    move: Array
    length: Array  # in the metric
    gain: Array  # predicted
    decrement: Array  # twice the gain of the undamped step
    distance: Array  # of the undamped step, as a share of the reach
    concave: Array


def propose(gradient: Array, hessian: Array, metric: Array, free: Array, radius: Array, reach: Array) -> Proposal:
    """The least-damped step no longer than `radius` in the metric, and no longer than `reach` in any coordinate."""
    unit = jnp.where(free, 1 / jnp.sqrt(metric + 1e-30 / reach**2), 0)
    curvature, axes = jnp.linalg.eigh(jnp.diag(~free) - hessian * unit * unit[:, None], symmetrize_input=False)
    slope = (gradient * unit) @ axes
    # The absolute value turns a direction of negative curvature uphill too.
    along = slope / (jnp.abs(curvature) + _DAMPING[:, None])
    moves = along @ axes.T * unit
    lengths, distances = jnp.sqrt((along**2).sum(1)), jnp.abs(moves / reach).max(1)
    excess = jnp.maximum(lengths / radius, distances)
    choice = jnp.where(excess <= 1, np.arange(len(_DAMPING)), len(_DAMPING) - 1).min()
    shrink = 1 / jnp.maximum(excess[choice], 1)
    step = along[choice] * shrink
    return Proposal(
        move=moves[choice] * shrink,
        length=lengths[choice] * shrink,
        gain=(step * (slope - curvature * step / 2)).sum(),
        decrement=(slope * along[0]).sum(),
        distance=distances[0],
        concave=curvature[0] > _LEAST_CURVATURE,
    )


def next_radius(radius: Array, length: Array, gain: Array, predicted: Array, accepted: Array) -> Array:
    """Grow the trust region after a step that the model predicted well, and shrink it after one that it did not."""
    kept = jnp.where(gain < predicted / 4, length / 2, radius)
    grown = jnp.where((gain > 0.7 * predicted) | (predicted < 1e-9), jnp.maximum(radius, 2.5 * length), kept)
    return jnp.where(accepted, grown, length / 4)
