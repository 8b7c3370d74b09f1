"""The M-step."""

import jax.numpy as jnp
from jax import Array

from jaxloss.likelihood.expansion import Expansion
from jaxloss.likelihood.layout import Layout, component, smooth_names, sticks_of

# No spread or scale changes by more than this, in logs, so a component cannot vanish into a point in one step.
_LARGEST_LOG_MOVE = 6.0


def m_step(layout: Layout, point: Array, held: Array, free: Array, at: Expansion, newton_move: Array) -> Array:
    """The move that maximises EM's objective Q.

    Shares, and families with sufficient statistics, have closed forms: by Fisher's identity the likelihood's gradient
    is the expected complete-data score, censored and unreported losses included. Other families take `newton_move`,
    one safeguarded Newton step on Q.
    """
    table, gradient, move = layout.table(point), layout.table(at.gradient), layout.table(newton_move)
    is_free = layout.table(free) > 0
    losses = at.complete * jnp.exp(-at.log_reference)
    for family, run in layout.groups:
        if not family._closed_m_step:
            continue
        columns = dict(enumerate(smooth_names(family), start=1))
        steps = component(family, table[run, 1:].T, held[run])._maximise_expected(
            {name: gradient[run, j] / jnp.maximum(losses[run], 1e-300) for j, name in columns.items()},
            {name: is_free[run, j] for j, name in columns.items()},
        )
        for j, name in columns.items():
            limit = _LARGEST_LOG_MOVE if family._kinds[name].in_logs else jnp.inf
            move = move.at[run, j].set(jnp.clip(steps[name], -limit, limit))
    if layout.count > 1:
        move = move.at[:, 0].set(sticks_of(jnp.maximum(at.complete, 1e-200)) - table[:, 0])
    return jnp.where(free, layout.vector(move), 0)
