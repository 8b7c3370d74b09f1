"""Handing a bound model to the batch runner."""

import numpy as np

from jaxloss.fitting.models.bound import BoundModel
from jaxloss.fitting.models.coordinates import Solved, Starts
from jaxloss.likelihood import Rows
from jaxloss.runtime import sizing
from jaxloss.solvers import CAPACITY, Ascent, Options, Problem, Runner, Settings

_MOST_HOST_ROWS, _MOST_HOST_REPLICATE_ROWS = 20_000, 3_000_000


def rows_of(bound: BoundModel, coarse: bool = False, local: bool = False) -> Rows:
    return bound.sample.rows(bound.reference, bound.layout.spliced, coarse, local)


def runner_for(bound: BoundModel, by_rows: bool = False, replicates: int = 0) -> Runner:
    """NumPy serves a single family on few rows. The choice goes by size, never by the clock, so results repeat."""
    size, part = bound.sample.terms.size, bound.parts[0]
    small = size <= _MOST_HOST_ROWS and size * replicates <= _MOST_HOST_REPLICATE_ROWS
    single = bound.layout.count == 1 and part._built_in and not part._shares_scale
    solver = Ascent(bound.layout, hosted=small and single and bound.sample.mesh is None)
    # Every pass fills a table of answers for the whole capacity, so a large model takes a smaller one.
    capacity = sizing().small_chunks if solver.row_pass.layout.kinds.size <= 12 else CAPACITY
    return Runner(solver, capacity, bound.sample.mesh, by_rows)


def settings_for(bound: BoundModel, options: Options) -> Settings:
    return Settings(bound.region, Options(*(np.float64(option) for option in options)))


def problems_for(bound: BoundModel, starts: Starts, rows: Rows) -> Problem:
    count = len(starts.held)
    free, first = np.broadcast_to(bound.free, starts.point.shape), np.zeros((count, 2), np.int32)
    return Problem(starts.point, free, starts.held, first, np.full(count, float(rows.log_jacobian)))


def solve(bound: BoundModel, starts: Starts, options: Options, coarse: bool = False) -> Solved:
    """Climb from every start."""
    rows, runner = rows_of(bound, coarse), runner_for(bound, bound.sample.by_rows(coarse))
    return Solved(runner.run(rows, settings_for(bound, options), problems_for(bound, starts, rows)), starts.held)
