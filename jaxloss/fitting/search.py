"""Finding the best maximum: restarts on coarse rows, then the best few polished on all of them."""

import enum

import numpy as np

from jaxloss.distributions.family import Kind
from jaxloss.fitting import checks, starts
from jaxloss.fitting.closed_forms import closed_form
from jaxloss.fitting.ridges import follow_ridge
from jaxloss.fitting.sample import LARGE
from jaxloss.fitting.setup import Setup, Solved, Starts
from jaxloss.solvers.ascent import LOG_REFERENCE_FLOOR, Options, Status
from jaxloss.solvers.protocol import join

EM_STEPS = 8
POLISH = Options()
# Many claims make the standard errors small, so the same relative accuracy needs one pass fewer.
_POLISH_LARGE = Options(decrement=1e-13)
EXPLORE = Options(em_steps=EM_STEPS, max_steps=120, decrement=1e-7)
# A component holding no more claims than this describes those claims, not a subpopulation.
FEWEST_CLAIMS = 2.8
# So does a very narrow one with a few more: any sample has such chance clusters.
_CLUSTER_CLAIMS, _CLUSTER_SPREAD = 12, 0.02
_SAME_LOGLIK = 1e-4
_MAX_ROUNDS = 5
_STEPS_BEFORE_LEAPING = 50


class Flaw(enum.IntEnum):
    """Why a mixture's solve is not a candidate for its best fit."""

    NONE = 0
    REDUNDANT = 1  # a component has no claims, or repeats another
    COLLAPSED = 2
    IMPOSSIBLE = 3


def collapsed_components(setup: Setup, solved: Solved) -> np.ndarray:
    """Which components are spikes, or hold too few claims to be estimated."""
    solution = solved.solution
    spread = np.array([sketch.spread for sketch in setup.sketches])
    narrow = solution.log_spread < np.log(_CLUSTER_SPREAD * spread)
    few = (solution.observed > 0.1) & (solution.observed <= np.where(narrow, _CLUSTER_CLAIMS, FEWEST_CLAIMS))
    # With clear space around it, a narrow group that is a good part of a small sample is no accident.
    few &= (solution.observed <= FEWEST_CLAIMS) | (solution.observed < 0.15 * setup.sample.n)
    # A component can also narrow onto claims at the deductible, by running off below it.
    spike = (solution.log_spread < setup.region.log_spread_floor) | (
        narrow & (solution.log_reference < LOG_REFERENCE_FLOOR)
    )
    return np.isfinite(setup.region.log_spread_floor) & (few | spike)


def redundant(setup: Setup, solved: Solved) -> np.ndarray:
    """Whether a smaller mixture is the same distribution."""
    layout, solution = setup.layout, solved.solution
    if layout.count == 1:
        return np.zeros(np.shape(solution.status), bool)
    table = layout.table(solution.point / setup.region.reach)[..., 1:]
    distance = np.abs(table[..., None, :, :] - table[..., :, None, :]).max(-1)
    twins = np.triu([[one is other for one in layout.families] for other in layout.families], k=1)
    same = (twins & (distance < 0.01) & (solved.held[..., None, :] == solved.held[..., :, None])).any((-1, -2))
    return (solution.status != Status.CONVERGED) & (same | (solution.observed <= 0.1).any(-1))


def flaws(setup: Setup, solved: Solved) -> np.ndarray:
    flaw = np.where(redundant(setup, solved), Flaw.REDUNDANT, Flaw.NONE)
    flaw = np.where(collapsed_components(setup, solved).any(-1), Flaw.COLLAPSED, flaw)
    return np.where(solved.solution.status == Status.IMPOSSIBLE, Flaw.IMPOSSIBLE, flaw)


def distinct_best(setup: Setup, solved: Solved) -> tuple[np.ndarray, np.ndarray]:
    """The indices of distinct optima, best first with flawed ones last, and how many solves reached each."""
    flaw, solution = flaws(setup, solved), solved.solution
    tier = (flaw > Flaw.NONE).astype(int) + (flaw == Flaw.IMPOSSIBLE)
    # Between equal likelihoods, a true maximum is preferred to a ridge.
    merit = solution.value + _SAME_LOGLIK / 100 * (solution.status == Status.CONVERGED)
    order = np.lexsort((-merit, tier))
    with np.errstate(invalid="ignore"):
        new = np.r_[True, (np.diff(tier[order]) != 0) | (-np.diff(merit[order]) > _SAME_LOGLIK)]
    return order[new], np.diff(np.flatnonzero(new), append=len(order))


def best_of(setup: Setup, solved: Solved) -> Solved:
    return solved.take(distinct_best(setup, solved)[0][0])


def _finished(setup: Setup, start: Starts, options: Options) -> Solved:
    """Solve on all rows. A single family that is slow to arrive is on a ridge, and leaps along it."""
    if setup.layout.count > 1:
        return setup.solve(start, options)
    brief = options._replace(max_steps=_STEPS_BEFORE_LEAPING)
    solved = setup.solve(start, brief)
    ends = [solved.take([index]) for index in range(len(solved.held))]
    if (best := solved.take(index := np.argmax(solved.solution.value))).solution.status == Status.STEP_LIMIT:
        further = setup.solve(follow_ridge(setup, best), brief)
        ends[index] = further if further.solution.value[0] >= best.solution.value else setup.solve(best.starts, options)
    return join(*ends)


