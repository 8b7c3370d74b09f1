"""How often each kind of 90% bootstrap interval covers the price of a layer that half a claim is expected to reach.

Run `python -m benchmarks.skew`. SciPy draws the claims and finds the true price.
"""

import argparse
import warnings

import numpy as np
from scipy import integrate, stats

import jaxloss as jl
from jaxloss.basics import Table

LEVEL = 0.9
RIVALS = ("lognormal", "weibull", "gamma", "lomax", "loglogistic")
TRUTHS = {"lomax": stats.lomax(2, scale=1000), "lognormal": stats.lognorm(1.5, scale=1000)}
CASES = (("lomax", 60), ("lognormal", 60), ("lomax", 300))
METHODS = ("percentiles", "bias-corrected", "best by BIC", "pooled percentiles", "pooled")


def trial(family: str, n: int, seed: int, replicates: int) -> list[int]:
    """For each method, whether the true price lies below the interval (-1), within it (0) or above it (1)."""
    truth = TRUTHS[family]
    attachment = truth.isf(0.5 / n)
    price = integrate.quad(truth.sf, attachment, 2 * attachment)[0]
    ranking = jl.rank(truth.rvs(n, random_state=np.random.default_rng(seed).spawn(1)[0]), RIVALS)
    known = jl.bootstrap(next(fit for fit in ranking.fits if fit.model == family), replicates, seed=seed)
    best = known if known.fit is ranking.best else jl.bootstrap(ranking.best, replicates, seed=seed)
    pooled = jl.bootstrap(ranking, replicates, seed=seed)
    ends = [
        draws.interval(lambda law: law.layer(attachment, attachment), LEVEL, bias_corrected=corrected)
        for draws, corrected in ((known, False), (known, True), (best, False), (pooled, False), (pooled, True))
    ]
    return [int(price > high) - int(price < low) for low, high in ends]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.skew", description=__doc__)
    parser.add_argument("--trials", type=int, default=300, help="sets of claims for each law")
    parser.add_argument("--replicates", type=int, default=199, help="refits for each interval")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", jl.FitWarning)  # a doubtful trial counts like any other
    rows = []
    for family, n in CASES:
        sides = np.array([trial(family, n, seed, options.replicates) for seed in range(options.trials)]).T
        rows.append([f"{family}, {n}", *(f"{np.mean(own == 0):.0%} ({np.mean(own > 0):.0%})" for own in sides)])
    error = np.sqrt(LEVEL * (1 - LEVEL) / options.trials)
    note = f"In brackets, the share with the truth above the interval. The Monte Carlo error is {error:.1%}."
    print(Table(f"Cover of 90% intervals in {options.trials} trials", ["law, claims", *METHODS], rows, [note]))


if __name__ == "__main__":
    main()
