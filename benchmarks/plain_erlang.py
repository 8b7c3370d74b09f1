"""Verbelen's search for an Erlang mixture in plain NumPy, for exact claims above one deductible.

It is vectorised over claims and components, merges ties, starts each refit from the last fit, and stops EM at a gain
of 0.001 in log-likelihood. The scale's equation is solved by Newton's method from the last scale.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

TOLERANCE = 1e-3


class Fitted(NamedTuple):
    shape: np.ndarray
    scale: float
    beta: np.ndarray  # weights of the truncated law
    loglik: float
    bic: float


class Losses:
    def __init__(self, loss, deductible):
        self.x, self.count = np.unique(loss, return_counts=True)
        self.log_x, self.n, self.mean, self.deductible = np.log(self.x), len(loss), loss.mean(), deductible

    def reported(self, shape, scale):
        return np.maximum(special.gammaincc(shape, self.deductible / scale), 1e-300)

    def next_scale(self, shape, scale, beta):
        """The scale at which the truncated mixture has the claims' mean."""
        for _ in range(50):
            t = self.deductible / scale
            excess = np.exp(special.xlogy(shape, t) - t - special.gammaln(shape)) / self.reported(shape, scale)
            slope = beta @ (shape + excess * (1 + t - shape - excess))
            last, scale = scale, max(scale - (scale * (beta @ (shape + excess)) - self.mean) / slope, scale / 2)
            if abs(scale - last) < 1e-4 * scale:
                break
        return scale

    def em(self, shape, scale, beta):
        kernel = np.outer(shape - 1, self.log_x) - special.gammaln(shape)[:, None]
        before = -np.inf
        while True:
            joint = kernel + (np.log(beta) - np.log(self.reported(shape, scale)) - shape * np.log(scale))[:, None]
            peak = joint.max(0)
            relative = np.exp(joint - peak)
            total = relative.sum(0)
            loglik = self.count @ (peak + np.log(total)) - self.n * self.mean / scale
            if not loglik > before + TOLERANCE:
                return Fitted(shape, scale, beta, loglik, 2 * len(shape) * np.log(self.n) - 2 * loglik)
            before, beta = loglik, np.maximum(relative @ (self.count / total) / self.n, 1e-12)
            scale = self.next_scale(shape, scale, beta)

    def tijms(self, count, spread):
        shape = spread * np.arange(1.0, count + 1)
        scale = self.x[-1] / shape[-1]
        alpha = np.bincount(np.searchsorted(shape * scale, self.x).clip(max=count - 1), self.count, count)
        beta = (alpha * self.reported(shape, scale))[alpha > 0]
        return self.em(shape[alpha > 0], scale, beta / beta.sum())

    def adjust(self, best):
        """Raise each shape while that helps, last to first, then lower each, first to last; and repeat."""
        one, before = np.eye(len(best.shape)), -np.inf
        while best.loglik > before + TOLERANCE:
            before = best.loglik
            for move in np.r_[one[::-1], -one]:
                while (np.diff(best.shape + move, prepend=0) > 0).all():
                    moved = self.em(best.shape + move, best.scale, best.beta)
                    if not moved.loglik > best.loglik + TOLERANCE:
                        break
                    best = moved
        return best

    def reduce(self, best):
        """Delete the shape of least weight, refit and readjust, while BIC improves."""
        while len(best.shape) > 1:
            kept = np.arange(len(best.shape)) != np.argmin(best.beta / self.reported(best.shape, best.scale))
            smaller = self.adjust(self.em(best.shape[kept], best.scale, best.beta[kept] / best.beta[kept].sum()))
            if not smaller.bic < best.bic:
                break
            best = smaller
        return best


def search(loss, deductible, count=10, spread_factors=range(1, 11)):
    losses = Losses(loss, deductible)
    fits = [losses.reduce(losses.adjust(losses.tijms(count, spread))) for spread in spread_factors]
    return min(fits, key=lambda fit: fit.bic)
