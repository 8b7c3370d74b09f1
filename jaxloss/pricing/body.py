"""The claims' own survival curve, in short stretches, and how far it is trusted over the smooth one."""

from typing import NamedTuple

import numpy as np

from jaxloss.claims import Claims
from jaxloss.pricing.index_prior import P
from jaxloss.pricing.life_table import LifeTable, Losses

_STRETCH_DEPTH = 0.04
_MOST_ATOMS = 100
_MOST_IN_BANDS = 0.05


class Body(NamedTuple):
    """Stretches between knots. One of no length is an atom.

    Attributes:
        knots: Rising amounts, from the smallest deductible.
        hazard, variance: The fall of the claims' own log survival function over each stretch, and its variance.
        trust: The share of draws in which the stretch takes that fall in place of the smooth curve's.
    """

    knots: np.ndarray
    hazard: np.ndarray
    variance: np.ndarray
    trust: np.ndarray

    def draw(self, smooth: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Each row of smooth falls, with the claims' own below a threshold that is drawn for that row."""
        used = np.flatnonzero((self.trust > 0) & (self.variance > 0))
        own = np.zeros(smooth.shape)
        scale = self.variance[used] / self.hazard[used]
        own[:, used] = random.standard_gamma(self.hazard[used] / scale, (len(smooth), len(used))) * scale
        return np.where(random.random((len(smooth), 1)) < self.trust, own, smooth)


def lumps_of(table: LifeTable) -> np.ndarray:
    """The amounts so heavily tied that no smooth curve should pass through them."""
    return table.ties(6, 0.15)


def body_of(claims: Claims, losses: Losses, table: LifeTable, edges: np.ndarray) -> Body:
    """Cut the amounts into stretches, which end at each of the smooth curve's `edges` too."""
    lumps = lumps_of(table)
    tied = np.flatnonzero(table.ties(3, 0.01))
    tied = tied[np.argsort(-table.hazard[tied], kind="stable")[:_MOST_ATOMS]]
    atom = lumps | np.isin(np.arange(len(lumps)), tied)
    atom[0] |= table.amount[0] == edges[0]
    ends = np.union1d(edges, table.amount[np.union1d(table.every(_STRETCH_DEPTH), np.flatnonzero(atom))])
    knots = np.sort(np.append(ends, table.amount[atom]))
    stretch = np.searchsorted(knots, table.amount) - 1 + atom

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(stretch, values, len(knots) - 1)

    following = np.searchsorted(table.amount, knots[1:])
    at_risk = np.append(table.at_risk, 0)[following]
    trust = np.clip(np.log(np.maximum(at_risk, 1) / P["lo"]) / np.log(P["hi"] / P["lo"]), 0, 1)
    if lumps.any():
        last = np.flatnonzero(lumps)[-1]
        trust[(following <= last) & (at_risk >= table.at_risk[lumps].min())] = 1
    trust[_unobserved(losses, table, knots, at_risk)] = 0
    return _with_floor(Body(knots, total(table.hazard), total(table.variance), trust), claims)


def _unobserved(losses: Losses, table: LifeTable, knots: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """The stretches where the life table misleads: inside bands, where few claims have entered, or under truncation."""
    if (losses.ceiling < np.inf).any():
        return np.ones(len(at_risk), dtype=bool)

    def counts(amounts: np.ndarray, weight: np.ndarray, side: str) -> np.ndarray:
        return np.cumsum(np.bincount(np.searchsorted(knots, amounts, side), weight, len(knots) + 1))[:-2]  # type: ignore[call-overload]

    banded = losses.banded
    low, high, weight = losses.lower[banded], losses.upper[banded], losses.weight[banded]
    straddling = counts(low, weight, "left") - counts(high, weight, "left")
    entering_later = losses.weight.sum() - counts(losses.entry, losses.weight, "left")
    entering_inside = entering_later - np.append(entering_later[1:], 0)
    return (straddling > _MOST_IN_BANDS * at_risk) | ((entering_inside > 0) & (at_risk - entering_inside < 1))


def _with_floor(body: Body, claims: Claims) -> Body:
    """Reach down to the smallest deductible, with an atom for any nil claims."""
    floor, start = float(claims.deductible.min()), body.knots[0]
    knots, hazard, variance = [], [], []
    if nil := claims.weight[claims.upper <= 0].sum():
        paid = max(claims.weight[(claims.upper > 0) & (claims.deductible == 0)].sum(), 0.5)
        knots, hazard, variance = [0.0], [np.log1p(nil / paid)], [nil / (paid * (nil + paid))]
    if floor < start:
        knots, hazard, variance = [*knots, floor], [*hazard, 0], [*variance, 0]
    parts = zip((knots, hazard, variance, np.ones(len(knots))), body, strict=True)
    return Body(*(np.append(first, rest) for first, rest in parts))
