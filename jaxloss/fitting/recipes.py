"""Two published recipes, exactly as their authors describe them. The default searches of `fit` do better."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxloss.claims import as_claims
from jaxloss.claims.wording import amount_text
from jaxloss.distributions import ErlangMixture, Mixture, Pareto
from jaxloss.distributions.family import Family, as_parameter
from jaxloss.errors import InputError
from jaxloss.fitting import checks
from jaxloss.fitting.criteria import check_criterion, score
from jaxloss.fitting.driver import announce, check_whole, fit, prepare
from jaxloss.fitting.erlang import ShapeSearch, Trials
from jaxloss.fitting.models import MAX_COMPONENTS, as_model
from jaxloss.fitting.outcome import to_fit
from jaxloss.fitting.result import Fit
from jaxloss.fitting.sample import stand_ins
from jaxloss.fitting.search import POLISH, Search
from jaxloss.fitting.setup import Solved
from jaxloss.likelihood.terms import Spans
from jaxloss.solvers.ascent import Options

_EM = Options(em_steps=10, max_steps=200, decrement=1e-4)
_ADJUST = Options(max_steps=30, decrement=5e-4)
_IMPROVEMENT = 1e-3


def split_estimate(claims: Any, at: float, body: Any = "exponential") -> Mixture:
    """Teodorescu and Vernic's recipe: fit `body` to the claims below `at`, and a Pareto of scale `at` to the rest.

    The weights are the shares of claims on each side. This is no maximum of the likelihood, but a good `start` for one.

    >>> split_estimate([10, 20, 60, 200], at=100)
    Mixture([Exponential(scale=30), Pareto(shape=1.442695041, scale=100)], weight=[0.75, 0.25])
    """
    claims, at, family = as_claims(claims), as_parameter(at), as_model(body).template
    if not isinstance(family, Family) or not isinstance(at, float):
        raise InputError("The recipe needs one amount to split at, and a single family for the claims below it.")
    high = claims.lower >= at
    if (across := ~high & (claims.upper > at)).any():
        raise InputError(
            f"{claims.describe_rows(across)} may lie on either side of {amount_text(at)}. Split elsewhere, or use fit."
        )
    if high.all() or not high.any():
        raise InputError(
            f"All claims lie on one side of {amount_text(at)}. Split between the smallest and the largest."
        )
    share = claims.weight[high].sum() / claims.n
    parts = [fit(claims._take(~high), family).distribution, fit(claims._take(high), Pareto(scale=at)).distribution]
    return Mixture(parts, [1 - share, share])


class _Verbelen(ShapeSearch):
    least_claims = 1e-5

    def converge(self, trials: Trials, options: Options = _EM) -> Solved:
        return self.setup(trials.shapes.shape[1]).solve(self.starts(trials), options)

    def tijms(self, count: int, spread: int) -> Solved:
        """Shapes spread * (1, ..., count) up to the largest claim, weighted by the claims between neighbours."""
        spans = Spans.join(list(self.sample.terms[:2]))
        amounts, shapes = stand_ins(spans), spread * np.arange(1.0, count + 1)
        scale = amounts[np.isfinite(amounts)].max() / shapes[-1]
        cell = np.searchsorted(shapes * scale, amounts).clip(max=count - 1)
        shares = np.bincount(cell, spans.count, count) / self.sample.n
        used, log_scale = shares > 0, np.log([scale])
        return self.converge(Trials(shapes[None, used], log_scale, shares[None, used], log_scale[None]))

    def adjust(self, best: Solved) -> Solved:
        """Raise each shape by one while that helps, last to first, then lower each, first to last; and repeat."""
        count, before = best.held.shape[1], -np.inf
        while best.solution.value[0] > before + _IMPROVEMENT:
            before = best.solution.value[0]
            for move in np.r_[np.eye(count)[::-1], -np.eye(count)]:
                best = self._repeat(best, move)
        return best

    def _repeat(self, best: Solved, move: np.ndarray) -> Solved:
        """Make one move for as long as it helps. Several repeats are solved in a batch, more as they keep helping."""
        repeats = 2
        while True:
            shapes = best.held + np.outer(np.arange(1, repeats + 1), move)
            shapes = shapes[np.cumprod((shapes[:, 0] >= 1) & (np.diff(shapes) > 0).all(1)) > 0]
            if not len(shapes):
                return best
            solved = self.converge(self._varied(self.trials(best), shapes), _ADJUST)
            helped = int(np.cumprod(np.diff(np.r_[best.solution.value, solved.solution.value]) > _IMPROVEMENT).sum())
            best = solved.take([helped - 1]) if helped else best
            if helped < repeats:
                return best
            repeats = 6

    def score(self, solved: Solved, criterion: str) -> float:
        return float(score(criterion, solved.solution.value[0], 2 * solved.held.shape[1], self.sample.n))

    def reduce(self, best: Solved, criterion: str) -> Solved:
        """Delete the shape of least weight, refit and readjust, for as long as the criterion improves."""
        while best.held.shape[1] > 1:
            trials = self.trials(best)
            kept = np.arange(best.held.shape[1]) != np.argmin(np.log(trials.shares) - best.solution.log_reference)
            smaller = self.adjust(
                self.converge(trials._replace(shapes=trials.shapes[:, kept], shares=trials.shares[:, kept]))
            )
            if self.score(smaller, criterion) >= self.score(best, criterion):
                break
            best = smaller
        return best


def tijms_search(
    claims: Any, count: int = 10, spread_factors: Iterable[int] = range(1, 11), criterion: str = "bic"
) -> Fit:
    """Verbelen's search for an Erlang mixture: Tijms' start for each spread factor, shape adjustment, then reduction.

    >>> tijms_search([90, 100, 110, 120, 900, 1000, 1100, 1300], count=3, spread_factors=[4]).model
    'erlang:2'
    """
    count, criterion = check_whole("count", count, 1, MAX_COMPONENTS), check_criterion(criterion)
    spreads = [check_whole("A spread factor", spread, 1) for spread in np.ravel(list(spread_factors))]
    if not spreads:
        raise InputError("No spread factors were given. Pass whole numbers, such as range(1, 11).")
    search = _Verbelen(ErlangMixture(), prepare(claims))
    checks.check_support(search.setup(1))
    checks.check_size(search.setup(count))
    found = [search.reduce(search.adjust(search.tijms(count, spread)), criterion) for spread in spreads]
    spread, best = min(zip(spreads, found, strict=True), key=lambda pair: search.score(pair[1], criterion))
    setup = search.setup(best.held.shape[1])
    result = to_fit(Search(setup, setup.solve(best.starts, POLISH)), 0, [f"Spread factor {spread} did best."])
    announce(result.warnings, result.model)
    return result
