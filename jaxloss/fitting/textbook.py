"""Plain EM as the papers run it: one start, no acceleration, a loose stopping rule, and every step kept."""

from typing import Any

import jax
import numpy as np

from jaxloss._parallel import Program
from jaxloss.fitting.setup import Setup, Solved, Starts
from jaxloss.solvers.ascent import Ascent, Options, Problem, Shared, State, Status

_MAX_STEPS = 10_000
_BLOCK = 32


def textbook_options(tolerance: float) -> Options:
    """Stop when the log-likelihood of the log amounts changes by less than this share of itself."""
    return Options(em_steps=np.inf, max_steps=_MAX_STEPS, relative_change=tolerance, radius=1.0)


def _steps(solver: Ascent, shared: Shared, problem: Problem, state: State) -> Any:
    def step(state: State, _: None) -> Any:
        state = solver.step(shared, problem, state)
        return state, solver.result(state)

    return jax.lax.scan(step, state, length=_BLOCK)


_begin = Program(lambda solver, shared, problem: solver.init(shared, problem))
_continue = Program(_steps)


def iterates(setup: Setup, start: Starts, options: Options) -> Solved:
    """Every iterate from one start, the start itself first."""
    solver, shared = Ascent(setup.layout), setup.shared(setup.rows(), options)
    problem = Problem(start.point[0], setup.free, start.held[0], start.cut[0])
    state, blocks = _begin(solver, shared, problem), []
    while not blocks or not blocks[-1].status.any():
        state, block = _continue(solver, shared, problem, state)
        blocks.append(jax.tree.map(np.asarray, block))
    trace = jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)
    length = np.argmax(trace.status != Status.RUNNING) + 1
    held, cut = np.repeat(start.held, length, axis=0), np.repeat(start.cut, length)
    return Solved(jax.tree.map(lambda leaf: leaf[:length], trace), held, cut)
