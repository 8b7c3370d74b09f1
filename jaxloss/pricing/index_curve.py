"""The posterior of the local Pareto index: a smooth curve through the claims, and on beyond the largest."""

from typing import NamedTuple

import numpy as np

from jaxloss.errors import InputError
from jaxloss.pricing.index_likelihood import IndexLikelihood
from jaxloss.pricing.index_prior import P, index_prior
from jaxloss.pricing.life_table import LifeTable, Losses

_BIN_DEPTH = 0.25
# The depths of the bins beyond the largest claim. The last one's index holds for ever.
_FURTHER = np.array([0.5, 0.5, 0.5, 0.5, 1, 1, 1])
_WIDEST_FURTHER_BIN = 10.0  # in log amount, which keeps the knots finite
_MOST_STEPS, _MOST_HALVINGS, _TOLERANCE = 200, 30, 1e-9


class IndexCurve(NamedTuple):
    """A mixture of normal laws for the log index in each bin, by Laplace's method under each kind of tail.

    Attributes:
        edges: The amount at which each bin starts. The last has no end.
        seen: How many of the bins lie among the claims.
        estimate: The log index that the recommended price uses.
        mean, root, weight: Each kind of tail's posterior mean, a root of its covariance, and its probability.
    """

    edges: np.ndarray
    seen: int
    estimate: np.ndarray
    mean: np.ndarray
    root: np.ndarray
    weight: np.ndarray

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Equally weighted draws of the log index, shaped (draw, bin)."""
        kinds = np.searchsorted(np.cumsum(self.weight)[:-1], (random.permutation(count) + 0.5) / count)
        values = random.standard_normal((count, len(self.edges))) * P["infl"]
        for kind in np.unique(kinds):
            values[kinds == kind] = self.mean[kind] + values[kinds == kind] @ self.root[kind].T
        return values


def fit_index_curve(losses: Losses, table: LifeTable, lumps: np.ndarray) -> IndexCurve:
    """Fit the curve. `lumps` marks the amounts of the table that are too heavily tied to be smoothed."""
    places = table.every(_BIN_DEPTH)
    places = places[table.amount[places] > losses.entry.min()]
    edges = np.append(losses.entry.min(), table.amount[places])
    depth = np.append(0, np.cumsum(table.hazard)[places])
    if losses.largest > edges[-1]:  # censored claims run on past the last exact one
        last = losses.weight[losses.lower > edges[-1]].sum()
        edges, depth = np.append(edges, losses.largest), np.append(depth, depth[-1] + 0.5 / (last + 0.5))
    seen = len(edges) - 1
    depth = np.append(depth, depth[-1] + np.cumsum(_FURTHER))
    lumpy = np.bincount((np.searchsorted(edges, table.amount[lumps]) - 1).clip(0), minlength=len(depth) - 1) > 0
    prior = index_prior((depth[1:] + depth[:-1]) / 2, np.diff(depth), lumpy)

    likelihood = IndexLikelihood.of(losses, edges)
    precision = np.linalg.inv(prior.covariance[:, :seen, :seen])
    start = np.log(np.diff(depth[: seen + 1]) / np.log(edges[1:] / edges[:-1]))
    mode, height, information = _climb(likelihood, prior.mean[:, :seen], precision, start)
    evidence = (
        prior.log_weight
        + height
        + (np.linalg.slogdet(precision)[1] - np.linalg.slogdet(precision + information)[1]) / 2
    )
    weight = np.exp(evidence - evidence.max())
    weight /= weight.sum()

    # The bins beyond the claims follow from the others by the prior's regression.
    carry = prior.covariance[:, :, :seen] @ precision
    inner = np.linalg.inv(precision + information)
    covariance = prior.covariance + carry @ (inner - prior.covariance[:, :seen, :seen]) @ carry.swapaxes(1, 2)
    covariance[:, :seen, :seen] = inner
    # The likelihood of a log rate is skewed, which puts the mean below the mode by this much to first order.
    skew = -_times(inner, information.sum(2) * np.diagonal(inner, axis1=1, axis2=2)) / 2
    modes = prior.mean + _times(carry, mode - prior.mean[:, :seen])
    estimate = weight @ (modes + P["pskew"] * _times(carry, skew))
    further = np.minimum(_FURTHER / np.exp(estimate[seen:]), _WIDEST_FURTHER_BIN)[:-1]
    edges = np.append(edges, edges[-1] * np.exp(np.cumsum(further)))
    root = np.linalg.cholesky(covariance + 1e-12 * np.eye(len(edges)))
    return IndexCurve(edges, seen, estimate, modes + P["skew"] * _times(carry, skew), root, weight)


def _climb(
    likelihood: IndexLikelihood, mean: np.ndarray, precision: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Newton's method under every prior at once: the modes, their log posteriors, and the claims' information."""

    def log_posterior(point: np.ndarray) -> np.ndarray:
        return likelihood.value(point) - np.vecdot(point - mean, _times(precision, point - mean)) / 2

    point = np.tile(start, (len(mean), 1))
    height = log_posterior(point)
    for _ in range(_MOST_STEPS):
        gradient, information = likelihood.slopes(point)
        gradient -= _times(precision, point - mean)
        step = np.linalg.solve(precision + information, gradient[..., None])[..., 0]
        rounding = _TOLERANCE + 1e-13 * np.abs(height)
        if (np.vecdot(gradient, step) < rounding).all():
            return point + step, height, information
        step /= np.maximum(np.abs(step).max(1, keepdims=True) / 2, 1)
        for _ in range(_MOST_HALVINGS):
            trial = log_posterior(point + step)
            if not (worse := ~(trial >= height - rounding)).any():
                break
            step[worse] /= 2
        point, height = point + step, trial
    raise InputError("The claims do not settle the shape of the tail. Check their bands and truncation points.")


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
