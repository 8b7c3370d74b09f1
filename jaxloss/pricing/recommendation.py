"""The one law behind every recommended price, with draws of its uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxloss.basics import amount_text, check_whole, counted, format_number
from jaxloss.claims import Claims, as_claims
from jaxloss.errors import InputError
from jaxloss.pricing.body import Body, body_of, lumps_of
from jaxloss.pricing.counting import basis_text, losses_stood_for
from jaxloss.pricing.index_curve import IndexCurve, fit_index_curve
from jaxloss.pricing.layers import Layer, as_amount
from jaxloss.pricing.life_table import LifeTable, Losses
from jaxloss.pricing.severity import Severity

DRAWS = 2000
_FEWEST_CLAIMS, _FEW_CLAIMS, _FEWEST_AMOUNTS = 10, 30, 3
# A price is withheld if one draw in twenty is this many times dearer, or if this share of the tails has no mean.
_WIDEST_RATIO, _MOST_INFINITE = 1000, 0.25


class Quote(NamedTuple):
    """By layer: the price and the ends of its interval, all NaN where `refusals` holds a reason."""

    price: np.ndarray
    low: np.ndarray
    high: np.ndarray
    refusals: list[str]


@dataclass(frozen=True, repr=False, eq=False)
class Recommendation:
    """The claims' own curve where they are many, and a smoothly changing Pareto index where they are few.

    Attributes:
        claims: What it was made from.
        above: The amount that a loss is taken to exceed.
        warnings: Reasons for doubt, as sentences.
    """

    claims: Claims
    above: float
    warnings: list[str]
    _body: Body
    _curve: IndexCurve

    @cached_property
    def severity(self) -> Severity:
        """The estimate, as one row. No random number goes into it."""
        return self._conditioned(self._whole)

    def draws(self, count: int = DRAWS, seed: int = 0) -> Severity:
        """Equally weighted laws, which differ in their kind of tail, their threshold and their parameters."""
        random = np.random.default_rng(check_whole("seed", seed, 0))
        log_index = self._curve.draw(check_whole("count", count, 1), random)
        return self._conditioned(self._law(self._body.draw(self._smooth_falls(log_index), random), log_index))

    @cached_property
    def weights(self) -> np.ndarray:
        """For each row of the claims, the ground-up losses above `above` that it stands for."""
        return losses_stood_for(self.claims, self.above, self.severity, self._whole)

    @property
    def claims_above(self) -> float:
        """The count that a price is to be multiplied by."""
        return float(self.weights.sum())

    def counts(self, severity: Severity, groups: ArrayLike | None = None) -> np.ndarray:
        """`claims_above` under each law, shaped (law, group), where `groups` numbers the claims' rows from zero."""
        claims = self.claims
        groups = np.zeros(len(claims), dtype=int) if groups is None else np.asarray(groups)
        windows, window = np.unique(
            claims.deductible + 1j * claims.upper_truncation.clip(max=1e300), return_inverse=True
        )
        counts = np.zeros((len(severity), groups.max() + 1))
        # Near windows share one correction to the estimate's weights, so that the work does not grow with the claims.
        stride = -(-len(windows) // 1000)
        kept = windows[::stride]
        chances = [
            np.exp(law.logsf(kept.real, inclusive=True)) - law.sf(kept.imag) for law in (self.severity, severity)
        ]
        totals = np.zeros((len(kept), counts.shape[1]))
        np.add.at(totals, (window // stride, groups), self.weights)
        return np.divide(*chances, out=np.ones(chances[1].shape), where=chances[1] > 0) @ totals

    @property
    def tail_index(self) -> float:
        """The local Pareto index at the largest claims. At 1 or less, a tail that kept it would have no mean."""
        return float(np.exp(self._curve.estimate[self._curve.seen - 1]))

    @property
    def account(self) -> tuple[str, str]:
        """How the price was reached, in two sentences."""
        knots, own = (
            self._body.knots,
            np.flatnonzero((self._body.trust >= 0.5) & (np.diff(self._body.knots) > 0) & (self._body.hazard > 0)),
        )
        tail = f"a Pareto tail whose index changes smoothly, to {self.tail_index:.1f} at the largest claims"
        if len(own):
            first = f"The price follows the claims themselves up to about {format_number(knots[own[-1] + 1], 3)}, and then {tail}."
        else:
            first = f"The price follows {tail}."
        return first, (
            "Tails from Pareto to Weibull are weighed by how well they fit, and the interval allows for that choice, "
            "for the threshold and for chance in the claims."
        )

    def quote(self, layers: Sequence[Layer], level: float, seed: int = 0) -> Quote:
        """Price each layer, or say why the claims cannot."""
        attachment, limit = np.array([(layer.attachment, layer.limit) for layer in layers]).T
        price = self.severity.layer(attachment, limit)[0]
        count = int(np.clip(100 / (1 - level), DRAWS, 10 * DRAWS))
        values = self.draws(count, seed).layer(attachment, limit)
        low, high, dear = np.quantile(values, [(1 - level) / 2, (1 + level) / 2, 0.95], axis=0, method="inverted_cdf")
        at_largest = self._curve.draw(DRAWS, np.random.default_rng(seed))[:, self._curve.seen - 1]
        meanless = np.maximum(np.isinf(values).mean(0), np.isinf(limit) * np.mean(at_largest <= 0))
        high = np.where(meanless > (1 - level) / 2, np.inf, high)
        refusals = [self._refusal(*each) for each in zip(layers, price, dear, meanless, strict=True)]
        refused = np.array([bool(reason) for reason in refusals])
        figures = price, np.minimum(low, price), np.maximum(high, price)
        price, low, high = (np.where(refused, np.nan, figure) for figure in figures)
        return Quote(price, low, high, refusals)

    def _refusal(self, layer: Layer, price: float, dear: float, meanless: float) -> str:
        if meanless > _MOST_INFINITE or price == np.inf:
            return (
                f"The claims cannot support a price for {layer.name}: their tail may have no finite mean (its Pareto "
                f"index is about {self.tail_index:.1f}, and a mean needs more than 1). Give the layer a limit."
            )
        if price == 0 or _WIDEST_RATIO * price < dear < np.inf:
            return (
                f"The claims cannot support a price for {layer.name}: it lies so far beyond them that tails which fit "
                f"them equally well differ more than {_WIDEST_RATIO:,}-fold there. Price it from exposure or market rates."
            )
        return ""

    @cached_property
    def _whole(self) -> Severity:
        """The estimate from the smallest deductible upwards."""
        body, log_index = self._body, self._curve.estimate[None]
        return self._law(body.trust * body.hazard + (1 - body.trust) * self._smooth_falls(log_index), log_index)

    def _smooth_falls(self, log_index: np.ndarray) -> np.ndarray:
        knots = np.maximum(self._body.knots, self._curve.edges[0])
        bins = np.searchsorted(self._curve.edges, knots[:-1], "right") - 1
        return np.exp(log_index)[:, bins] * np.log(knots[1:] / knots[:-1])

    def _law(self, falls: np.ndarray, log_index: np.ndarray) -> Severity:
        depth = np.zeros((len(falls), len(self._body.knots)))
        np.cumsum(falls, axis=1, out=depth[:, 1:])
        return Severity(self._body.knots, depth, np.exp(log_index[:, -1]))

    def _conditioned(self, law: Severity) -> Severity:
        return law if self.above == law.above else law.over(self.above)

    def __repr__(self) -> str:
        return f"<Recommendation {basis_text(self.claims, self.above)}, from {counted(self.claims.n, 'claim')}>"


def recommend(claims: Claims | ArrayLike, above: float | str | None = None) -> Recommendation:
    """Estimate the law of a loss above `above`, by default the smallest deductible.

    Raises:
        InputError: With the reason, if the claims cannot support a price.
    """
    claims = as_claims(claims)
    floor = float(claims.deductible.min())
    above = floor if above is None else as_amount("above", above)
    if above < floor:
        raise InputError(
            f"The claims cannot support a price per claim above {amount_text(above)}: losses below the smallest "
            f"deductible, {amount_text(floor)}, were not recorded. Choose that amount or a larger one."
        )
    losses = Losses.of(claims)
    settled = _check_enough(losses)
    table = LifeTable.of(losses)
    curve = fit_index_curve(losses, table, lumps_of(table))
    return Recommendation(
        claims, above, _doubts(losses, table, settled), body_of(claims, losses, table, curve.edges), curve
    )


def _check_enough(losses: Losses) -> float:
    """The count of claims that are neither nil nor capped, if they are enough."""
    settled = losses.upper < np.inf
    count = float(losses.weight[settled].sum())
    if count < _FEWEST_CLAIMS:
        raise InputError(
            f"The claims cannot support a price: it takes {_FEWEST_CLAIMS} that are above zero and not capped by a "
            f"limit, and there are {format_number(count)}. Add more years, or the claims of a similar portfolio."
        )
    if len(np.unique(np.append(losses.upper[settled], losses.lower[~settled].max(initial=0)))) - 1 < _FEWEST_AMOUNTS:
        raise InputError(
            f"The claims cannot support a price: they have fewer than {_FEWEST_AMOUNTS} different amounts or bands, "
            "which says nothing of a tail. Check that the column holds the losses themselves."
        )
    return count


def _doubts(losses: Losses, table: LifeTable, settled: float) -> list[str]:
    doubts = []
    if settled < _FEW_CLAIMS:
        doubts.append(
            f"The recommended price rests on only {counted(round(settled, 1), 'claim')} above zero and not capped, so "
            "it leans on what is usual for insurance losses."
        )
    if lumps_of(table)[-1] and table.amount[-1] == losses.largest and table.at_risk[-1] < table.stopping[-1] + 0.5:
        doubts.append(
            f"The {amount_text(round(table.stopping[-1], 1))} largest claims are all {amount_text(losses.largest)}. If that is a "
            "policy limit, give it as one: otherwise the recommended price takes larger losses to be very rare."
        )
    if (ceiling := losses.ceiling.max()) < np.inf:
        doubts.append(
            f"No loss above {amount_text(ceiling)} could be recorded. The recommended price and its count of claims "
            "include such losses, by extending the tail."
        )
    return doubts
