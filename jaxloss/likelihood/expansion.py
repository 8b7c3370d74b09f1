"""The E-step: one pass over the rows gives the log-likelihood, its derivatives and EM's expected counts.

Each component is differentiated in its own few parameters only. Louis' identity then assembles the mixture's Hessian
from responsibilities, which costs far less than differentiating the whole mixture twice.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxloss.distributions.amount import Amount
from jaxloss.distributions.family import Family
from jaxloss.distributions.special.elementary import sigmoid
from jaxloss.likelihood.layout import Layout, component, log_shares
from jaxloss.likelihood.rows import Chunks, Rows
from jaxloss.likelihood.terms import UNLABELLED


class Jet(NamedTuple):
    """A log-probability for each (component, row), and its derivatives, with parameter axes first."""

    value: Array
    first: Array
    second: Array


class Expansion(NamedTuple):
    """The likelihood around one point. The first four are in the solver's vector, the others by component."""

    value: Any
    gradient: Any
    hessian: Any
    surrogate: Any  # the Hessian of EM's objective Q
    metric: Any  # the complete-data information of each coordinate, roughly
    observed: Any  # expected number of recorded claims
    complete: Any  # the same with the unreported losses in the reference window
    log_spread: Any  # from the mean log-density of the component's exact claims; -inf if it is a spike
    log_reference: Any  # log-probability of the reference window
    reference_slope: Any  # its gradient, (parameter, component)


class _Sums(NamedTuple):
    value: Array
    count: Array
    score: Array
    outer: Array
    second: Array
    missing: Array


def _jet(layout: Layout, table: Array, held: Array, formula: Callable[[Family, slice], Array]) -> Jet:
    directions = np.eye(layout.width)[:, :, None, None]

    def values(coordinates: Array) -> Array:
        laws = [(component(family, coordinates[:, run], held[run, None]), run) for family, run in layout.groups]
        return jnp.concatenate([formula(law, run) for law, run in laws])

    def differentiate(function: Callable[[Array], Any], at: Array) -> Any:
        tangents = jnp.broadcast_to(directions, (layout.width, *at.shape))
        return jax.vmap(lambda tangent: jax.jvp(function, (at,), (tangent,)), out_axes=(None, 0))(tangents)

    (value, first), (_, second) = differentiate(lambda at: differentiate(values, at), table.T[1:, :, None])
    return Jet(value, first, second)


def _above_cut(layout: Layout) -> np.ndarray:
    return (np.arange(layout.count) == layout.count - 1)[:, None]


def _point_jet(layout: Layout, table: Array, held: Array, cut: Array, chunk: Chunks) -> Jet:
    at = chunk.lower
    # Beside a normal, other components may be asked about negative amounts.
    guarded = len({law._of()._positive for law, _ in layout.groups}) > 1
    jet = _jet(layout, table, held, lambda law, _: law._log_density(at) if guarded else law._logpdf(at))
    if layout.spliced:
        return jet._replace(value=jnp.where((at.x > cut) == _above_cut(layout), jet.value, -jnp.inf))
    return jet


def _interval_jet(layout: Layout, table: Array, held: Array, cut: Array, chunk: Chunks) -> Jet:
    if not layout.spliced:
        return _jet(layout, table, held, lambda law, _: law._log_interval(chunk.lower, chunk.upper))
    assert chunk.upper is not None
    lower = chunk.lower.unless(_above_cut(layout) & (chunk.lower.x < cut), cut)
    upper = chunk.upper.unless(~_above_cut(layout) & (chunk.upper.x > cut), cut)

    def within_range(law: Family, run: slice) -> Array:
        return law._log_interval(Amount(lower.x[run], lower.log[run]), Amount(upper.x[run], upper.log[run]))

    return _jet(layout, table, held, within_range)


def _add_up(jet: Jet, log_share: Array, chunk: Chunks) -> tuple[_Sums, Array, Array]:
    """Sums over one chunk; also each row's total log-probability, and its count shared among the components."""
    components = len(log_share)
    joint = jet.value + log_share[:, None]
    if chunk.label is not None:
        joint = jnp.where(
            (chunk.label == UNLABELLED) | (chunk.label == np.arange(components)[:, None]), joint, -jnp.inf
        )
    if components == 1:
        total, responsibility = joint[0], jnp.ones_like(joint)
    else:
        peak = joint.max(0)
        relative = jnp.exp(joint - peak)
        mass = relative.sum(0)
        total, responsibility = peak + jnp.log(mass), relative * (1 / mass)
    responsibility = jnp.where(chunk.count == 0, 0, responsibility)
    shared = chunk.count * responsibility
    # A component may overflow where it has no responsibility.
    first, second = (jnp.where(responsibility > 0, part, 0) for part in (jet.first, jet.second))
    missing = jnp.zeros(())
    if components > 1:
        scores = jnp.concatenate([responsibility[None], responsibility * first]).reshape(-1, len(total))
        missing = (scores * chunk.count) @ scores.T
    sums = _Sums(
        jnp.where(chunk.count == 0, 0, chunk.count * total).sum(),
        shared.sum(-1),
        (shared * first).sum(-1),
        (shared * first[:, None] * first).sum(-1),
        (shared * second).sum(-1),
        missing,
    )
    return sums, total, shared


