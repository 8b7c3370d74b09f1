"""Whether the predictive year keeps its word, over simulated 12-year histories.

Run `python -m benchmarks.annual_coverage`. NumPy draws the histories and the years that follow them, and SciPy finds
the true expected loss. The exceedance rate is each history's true chance of passing its own 1-in-20, averaged.
"""

import argparse
import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats

import jaxloss as jl
from jaxloss.basics import Table

YEARS, LEVEL, PERIOD, NEXT_YEARS = 12, 0.9, 20, 20_000
THRESHOLD = 1e6


class Truth(NamedTuple):
    """Claims above the threshold, and a layer that about one of them reaches each year."""

    family: str
    law: object
    rate: float
    size: float
    attachment: float
    limit: float
    inflation: float = 0.0

    def years(self, count, random):
        """The year and the amount of each claim, at next year's prices."""
        swing = random.gamma(self.size, 1 / self.size, count) if self.size < math.inf else np.ones(count)
        year = np.repeat(np.arange(count), random.poisson(self.rate * swing))
        return year, self.law.isf(random.random(len(year)) * self.law.sf(THRESHOLD))

    def history(self, random):
        """A fixed reporting threshold, once indexed, is higher in the earlier years."""
        year, amount = self.years(YEARS, random)
        threshold = THRESHOLD * (1 + self.inflation) ** (YEARS - 1 - year)
        seen = amount > threshold
        return jl.Claims(amount[seen], threshold[seen], year=2013 + year[seen])

    def expected(self):
        area = integrate.quad(self.law.sf, self.attachment, self.attachment + self.limit)[0]
        return self.rate * area / self.law.sf(THRESHOLD)

    def next_years(self, random):
        year, amount = self.years(NEXT_YEARS, random)
        return np.bincount(year, np.clip(amount - self.attachment, 0, self.limit), NEXT_YEARS)


TRUTHS = {
    "Pareto, Poisson 8": Truth("pareto", stats.pareto(1.8, scale=THRESHOLD), 8, math.inf, 3e6, 7e6),
    "lognormal, negative binomial 25": Truth("lognormal", stats.lognorm(0.9, scale=8e5), 25, 10, 4e6, 6e6),
    "Pareto, Poisson 20, indexed 6%": Truth("pareto", stats.pareto(2.2, scale=THRESHOLD), 20, math.inf, 4e6, 6e6, 0.06),
}
METHODS = {
    "recommended": lambda claims, family, seed: claims,
    "bootstrap": lambda claims, family, seed: jl.bootstrap(jl.fit(claims, family), 200, seed=seed),
    "posterior": lambda claims, family, seed: jl.posterior(jl.fit(claims, family), method="laplace", seed=seed),
}


def trial(truth, method, following, seed):
    """Whether the interval holds the truth, and the chances of passing the predictive and the plug-in 1-in-20."""
    claims = truth.history(np.random.default_rng([1, seed]))
    severity = METHODS[method](claims, truth.family, seed)
    counts = jl.fit_counts(claims, years=(2013, 2012 + YEARS), severity=severity)
    year = jl.annual(severity, counts, (truth.attachment, truth.limit), seed=seed)
    low, high = year.interval(LEVEL)
    return low <= truth.expected() <= high, *(
        np.mean(following > each.return_level(PERIOD)) for each in (year, year.plug_in)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--histories", type=int, default=400)
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    options, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", jl.FitWarning)
    for method in options.methods:
        for name, truth in TRUTHS.items():
            following = truth.next_years(np.random.default_rng(0))
            results = np.array([trial(truth, method, following, seed) for seed in range(options.histories)], float)
            errors = results.std(0) / math.sqrt(len(results))
            errors[1:] = np.hypot(errors[1:], math.sqrt((PERIOD - 1) / PERIOD**2 / NEXT_YEARS))
            rows.append(
                [
                    method,
                    name,
                    *(f"{mean:.1%} ({error:.1%})" for mean, error in zip(results.mean(0), errors, strict=True)),
                ]
            )
            print(*rows[-1], flush=True)
    columns = [
        "severity",
        "truth",
        f"{LEVEL:.0%} interval covers",
        f"predictive 1-in-{PERIOD} passed",
        "plug-in passed",
    ]
    print(Table(f"{options.histories} histories of {YEARS} years; standard errors in brackets", columns, rows))


if __name__ == "__main__":
    main()
