"""Maximum likelihood for every model: EM steps, then Newton's acceleration of them.

Each step makes one pass over the rows, at a trial point. A trial that lowers the likelihood is refused, so the
iteration never descends. EM steps come first because they seldom leave a start's basin; a single family needs none.
"""

import enum
import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxloss.likelihood import Expansion, Layout, Own, Query, RowPass, expand, log_shares, serving
from jaxloss.runtime import choose, namespace
from jaxloss.solvers.em import has_closed_m_step, m_step
from jaxloss.solvers.newton import Proposal, next_radius, propose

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
    """These are data, so changing one compiles nothing."""

    em_steps: Any = 0
    max_steps: Any = 400
    decrement: Any = 1e-15
    relative_change: Any = 0.0  # the textbook stopping rule, if positive
    to_beat: Any = -np.inf  # a solve is given up once it clearly cannot reach this log-likelihood
    radius: Any = 0.3  # of the first trust region, in standard deviations of one claim


class Region(NamedTuple):
    """Where the solver may go. All are relative to the data."""

    low: Any
    high: Any
    centre: Any
    reach: Any
    log_spread_floor: Any  # by component

    def reach_at(self, point: Any) -> Any:
        """The longest step from a point. It grows away from the centre, so that a ridge is soon followed to its end."""
        return self.reach + abs(point - self.centre) / 2


class Settings(NamedTuple):
    region: Region
    options: Options


class Problem(NamedTuple):
    start: Any
    free: Any
    held: Any
    first: Any  # its first chunk of points and of intervals
    log_jacobian: Any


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
    """The solver for one layout. Every array has a first axis over problems, and may be NumPy or JAX."""

    layout: Layout
    borrow: bool = False  # whether a more general family's program may serve

    def init(self, problems: Problem) -> State:
        xp, (count, size) = namespace(problems.start), problems.start.shape
        zero, vector, matrix = xp.zeros(count), xp.zeros((count, size)), xp.zeros((count, size, size))
        each, slope = xp.zeros((count, self.layout.count)), xp.zeros((count, self.layout.width, self.layout.count))
        at = Expansion(zero - np.inf, vector, matrix, matrix, vector, each, each, each, each, slope)
        running = xp.zeros(count, np.int32)
        return State(problems.start, at, problems.start, zero, zero, zero, zero + np.inf, running - 1, running)

    @functools.cached_property
    def _served(self) -> Own:
        return serving(self.layout, self.borrow)

    @functools.cached_property
    def row_pass(self) -> RowPass:
        return RowPass(self._served.program)

    def query(self, problems: Problem, state: State) -> Query:
        table = self.layout.table(state.trial)
        return self._served.query(Query(log_shares(table[..., 0]), table[..., 1:].mT, problems.held, problems.first))

    def step(self, settings: Settings, problems: Problem, state: State, answer: Any) -> State:
        layout, (region, options), xp = self.layout, settings, namespace(state.point)
        tried = expand(layout, state.trial, *self._served.answer(answer))
        gain = tried.value - state.at.value
        rounding = 2e-14 * (xp.abs(tried.value) + tried.observed.sum(1))
        usable = xp.isfinite(tried.value + tried.gradient.sum(1) + (tried.hessian + tried.surrogate).sum((1, 2)))
        accepted = usable & (gain >= -rounding) & (tried.log_reference.min(1) > 2.5 * LOG_REFERENCE_FLOOR)
        point, at = choose(accepted, (state.trial, tried), (state.point, state.at))
        steps = state.steps + 1
        radius = next_radius(state.radius, state.length, gain + rounding, state.predicted, accepted)
        afresh = (steps == 0) | (steps == options.em_steps)
        radius = xp.where(afresh, options.radius * xp.sqrt(at.observed.sum(1)), radius)

        # Such components stay where they are, and the others climb on.
        spike, ran_off = at.log_spread < region.log_spread_floor, at.log_reference < LOG_REFERENCE_FLOOR
        frozen = layout.vector((spike | ran_off)[..., None] & (np.arange(layout.width + 1) > 0))
        blocked = ((point <= region.low) & (at.gradient <= 0)) | ((point >= region.high) & (at.gradient >= 0))
        free = problems.free & ~frozen & ~blocked
        in_em = steps < options.em_steps
        proposal = self._propose(region, point, problems.held, at, free, radius, in_em)
        trial = xp.where(free, xp.clip(point + proposal.move, region.low, region.high), point)

        regular = proposal.concave & (proposal.distance < _SHORT_STEP)
        # A decrement that was small and has stopped falling is at the floor that rounding sets.
        at_floor = (state.decrement < _NEAR_DECREMENT) & (proposal.decrement > state.decrement / 4)
        converged = regular & ((proposal.decrement < options.decrement) | at_floor)
        flat = (~regular & (proposal.decrement < xp.maximum(options.decrement / 10, _FLAT_DECREMENT))) | (radius < 1e-9)
        change = xp.abs(gain) / xp.abs(state.at.value + problems.log_jacobian)
        converged = xp.where(in_em, accepted & (steps > 0) & (change < options.relative_change), converged)
        # The quadratic model promises half the decrement; twice that is allowed for.
        spent = (steps >= options.max_steps) | (~in_em & (at.value + proposal.decrement < options.to_beat))
        ended = converged | (flat & ~in_em)
        interior = ~(blocked & problems.free).any(1) & ~ran_off.any(1)
        status = xp.where(converged & interior, Status.CONVERGED, Status.FLAT)
        status = xp.where(ended, status, xp.where(spent, Status.STEP_LIMIT, Status.RUNNING))
        status = xp.where((status != Status.RUNNING) & spike.any(1), Status.COLLAPSED, status)
        status = xp.where(at.value == -np.inf, Status.IMPOSSIBLE, status).astype(np.int32)
        decrement = xp.where(in_em, np.inf, proposal.decrement)
        return State(point, at, trial, radius, proposal.length, proposal.gain, decrement, steps, status)

    def _propose(
        self, region: Region, point: Any, held: Any, at: Expansion, free: Any, radius: Any, in_em: Any
    ) -> Proposal:
        """An M-step where `in_em`, and otherwise a Newton step on the likelihood itself."""
        xp, reach = namespace(point), region.reach_at(point)
        # On the host, work that no problem needs can be skipped.
        if xp is np and not in_em.any():
            return propose(at.gradient, at.hessian, at.metric, free, radius, reach)
        closed = in_em[:, None] & has_closed_m_step(self.layout)
        exact_move = m_step(self.layout, point, held, free, at)
        if xp is np and closed.all():
            return Proposal(exact_move, radius, 0 * radius, radius, radius, ~in_em)
        proposal = propose(
            at.gradient, choose(in_em, at.surrogate, at.hessian), at.metric, free & ~closed, radius, reach
        )
        return proposal._replace(move=xp.where(closed, exact_move, proposal.move))

    def result(self, state: State) -> Solution:
        at = state.at
        by_component = (at.observed, at.log_spread, at.log_reference, at.reference_slope)
        return Solution(state.point, at.value, at.hessian, *by_component, state.steps, state.status)
