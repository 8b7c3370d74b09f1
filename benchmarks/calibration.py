"""How often the tests reject a true model, and how often intervals cover a true price.

Run `python -m benchmarks.calibration`. NumPy draws the claims and SciPy finds the true price.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats

import jaxloss as jl
from jaxloss.basics.tables import Table

SIZE, LEVEL = 0.05, 0.90
DEDUCTIBLES, LIMITS = (0, 250, 500, 1000), (20_000, 50_000, np.inf)
ATTACHMENT, WIDTH, ABOVE = 10_000, 20_000, 1000
TESTS, KINDS = ("ks", "cvm", "ad", "chi2"), ("parametric", "resample")


class Truth(NamedTuple):
    """A lognormal or a mixture of them, and how many of its claims a trial sees."""

    model: str
    weight: tuple[float, ...]
    mu: tuple[float, ...]
    sigma: tuple[float, ...]
    n: int

    def claims(self, rng: np.random.Generator) -> jl.Claims:
        """Each policy's loss is redrawn until it exceeds that policy's deductible."""
        deductible, loss = rng.choice(DEDUCTIBLES, self.n), np.zeros(self.n)
        while (unseen := loss <= deductible).any():
            component = rng.choice(len(self.weight), unseen.sum(), p=self.weight)
            loss[unseen] = rng.lognormal(np.take(self.mu, component), np.take(self.sigma, component))
        return jl.Claims(loss, deductible, limit=rng.choice(LIMITS, self.n))

    def price(self) -> float:
        def survival(x: float) -> float:
            return float(stats.norm.sf(np.log(x), self.mu, self.sigma) @ self.weight)

        return float(integrate.quad(survival, ATTACHMENT, ATTACHMENT + WIDTH)[0] / survival(ABOVE))


TRUTHS = (
    Truth("lognormal", (1.0,), (8.0,), (1.4,), 200),
    Truth("lognormal:2", (0.65, 0.35), (7.0, 9.5), (0.6, 0.8), 300),
)


def trial(truth: Truth, seed: int, replicates: int) -> dict[str, bool]:
    """Whether each test rejected, and whether each kind of interval covered."""
    # Spawning keeps the claims independent of the replicates, which use the same seed.
    claims = truth.claims(np.random.default_rng(seed).spawn(1)[0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.FitWarning)  # a doubtful trial counts like any other
        fit = jl.fit(claims, truth.model)
        pvalues = jl.goodness_of_fit(fit, replicates, seed).pvalue
        events, price = {test: pvalues[test] <= SIZE for test in TESTS}, truth.price()
        for kind in KINDS:
            boot = jl.bootstrap(fit, replicates, kind, seed)
            low, high = boot.interval(lambda law: law.layer(ATTACHMENT, WIDTH, ABOVE), LEVEL)
            events[kind] = low <= price <= high
    return events


def rates(truth: Truth, trials: int, replicates: int = 99, seed: int = 0) -> dict[str, float]:
    """The share of trials with each event. With 19, 39, 59, ... replicates, 5% of the ranks is a whole number."""
    events = [trial(truth, seed * trials + index, replicates) for index in range(trials)]
    return {name: float(np.mean([each[name] for each in events])) for name in events[0]}


def table(truth: Truth, measured: dict[str, float], trials: int) -> Table:
    rows = []
    for name, rate in measured.items():
        event, target = (f"{name} rejects", SIZE) if name in TESTS else (f"{name} interval covers", LEVEL)
        error = np.sqrt(target * (1 - target) / trials)
        mark = "off by over two errors" if abs(rate - target) > 2 * error else ""
        rows.append([event, f"{target:.0%}", f"{rate:.1%}", f"{error:.1%}", mark])
    title = f"{truth.model}: {trials:,} trials of {truth.n} claims"
    return Table(title, ["event", "target", "measured", "Monte Carlo error", ""], rows)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("--trials", type=int, default=500, help="sets of claims for each model")
    parser.add_argument("--replicates", type=int, default=99, help="refits for each test and each interval")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    if min(options.trials, options.replicates) < 1 or options.seed < 0:
        parser.error("--trials and --replicates must be at least 1, and --seed at least 0")
    for truth in TRUTHS:
        measured = rates(truth, options.trials, options.replicates, options.seed)
        print(table(truth, measured, options.trials), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