def _polish(setup: Setup, explored: Solved) -> tuple[Solved, np.ndarray]:
    """Take the leading optima to full accuracy on all rows. The others are dropped only if those are sound."""
    order, reached = distinct_best(setup, explored)
    large = setup.sample.terms.size > LARGE
    batch = 2 if large else 8
    polished = []
    for first in range(0, min(len(order), 3 * batch), batch):
        chosen = order[first : first + batch]
        values = explored.solution.value[chosen]
        if large or setup.layout.count == 1:
            chosen = chosen[: 1 + np.sum(values[1:] > values[0] - 5 - 1e-4 * setup.sample.n)]
        polished.append(_finished(setup, explored.take(chosen).starts, _POLISH_LARGE if large else POLISH))
        reached[first + len(chosen) : first + batch] = 0
        if (flaws(setup, polished[-1]) == Flaw.NONE).any():
            break
    solved = join(*polished)
    return solved, reached[reached > 0][: len(solved.held)]


def _single(setup: Setup) -> tuple[Solved, np.ndarray]:
    if not setup.searched.any() and (estimate := closed_form(setup)):
        return setup.solve(setup.starts(np.ones((1, 1)), setup.tabulate([estimate], 1)), POLISH), np.ones(1, int)
    variants = starts.single_starts(setup)
    options = EXPLORE._replace(em_steps=0, radius=1.0)
    if setup.free.sum() <= 2 and setup.sample.terms.size > LARGE:
        first = setup.solve(Starts(*(column[:1] for column in variants)), options, coarse=True)
        if first.solution.status[0] == Status.CONVERGED:
            return _polish(setup, first)
    return _polish(setup, setup.solve(variants, options, coarse=True))


def _mixture(
    setup: Setup, rng: np.random.Generator, restarts: int, hints: Starts | None
) -> tuple[Solved, np.ndarray, Solved]:
    first = starts.random_starts(setup, rng, restarts)
    explored = setup.solve(first if hints is None else join(hints, first), EXPLORE, coarse=True)
    for _ in range(_MAX_ROUNDS if setup.layout.count - setup.layout.spliced > 1 else 0):
        leaders = explored.take(distinct_best(setup, explored)[0][:3])
        moved = setup.solve(starts.moved_starts(setup, rng, -(-restarts // 3), leaders), EXPLORE, coarse=True)
        explored = join(explored, moved)
        if abs(best_of(setup, explored).solution.value - leaders.solution.value[0]) < 0.01:
            break
    return *_polish(setup, explored), explored


def _uniform_limit(setup: Setup, solved: Solved) -> Solved:
    """A GPD that crawls toward shape -1 ends as the uniform law up to the largest claim: go there."""
    solution, points = solved.solution, setup.sample.terms.points
    if (
        solution.status[0] == Status.CONVERGED
        or solution.point[0, 0] > -0.7
        or not setup.free.all()
        or not len(points.count)
    ):
        return solved
    ceiling = points.lower.max() - solved.held[0, 0]
    corner = solved.starts._replace(point=np.array([[-1, np.log(ceiling) + 1e-12]]))
    there = setup.solve(corner, POLISH._replace(max_steps=0))
    return there if there.solution.value[0] > solution.value[0] else solved


class Search:
    """The distinct optima of one model, best first, with how many starts reached each."""

    def __init__(
        self, setup: Setup, solved: Solved, reached: np.ndarray | None = None, explored: Solved | None = None
    ) -> None:
        order, _ = distinct_best(setup, solved)
        self.setup, self.optima, self.best = setup, solved.take(order), solved.take(order[0])
        if self.best.solution.status == Status.IMPOSSIBLE:
            raise checks.impossible(setup, solved.starts)
        reached = np.ones(len(solved.held), int) if reached is None else reached
        with np.errstate(invalid="ignore"):
            nearest = np.nan_to_num(np.abs(solved.solution.value[:, None] - self.optima.solution.value)).argmin(1)
        self.reached = np.bincount(nearest, reached, len(order)).astype(int)
        tried = solved if explored is None else explored
        self.tried = len(tried.held)
        self.collapses = int((flaws(setup, tried) == Flaw.COLLAPSED).sum())

    @property
    def flaw(self) -> Flaw:
        return Flaw(int(flaws(self.setup, self.best)))


def search(setup: Setup, rng: np.random.Generator, restarts: int | None = None, hints: Starts | None = None) -> Search:
    """Look for the best maximum from the model's own starts, and from `hints`."""
    if setup.layout.count > 1:
        return Search(
            setup, *_mixture(setup, rng, restarts or min(20 * (setup.layout.count - setup.layout.spliced), 64), hints)
        )
    solved, reached = _single(setup)
    if setup.layout.is_kind(Kind.TAIL_INDEX).any():
        return Search(setup, _uniform_limit(setup, solved.take(distinct_best(setup, solved)[0][:1])))
    return Search(setup, solved, reached)


def climb(setup: Setup, start: Starts) -> Search:
    """The maximum that one start leads to."""
    return Search(
        setup, setup.solve(start, POLISH._replace(em_steps=4 * EM_STEPS * (setup.layout.count > 1), max_steps=1000))
    )
