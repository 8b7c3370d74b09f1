"""Exploring a single family: a race between its starts, and the edges of its range that no start would reach."""

import numpy as np

from jaxloss.distributions import GPD, Gamma, InverseGamma, LogNormal
from jaxloss.fitting.models.bound import BoundModel
from jaxloss.fitting.models.coordinates import Solved, Starts
from jaxloss.fitting.models.sample import LARGE
from jaxloss.fitting.searches import starts
from jaxloss.fitting.searches.flaws import Flaw, flaws
from jaxloss.fitting.searches.solving import solve
from jaxloss.runtime import join, take
from jaxloss.solvers import Options, Status

_HEAT = Options(decrement=1e-7, radius=5.0)
# Below this spread of log amounts a gamma is a lognormal to five digits, and its own Hessian is lost to rounding.
_NARROW = 1e-5


def _race(bound: BoundModel, running: Starts) -> Solved:
    """Climb in heats, since a batch waits for its slowest start. Once two have agreed, stragglers are left behind."""
    ended: list[Solved] = []
    for heat, steps in enumerate(np.array([1, 1, 2, 4]) * (4 + 3 * bound.free.sum())):
        solved = solve(bound, running, _HEAT._replace(max_steps=steps, radius=30.0 if heat else 5.0), coarse=True)
        unfinished = solved.solution.status == Status.STEP_LIMIT
        ended.append(solved.take(~unfinished))
        finished, solved = join(*ended), solved.take(unfinished)
        sound = finished.solution.value[flaws(bound, finished) == Flaw.NONE]
        values = np.where(flaws(bound, solved) == Flaw.NONE, solved.solution.value, -np.inf)
        best = sound.max(initial=-np.inf)
        going = np.argsort(-values)[: (values > best + 1e-3).sum() if (sound > best - 1e-3).sum() > 1 else 4]
        if not len(going):
            break
        running = solved.take(going).starts
    return join(finished, solved.take(going))


def explore_family(bound: BoundModel) -> Solved:
    """Where the family's starts lead on coarse rows."""
    variants = starts.single_starts(bound)
    if bound.free.sum() <= 2 and bound.sample.terms.size > LARGE:
        first = solve(bound, take(variants, [0]), _HEAT._replace(max_steps=20), coarse=True)
        if first.solution.status[0] == Status.CONVERGED:
            return first
    return _race(bound, variants)


def or_uniform(bound: BoundModel, solved: Solved) -> Solved:
    """A GPD's solves, or its corner at shape -1 if that is higher: the uniform law up to the largest claim."""
    points, sound = bound.sample.terms.points, flaws(bound, solved) == Flaw.NONE
    if not (isinstance(bound.parts[0], GPD) and bound.free.all() and len(points.count) and sound.any()):
        return solved
    best = solved.take(np.argmax(np.where(sound, solved.solution.value, -np.inf)))
    if best.solution.point[0] > 0.5 - 0.7 * (bound.sample.distinct > 100) or points.lower[-1] <= best.held[0]:
        return solved
    corner = best.starts._replace(point=np.array([[-1, np.log(points.lower[-1] - best.held[0]) + 1e-12]]))
    there = solve(bound, corner, Options(max_steps=0))
    return there if there.solution.value[0] > best.solution.value else solved


def as_lognormal(bound: BoundModel) -> BoundModel | None:
    """The lognormal that stands in for a gamma or an inverse gamma on claims that are nearly all alike."""
    alike = bound.sample.logs.spread < _NARROW and bound.free.all()
    return BoundModel(LogNormal(), bound.sample) if alike and isinstance(bound.parts[0], Gamma | InverseGamma) else None


def from_lognormal(bound: BoundModel, lognormal: Solved) -> Solved:
    """The gamma at the lognormal's maximum, with its verdict and its curvature."""
    sign, (mu, log_sigma) = 1 if isinstance(bound.parts[0], Gamma) else -1, lognormal.solution.point
    point = np.array([[-2 * log_sigma, mu + 2 * sign * log_sigma]])
    there = solve(bound, Starts(point, bound.held[None]), Options(max_steps=0))
    # The curvature in the mean is capped, so that the far smaller one in the spread survives the change of coordinates.
    slopes = np.array([[sign, 1], [-0.5, 0]]) * [[min(np.exp(log_sigma) / _NARROW / 3, 1)], [1]]
    hessian, status = slopes.T @ lognormal.solution.hessian @ slopes, lognormal.solution.status
    return there._replace(solution=there.solution._replace(hessian=hessian[None], status=status[None]))
