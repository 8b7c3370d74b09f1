"""The quick option: a normal approximation at the mode, checked and corrected by importance sampling."""

import jax
import numpy as np

from jaxloss.bayes.target import Mode, Target, potential
from jaxloss.distributions import GPD
from jaxloss.fitting import Model, fit_sample, prepare
from jaxloss.runtime import Program, in_blocks

_LEAST_PROPOSALS = 2000
_BLOCK = 250
_potentials = Program(lambda sites, data, vectors: jax.lax.map(lambda at: potential(sites, data, at), vectors))


# Not arviz.psislw: importing ArviZ 0.23 after NumPyro takes 2 s of CPU time, and this is the quick option.
def _pareto_k(weights: np.ndarray) -> float:
    """The tail index of the importance weights. Above 0.7 their average cannot be trusted."""
    tail = np.sort(weights)[-int(3 * np.sqrt(len(weights))) - 1 :]
    excess = tail[1:] - tail[0]
    if len(np.unique(excess)) < 5:
        return 0.0 if tail[0] > 0 else np.inf
    return float(fit_sample(Model(GPD()), prepare(np.maximum(excess / excess.max(), 1e-100))).params["shape"])


def laplace_draws(target: Target, mode: Mode, count: int, seed: int) -> tuple[np.ndarray, float, float]:
    """Resampled vectors, the Pareto k of the weights, and the effective share of the proposals."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((max(count, _LEAST_PROPOSALS), len(mode.point)))
    vectors = mode.point + z @ mode.root.T
    log_weights = (z**2).sum(1) / 2 - in_blocks(
        lambda block: _potentials(target.sites, target.data, block), vectors, _BLOCK
    )
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    chosen = np.searchsorted(np.cumsum(weights), (rng.random() + np.arange(count)) / count).clip(max=len(z) - 1)
    return vectors[rng.permutation(chosen)], _pareto_k(weights), float(1 / (weights @ weights) / len(z))
