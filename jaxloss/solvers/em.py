"""The M-step. The first axis runs over problems."""

import numpy as np

from jaxloss.likelihood import Expansion, Layout, component, smooth_names, sticks_of
from jaxloss.runtime import Array, namespace

# No spread or scale changes by more than this, in logs, so a component cannot vanish into a point in one step.
_LARGEST_LOG_MOVE = 6.0


def has_closed_m_step(layout: Layout) -> np.ndarray:
    """Which entries of the solver's vector `m_step` moves."""
    closed = np.array([family._closed_m_step for family in layout.families])
    return layout.vector(closed[:, None] | (np.arange(layout.width + 1) == 0))


def m_step(layout: Layout, point: Array, held: Array, free: Array, at: Expansion) -> Array:
    """The move that maximises EM's objective Q in the shares, and in families that have sufficient statistics.

    By Fisher's identity the likelihood's gradient is the expected complete-data score, censored and unreported losses
    included. Other families are left at zero: they take one safeguarded Newton step on Q.
    """
    xp = namespace(point)
    table, gradient, is_free = (xp.moveaxis(layout.table(vector), -1, 0) for vector in (point, at.gradient, free))
    losses = xp.maximum(at.complete * xp.exp(-at.log_reference), 1e-300)
    runs = []
    for family, run in layout.groups:
        moves = [xp.zeros_like(losses[:, run])] * layout.width
        if family._closed_m_step:
            columns = dict(enumerate(smooth_names(family), start=1))
            steps = component(family, table[1:, :, run], held[:, run])._maximise_expected(
                {name: gradient[j, :, run] / losses[:, run] for j, name in columns.items()},
                {name: is_free[j, :, run] for j, name in columns.items()},
            )
            for j, name in columns.items():
                limit = _LARGEST_LOG_MOVE if family.kinds[name].in_logs else np.inf
                moves[j - 1] = xp.clip(steps[name], -limit, limit)
        runs.append(xp.stack(moves, axis=-1))
    sticks = sticks_of(xp.maximum(at.complete, 1e-200)) - table[0]
    return xp.where(free, layout.vector(xp.concatenate([sticks[..., None], xp.concatenate(runs, axis=1)], axis=-1)), 0)
