"""Timing one tool on one job, and the simulated claims that several jobs share."""

import resource
import sys
import time
from dataclasses import dataclass

import numpy as np


@dataclass
class Timing:
    """Seconds for the first call (compiling included) and for the best later one, and what was reached."""

    first: float
    warm: float
    reached: float
    peak_mb: float


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(call, reached, repeats=3):
    """Time `call`; `reached` turns its result into a log-likelihood or another score, outside the timing."""
    seconds = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    peak = peak_mb()
    return Timing(seconds[0], min(seconds[1:] or seconds), float(reached(result)), peak)


def policy_terms(n, rng, distinct=False):
    """Deductibles and largest payments: from a short menu, or different for every claim."""
    if distinct:
        return rng.uniform(100, 2500, n), rng.uniform(2e4, 2e5, n)
    return rng.choice([0.0, 250, 500, 1000, 2500], n), rng.choice([25e3, 50e3, 1e5, 25e4, 1e6], n)


def listing(frozen, n, seed=0, distinct=False):
    """Losses above their own deductibles from a frozen SciPy law, with their deductibles and limits."""
    rng = np.random.default_rng(seed)
    deductible, limit = policy_terms(n, rng, distinct)
    return np.maximum(frozen.isf(frozen.sf(deductible) * rng.random(n)), deductible), deductible, limit


FOUR_LOGNORMALS = {"weight": [0.45, 0.3, 0.2, 0.05], "mu": [6.5, 7.8, 9, 11], "sigma": [0.7, 0.4, 0.8, 1.1]}


def four_lognormals(n, rng):
    weight, mu, sigma = map(np.array, FOUR_LOGNORMALS.values())
    component = rng.choice(4, n, p=weight)
    return np.exp(mu[component] + sigma[component] * rng.standard_normal(n))