def _over_chunks(summarise: Callable[[Chunks], Any], chunks: Chunks, used: Array) -> Any:
    summarise = jax.jit(summarise)  # so that finding its shape and looping over it share one trace

    def chunk(index: Any) -> Chunks:
        return jax.tree.map(lambda column: jax.lax.dynamic_index_in_dim(column, index, keepdims=False), chunks)

    zero = jax.tree.map(jnp.zeros_like, jax.eval_shape(summarise, chunk(0)))
    return jax.lax.fori_loop(0, used, lambda index, total: jax.tree.map(jnp.add, total, summarise(chunk(index))), zero)


def _less(jet: Jet, reference: Jet) -> Jet:
    return Jet(*(part - base for part, base in zip(jet, reference, strict=True)))


def expand(layout: Layout, rows: Rows, point: Array, held: Array, cut: Array) -> Expansion:
    """Evaluate the likelihood and its derivatives at `point`."""
    table = layout.table(point)
    log_share = log_shares(table[:, 0]) if layout.count > 1 else jnp.zeros(1)
    shape = (layout.width, layout.width, layout.count, 1)
    reference = Jet(jnp.zeros(shape[2:]), jnp.zeros(shape[1:]), jnp.zeros(shape))
    positive = np.array([family._of()._positive for family in layout.families])[:, None]

    def summarise_intervals(chunk: Chunks) -> Any:
        jet = _interval_jet(layout, table, held, cut, chunk)
        base = Jet(*(part[..., :1] for part in jet)) if layout.count > 1 else reference
        jet = _less(jet, base)
        sums, total, shared = _add_up(jet, log_share, chunk)
        windows = chunk.count < 0
        # Each recorded claim stands for 1 / P(window) losses, of which the others went unreported.
        unreported = jnp.where(windows, -chunk.count * jnp.exp(log_share[:, None] - total) + shared, 0).sum(-1)
        outside = -jnp.expm1(jet.value)
        pull = shared * jet.first[:, None] * jet.first / outside
        hidden_curvature = jnp.where(windows & (outside > 1e-12) & (shared != 0), pull, 0).sum(-1)
        return sums, jnp.where(windows, 0, shared).sum(-1), unreported, hidden_curvature, base

    def summarise_points(chunk: Chunks) -> Any:
        jet = _less(_point_jet(layout, table, held, cut, chunk), reference)
        sums, _, shared = _add_up(jet, log_share, chunk)
        if layout.count == 1:
            return sums, jnp.zeros(1)
        log_amount = jnp.where(chunk.lower.x > 0, chunk.lower.log, rows.log_typical)
        return sums, jnp.where(shared > 0, shared * (jet.value + positive * log_amount), 0).sum(-1)

    parts = []
    observed = unreported = jnp.zeros(layout.count)
    hidden_curvature = jnp.zeros(shape[:3])
    if rows.intervals is not None:
        sums, observed, unreported, hidden_curvature, bases = _over_chunks(
            summarise_intervals, rows.intervals, rows.used[1]
        )
        reference = Jet(*(part / rows.used[1] for part in bases))
        parts.append(sums)
    log_spread = jnp.full(layout.count, jnp.inf)
    if rows.points is not None:
        sums, log_density = _over_chunks(summarise_points, rows.points, rows.used[0])
        # A normal's mean log-density is -log(sigma * sqrt(2 pi e)).
        log_spread = jnp.where(sums.count > 0.5, -log_density / sums.count - np.log(2 * np.pi * np.e) / 2, jnp.inf)
        observed += sums.count
        parts.append(sums)
    sums = jax.tree.map(lambda *terms: sum(terms[1:], terms[0]), *parts)
    derivatives = _assemble(layout, table[:, 0], sums, hidden_curvature, observed)
    return Expansion(
        sums.value,
        *derivatives,
        observed,
        observed + unreported,
        log_spread,
        reference.value[:, 0],
        reference.first[..., 0],
    )


def _assemble(
    layout: Layout, sticks: Array, sums: _Sums, hidden_curvature: Array, observed: Array
) -> tuple[Array, ...]:
    """The gradient, Hessian, surrogate Hessian and metric in the solver's vector."""
    count, width = layout.count, layout.width
    basis = layout.basis.reshape(count, width + 1, -1).transpose(1, 0, 2)
    to_sticks, to_smooth = basis[0], basis[1:].reshape(width * count, -1)

    def by_component(blocks: Array) -> Array:
        spread = (blocks[:, :, :, None] * np.eye(count)).transpose(0, 2, 1, 3).reshape(width * count, -1)
        return to_smooth.T @ spread @ to_smooth

    gradient = sums.score.ravel() @ to_smooth
    surrogate = by_component(sums.second + hidden_curvature)
    metric = (jnp.abs(sums.second) + jnp.abs(sums.outer))[np.arange(width), np.arange(width)].ravel() @ to_smooth
    if count == 1:
        return gradient, by_component(sums.second), surrogate, metric
    taken, left = sigmoid(sticks), sigmoid(-sticks)
    share_slope = (np.eye(count) * left - np.tri(count, k=-1) * taken) @ to_sticks
    # Column k marks the components whose shares depend on stick k.
    share_curvature = (sums.count @ np.tri(count) * taken * left) @ to_sticks
    share_metric = (observed @ np.tri(count) * taken * left) @ to_sticks
    cross = share_slope.T @ (sums.score[:, :, None] * basis[1:]).sum(0)
    slope = jnp.concatenate([share_slope, to_smooth])
    hessian = (
        by_component(sums.second + sums.outer)
        + (share_slope.T * sums.count) @ share_slope
        + cross
        + cross.T
        - jnp.diag(share_curvature)
        - slope.T @ sums.missing @ slope
    )
    return gradient + sums.count @ share_slope, hessian, surrogate, metric + share_metric
