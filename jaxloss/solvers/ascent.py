"""Maximum likelihood for every model: EM steps, then Newton's acceleration of them.

Each step makes one pass over the rows, at a trial point. A trial that lowers the likelihood is refused, so the
iteration never descends. EM steps come first because they seldom leave a start's basin; a single family needs none.
"""

import enum
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxloss.likelihood.expansion import Expansion, expand
from jaxloss.likelihood.layout import Layout
from jaxloss.likelihood.rows import Rows
from jaxloss.solvers.em import m_step
from jaxloss.solvers.newton import next_radius, propose

# A component this unlikely to be recorded has run off, and the others' ground-up weights would soon underflow.
LOG_REFERENCE_FLOOR = -250.0
# Near a maximum the Newton step shrinks with the decrement. Along a ridge it keeps its length.
_SHORT_STEP = 1e-3
_FLAT_DECREMENT = 1e-10
_NEAR_DECREMENT = 1e-7


class Status(enum.IntEnum):
    RUNNING = 0
    CONVERGED = 1
    FLAT = 2  # nothing more to gain, but no strict maximum either: a ridge, a plateau or a bound
    STEP_LIMIT = 3
    COLLAPSED = 4
    IMPOSSIBLE = 5  # the start gives some claim no probability


class Options(NamedTuple):
    """Traced, so that changing one compiles nothing."""

    em_steps: Any = 0
    max_steps: Any = 400
    decrement: Any = 1e-15
    relative_change: Any = 0.0  # the textbook stopping rule, if positive
    radius: Any = 0.3  # of the first trust region, in standard deviations of one claim


class Region(NamedTuple):
    """Where the solver may go. All are relative to the data."""

    low: Any
    high: Any
    centre: Any
    reach: Any
    log_spread_floor: Any  # by component


class Shared(NamedTuple):
    rows: Rows
    region: Region
    options: Options


class Problem(NamedTuple):
    start: Any
    free: Any
    held: Any
    cut: Any
    rows: Any = None  # this problem's own (points, intervals, log_jacobian), in place of the shared ones


class State(NamedTuple):
    point: Any
    at: Expansion
    trial: Any
    radius: Any
    length: Any
    predicted: Any
    decrement: Any
    steps: Any
    status: Any


class Solution(NamedTuple):
    point: Any
    value: Any
    hessian: Any
    observed: Any
    log_spread: Any
    log_reference: Any
    reference_slope: Any
    steps: Any
    status: Any


@dataclass(frozen=True)
class Ascent:
    """The solver for one layout."""

    layout: Layout

    def init(self, shared: Shared, problem: Problem) -> State:
        size, count = len(self.layout.cells), self.layout.count
        vector, matrix, each = jnp.zeros(size), jnp.zeros((size, size)), jnp.zeros(count)
        zero, infinity = jnp.float64(0), jnp.float64(jnp.inf)
        slope = jnp.zeros((self.layout.width, count))
        at = Expansion(-infinity, vector, matrix, matrix, vector, each, each, each, each, slope)
        return State(problem.start, at, problem.start, zero, zero, zero, infinity, jnp.int32(-1), jnp.int32(0))

    def step(self, shared: Shared, problem: Problem, state: State) -> State:
        layout, (rows, region, options) = self.layout, shared
        if problem.rows is not None:
            rows = rows._replace(points=problem.rows[0], intervals=problem.rows[1], log_jacobian=problem.rows[2])
        tried = expand(layout, rows, state.trial, problem.held, problem.cut)
        claims = tried.observed.sum()
        gain = tried.value - state.at.value
        rounding = 2e-14 * (jnp.abs(tried.value) + claims)
        usable = jnp.isfinite(tried.value + tried.hessian.sum() + tried.gradient.sum() + tried.surrogate.sum())
        accepted = usable & (gain >= -rounding) & (tried.log_reference.min() > 2.5 * LOG_REFERENCE_FLOOR)
        point, at = jax.tree.map(
            lambda new, old: jnp.where(accepted, new, old), (state.trial, tried), (state.point, state.at)
        )
        steps = state.steps + 1
        radius = next_radius(state.radius, state.length, gain + rounding, state.predicted, accepted)
        afresh = (steps == 0) | (steps == options.em_steps)
        radius = jnp.where(afresh, options.radius * jnp.sqrt(at.observed.sum()), radius)

        spike = at.log_spread < region.log_spread_floor
        frozen = layout.vector(spike[:, None] & (np.arange(layout.width + 1) > 0))
        blocked = ((point <= region.low) & (at.gradient <= 0)) | ((point >= region.high) & (at.gradient >= 0))
        free = problem.free & ~frozen & ~blocked
        in_em = steps < options.em_steps
        by_newton = free & ~(in_em & self._has_closed_m_step)
        reach = region.reach + jnp.abs(point - region.centre) / 2
        proposal = propose(at.gradient, jnp.where(in_em, at.surrogate, at.hessian), at.metric, by_newton, radius, reach)
        move = jnp.where(in_em, m_step(layout, point, problem.held, free, at, proposal.move), proposal.move)
        trial = jnp.where(free, jnp.clip(point + move, region.low, region.high), point)

        regular = proposal.concave & (proposal.distance < _SHORT_STEP)
        # A decrement that was small and has stopped falling is at the floor that rounding sets.
        at_floor = (state.decrement < _NEAR_DECREMENT) & (proposal.decrement > state.decrement / 4)
        converged = regular & ((proposal.decrement < options.decrement) | at_floor)
        flat = (~regular & (proposal.decrement < _FLAT_DECREMENT)) | (radius < 1e-9)
        change = jnp.abs(gain) / jnp.abs(state.at.value + rows.log_jacobian)
        by_rule = accepted & (steps > 0) & (change < options.relative_change)
        converged = jnp.where(in_em, by_rule, converged)
        run_off = at.log_reference.min() < LOG_REFERENCE_FLOOR
        ended = converged | (flat & ~in_em) | run_off
        status = jnp.where(converged & ~(blocked & problem.free).any(), Status.CONVERGED, Status.FLAT)
        status = jnp.where(ended, status, jnp.where(steps >= options.max_steps, Status.STEP_LIMIT, Status.RUNNING))
        status = jnp.where((status != Status.RUNNING) & spike.any(), Status.COLLAPSED, status)
        status = jnp.where(at.value == -jnp.inf, Status.IMPOSSIBLE, status)
        decrement = jnp.where(in_em, jnp.inf, proposal.decrement)
        return State(
            point, at, trial, radius, proposal.length, proposal.gain, decrement, steps, status.astype(jnp.int32)
        )

    def result(self, state: State) -> Solution:
        at = state.at
        by_component = (at.observed, at.log_spread, at.log_reference, at.reference_slope)
        return Solution(state.point, at.value, at.hessian, *by_component, state.steps, state.status)

    @property
    def _has_closed_m_step(self) -> np.ndarray:
        closed = np.array([family._closed_m_step for family in self.layout.families])
        return self.layout.vector(closed[:, None] | (np.arange(self.layout.width + 1) == 0))
