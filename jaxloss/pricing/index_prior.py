"""What is assumed of the local Pareto index, -d log sf / d log x, before the claims are seen.

Its logarithm is a Gaussian process in the depth, -log sf, so nothing depends on the currency. A Pareto tail keeps its
index; a lognormal's grows about as the root of the depth, and a Weibull's in proportion to it.
"""

import itertools
from typing import NamedTuple

import numpy as np

P = dict(
    level=0.7,
    level_sd=0.45,
    ref=4.0,
    off=0.3,
    growth=((0.0, 0.1, 0.25), (0.45, 0.3, 0.75)),
    rough=((0.1, 0.5), (0.25, 0.4), (0.7, 0.1)),
    body=0.3,
    nug=0.05,
    bnug=0.3,
    wide=0.1,
    lo=40,
    hi=300,
    skew=1.0,
    pskew=0.0,
    infl=1.0,
)


class Prior(NamedTuple):
    """A mixture of normal laws for the log index in each bin, one for each kind of tail."""

    mean: np.ndarray
    covariance: np.ndarray
    log_weight: np.ndarray


def index_prior(depth: np.ndarray, width: np.ndarray, lumpy: np.ndarray) -> Prior:
    """The prior for bins of these middle depths and widths in depth. A `lumpy` bin says nothing of its neighbours."""
    trend = np.log((depth + P["off"]) / (P["ref"] + P["off"]))
    walk = _brownian(depth - P["ref"])
    body = P["body"] * _brownian(1 / (P["ref"] + 0.3) - 1 / (depth + 0.3))
    scatter = np.diag(
        (P["nug"] ** 2 + P["bnug"] ** 2 * np.exp(-2 * depth)) * 0.25 / np.maximum(width, 0.05) + 4 * lumpy
    )
    means, covariances, weights = [], [], []
    for (spread, a), (growth, doubt, b), (roughness, c) in itertools.product(
        ((P["level_sd"], 1 - P["wide"]), (2.0, P["wide"])), P["growth"], P["rough"]
    ):
        means.append(P["level"] + growth * trend)
        covariances.append(spread**2 + doubt**2 * np.outer(trend, trend) + roughness**2 * walk + body + scatter)
        weights.append(a * b * c)
    return Prior(np.array(means), np.array(covariances), np.log(weights))


def _brownian(time: np.ndarray) -> np.ndarray:
    """The covariance of a random walk that runs both ways from time zero."""
    return (np.abs(time)[:, None] + np.abs(time) - np.abs(time[:, None] - time)) / 2
