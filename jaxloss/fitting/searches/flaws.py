"""Telling sound solves from collapsed and redundant ones, and ordering them."""

import enum

import numpy as np

from jaxloss.fitting.models.bound import BoundModel
from jaxloss.fitting.models.coordinates import Solved
from jaxloss.solvers import LOG_REFERENCE_FLOOR, Status

# A component holding no more claims than this describes those claims, not a subpopulation.
FEWEST_CLAIMS = 2.8
# So does a very narrow one with a few more: any sample has such chance clusters.
_CLUSTER_CLAIMS, _CLUSTER_SPREAD = 12, 0.02
_SAME_LOGLIK = 1e-4


class Flaw(enum.IntEnum):
    """Why a mixture's solve is not a candidate for its best fit."""

    NONE = 0
    REDUNDANT = 1  # a component has no claims, or repeats another
    COLLAPSED = 2
    IMPOSSIBLE = 3


def collapsed_components(bound: BoundModel, solved: Solved) -> np.ndarray:
    """Which components are spikes, or hold too few claims to be estimated."""
    solution = solved.solution
    spread = np.array([sketch.spread for sketch in bound.sketches])
    narrow = solution.log_spread < np.log(_CLUSTER_SPREAD * spread)
    few = (solution.observed > 0.1) & (solution.observed <= np.where(narrow, _CLUSTER_CLAIMS, FEWEST_CLAIMS))
    # With clear space around it, a narrow group that is a good part of a small sample is no accident.
    few &= (solution.observed <= FEWEST_CLAIMS) | (solution.observed < 0.15 * bound.sample.n)
    # A component can also narrow onto claims at the deductible, by running off below it.
    spike = (solution.log_spread < bound.region.log_spread_floor) | (
        narrow & (solution.log_reference < LOG_REFERENCE_FLOOR)
    )
    return np.isfinite(bound.region.log_spread_floor) & (few | spike)


def redundant(bound: BoundModel, solved: Solved) -> np.ndarray:
    """Whether a smaller mixture is the same distribution."""
    layout, solution = bound.layout, solved.solution
    if layout.count == 1:
        return np.zeros(np.shape(solution.status), bool)
    table = layout.table(solution.point / bound.region.reach)[..., 1:]
    distance = np.abs(table[..., None, :, :] - table[..., :, None, :]).max(-1)
    twins = np.triu([[one is other for one in layout.families] for other in layout.families], k=1)
    same = (twins & (distance < 0.01) & (solved.held[..., None, :] == solved.held[..., :, None])).any((-1, -2))
    return (solution.status != Status.CONVERGED) & (same | (solution.observed <= 0.1).any(-1))


def flaws(bound: BoundModel, solved: Solved) -> np.ndarray:
    flaw = np.where(redundant(bound, solved), Flaw.REDUNDANT, Flaw.NONE)
    flaw = np.where(collapsed_components(bound, solved).any(-1), Flaw.COLLAPSED, flaw)
    return np.where(solved.solution.status == Status.IMPOSSIBLE, Flaw.IMPOSSIBLE, flaw)


def distinct_best(bound: BoundModel, solved: Solved) -> tuple[np.ndarray, np.ndarray]:
    """The indices of distinct optima, best first with flawed ones last, and how many solves reached each."""
    flaw, solution = flaws(bound, solved), solved.solution
    tier = (flaw > Flaw.NONE).astype(int) + (flaw == Flaw.IMPOSSIBLE)
    # Between equal likelihoods, a true maximum is preferred to a ridge.
    merit = solution.value + _SAME_LOGLIK / 100 * (solution.status == Status.CONVERGED)
    order = np.lexsort((-merit, tier))
    with np.errstate(invalid="ignore"):
        new = np.r_[True, (np.diff(tier[order]) != 0) | (-np.diff(merit[order]) > _SAME_LOGLIK)]
    return order[new], np.diff(np.flatnonzero(new), append=len(order))


def best_of(bound: BoundModel, solved: Solved) -> Solved:
    return solved.take(distinct_best(bound, solved)[0][0])
