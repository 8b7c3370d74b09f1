"""Following a curved ridge, on which steps that may never descend can only crawl.

A generalized gamma near the lognormal lies on one. Only its end shows whether the maximum is finite.
"""

import numpy as np

from jaxloss.fitting.models.bound import BoundModel
from jaxloss.fitting.models.coordinates import Solved, Starts
from jaxloss.fitting.models.sample import LARGE
from jaxloss.fitting.searches.solving import solve
from jaxloss.solvers import Options, Status

# As shares of the solver's longest step, in both directions and not at all.
_LEAPS = np.r_[0, np.outer([1, -1], 3.0 ** -np.arange(1, 5)).ravel()][:, None]
_LANDING = Options(max_steps=20)
_MAX_ROUNDS = 12


def _leaps(bound: BoundModel, solved: Solved) -> Starts:
    """Starts along the flattest direction at one solution."""
    point, free, region = solved.solution.point, bound.free, bound.region
    reach = region.reach_at(point)[free]
    curvature, axes = np.linalg.eigh(solved.solution.hessian[np.ix_(free, free)] * reach * reach[:, None])
    points = np.tile(point, (len(_LEAPS), 1))
    points[:, free] += _LEAPS * axes[:, np.argmin(np.abs(curvature))] * reach
    return Starts(np.where(free, points.clip(region.low, region.high), point), np.tile(solved.held, (len(_LEAPS), 1)))


def follow_ridge(bound: BoundModel, solved: Solved) -> Starts:
    """Leap along the ridge and climb back onto it, for as long as that gains. Returns where that ends."""
    coarse, value = bound.sample.terms.size > LARGE, -np.inf
    for _ in range(_MAX_ROUNDS):
        landed = solve(bound, _leaps(bound, solved), _LANDING, coarse)
        best = landed.take(np.argmax(landed.solution.value))
        if not best.solution.value > value:
            break
        solved, value = best, float(best.solution.value)
        if best.solution.status != Status.STEP_LIMIT:
            break
    return solved.starts
