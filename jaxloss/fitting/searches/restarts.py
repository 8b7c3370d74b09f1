"""Finding the best maximum: restarts on coarse rows, then the best few polished on all of them."""

import numpy as np

from jaxloss.distributions import Kind
from jaxloss.fitting.models import checks
from jaxloss.fitting.models.bound import BoundModel
from jaxloss.fitting.models.coordinates import Solved, Starts, starts_from, tabulate
from jaxloss.fitting.models.sample import LARGE
from jaxloss.fitting.searches import starts
from jaxloss.fitting.searches.closed_forms import closed_form
from jaxloss.fitting.searches.flaws import Flaw, best_of, distinct_best, flaws
from jaxloss.fitting.searches.ridges import follow_ridge
from jaxloss.fitting.searches.solving import solve
from jaxloss.runtime import join
from jaxloss.solvers import Options, Status

EM_STEPS = 8
POLISH = Options()
# Many claims make the standard errors small, so the same relative accuracy needs one pass fewer.
_POLISH_LARGE = Options(decrement=1e-13)
EXPLORE = Options(em_steps=EM_STEPS, max_steps=120, decrement=1e-7)
_MAX_ROUNDS = 5
_STEPS_BEFORE_LEAPING = 50


def _finished(bound: BoundModel, start: Starts, options: Options) -> Solved:
    """Solve on all rows. A single family that is slow to arrive is on a ridge, and leaps along it."""
    if bound.layout.count > 1:
        return solve(bound, start, options)
    brief = options._replace(max_steps=_STEPS_BEFORE_LEAPING)
    solved = solve(bound, start, brief)
    ends = [solved.take([index]) for index in range(len(solved.held))]
    if (best := solved.take(index := np.argmax(solved.solution.value))).solution.status == Status.STEP_LIMIT:
        further = solve(bound, follow_ridge(bound, best), brief)
        ends[index] = (
            further if further.solution.value[0] >= best.solution.value else solve(bound, best.starts, options)
        )
    return join(*ends)


def _polish(bound: BoundModel, explored: Solved) -> tuple[Solved, np.ndarray]:
    """Take the leading optima to full accuracy on all rows. The others are dropped only if those are sound."""
    order, reached = distinct_best(bound, explored)
    large = bound.sample.terms.size > LARGE
    batch = 2 if large else 8
    polished = []
    for first in range(0, min(len(order), 3 * batch), batch):
        chosen = order[first : first + batch]
        values = explored.solution.value[chosen]
        if large or bound.layout.count == 1:
            chosen = chosen[: 1 + np.sum(values[1:] > values[0] - 5 - 1e-4 * bound.sample.n)]
        polished.append(_finished(bound, explored.take(chosen).starts, _POLISH_LARGE if large else POLISH))
        reached[first + len(chosen) : first + batch] = 0
        if (flaws(bound, polished[-1]) == Flaw.NONE).any():
            break
    solved = join(*polished)
    return solved, reached[reached > 0][: len(solved.held)]


def _single(bound: BoundModel) -> tuple[Solved, np.ndarray]:
    if not bound.searched.any() and (estimate := closed_form(bound)):
        return solve(bound, starts_from(bound, np.ones((1, 1)), tabulate(bound, [estimate], 1)), POLISH), np.ones(
            1, int
        )
    variants = starts.single_starts(bound)
    options = EXPLORE._replace(em_steps=0, radius=1.0)
    if bound.free.sum() <= 2 and bound.sample.terms.size > LARGE:
        first = solve(bound, Starts(*(column[:1] for column in variants)), options, coarse=True)
        if first.solution.status[0] == Status.CONVERGED:
            return _polish(bound, first)
    return _polish(bound, solve(bound, variants, options, coarse=True))


def _mixture(
    bound: BoundModel, rng: np.random.Generator, restarts: int, hints: Starts | None
) -> tuple[Solved, np.ndarray, Solved]:
    first = starts.random_starts(bound, rng, restarts)
    explored = solve(bound, first if hints is None else join(hints, first), EXPLORE, coarse=True)
    for _ in range(_MAX_ROUNDS if bound.layout.count - bound.layout.spliced > 1 else 0):
        leaders = explored.take(distinct_best(bound, explored)[0][:3])
        moved = solve(bound, starts.moved_starts(bound, rng, -(-restarts // 3), leaders), EXPLORE, coarse=True)
        explored = join(explored, moved)
        if abs(best_of(bound, explored).solution.value - leaders.solution.value[0]) < 0.01:
            break
    return *_polish(bound, explored), explored


def _uniform_limit(bound: BoundModel, solved: Solved) -> Solved:
    """A GPD that crawls toward shape -1 ends as the uniform law up to the largest claim: go there."""
    solution, points = solved.solution, bound.sample.terms.points
    if (
        solution.status[0] == Status.CONVERGED
        or solution.point[0, 0] > -0.7
        or not bound.free.all()
        or not len(points.count)
    ):
        return solved
    ceiling = points.lower.max() - solved.held[0, 0]
    corner = solved.starts._replace(point=np.array([[-1, np.log(ceiling) + 1e-12]]))
    there = solve(bound, corner, POLISH._replace(max_steps=0))
    return there if there.solution.value[0] > solution.value[0] else solved


class Search:
    """The distinct optima of one model, best first, with how many starts reached each."""

    def __init__(
        self, bound: BoundModel, solved: Solved, reached: np.ndarray | None = None, explored: Solved | None = None
    ) -> None:
        order, _ = distinct_best(bound, solved)
        self.bound, self.optima, self.best = bound, solved.take(order), solved.take(order[0])
        if self.best.solution.status == Status.IMPOSSIBLE:
            raise checks.impossible(bound, solved.starts)
        reached = np.ones(len(solved.held), int) if reached is None else reached
        with np.errstate(invalid="ignore"):
            nearest = np.nan_to_num(np.abs(solved.solution.value[:, None] - self.optima.solution.value)).argmin(1)
        self.reached = np.bincount(nearest, reached, len(order)).astype(int)
        tried = solved if explored is None else explored
        self.tried = len(tried.held)
        self.collapses = int((flaws(bound, tried) == Flaw.COLLAPSED).sum())

    @property
    def flaw(self) -> Flaw:
        return Flaw(int(flaws(self.bound, self.best)))


def search(
    bound: BoundModel, rng: np.random.Generator, restarts: int | None = None, hints: Starts | None = None
) -> Search:
    """Look for the best maximum from the model's own starts, and from `hints`."""
    if bound.layout.count > 1:
        return Search(
            bound, *_mixture(bound, rng, restarts or min(20 * (bound.layout.count - bound.layout.spliced), 64), hints)
        )
    solved, reached = _single(bound)
    if bound.layout.is_kind(Kind.TAIL_INDEX).any():
        return Search(bound, _uniform_limit(bound, solved.take(distinct_best(bound, solved)[0][:1])))
    return Search(bound, solved, reached)


def climb(bound: BoundModel, start: Starts) -> Search:
    """The maximum that one start leads to."""
    return Search(
        bound, solve(bound, start, POLISH._replace(em_steps=4 * EM_STEPS * (bound.layout.count > 1), max_steps=1000))
    )
