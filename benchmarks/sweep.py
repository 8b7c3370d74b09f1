"""A seeded hunt for wrong maxima and false verdicts: `python -m benchmarks.sweep [listings] [first seed]`.

Each listing is drawn from one family under random terms. It is fitted by that family, by another, and by their special
cases. A fit must reach the likelihood of the truth, of SciPy's searches and of those cases, or say truly why not.
"""

import collections
import re
import sys
import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import jaxloss as jl
from benchmarks.sweep_reference import Rival
from jaxloss.distributions import FAMILIES, Family, Kind

NAMES = sorted(name for name, family in FAMILIES.items() if family._built_in)
# The families that each one holds, or approaches as a limit on any claims.
INSIDE = {
    "gamma": ["exponential"],
    "weibull": ["exponential"],
    "lomax": ["exponential"],
    "gpd": ["exponential"],
    "inverse_gamma": ["inverse_exponential"],
    "inverse_weibull": ["inverse_exponential"],
    "inverse_pareto": ["inverse_exponential"],
    "burr": ["lomax", "loglogistic", "paralogistic", "weibull", "pareto"],
    "inverse_burr": ["inverse_pareto", "loglogistic", "inverse_paralogistic", "inverse_weibull"],
    "generalized_gamma": ["gamma", "weibull", "lognormal"],
    "gb2": ["burr", "inverse_burr", "generalized_gamma", "inverse_gamma"],
}
TOLERANCE = 2e-3
LISTINGS = 800
SHORT = "short of a limit, warned"
FAULTS = ("unwarned shortfall", "false verdict", "wrong log-likelihood")


class Verdict(NamedTuple):
    seed: int
    model: str
    outcome: str
    shortfall: float = 0.0


def _truth(name: str, rng: np.random.Generator) -> Family:
    unit, family = 10 ** rng.uniform(-6, 9), FAMILIES[name]
    if name == "normal":
        return jl.Normal(unit, unit * rng.uniform(0.01, 0.2))
    if name == "gpd":
        return jl.GPD(rng.uniform(-0.6, 1), unit)
    draws = {
        Kind.SHAPE: lambda: np.exp(rng.uniform(-0.9, 0.9 if name == "lognormal" else 1.8)),
        Kind.SCALE: lambda: unit * np.exp(rng.uniform(-1.5, 1.5)),
        Kind.LOG_LOCATION: lambda: np.log(unit),
        Kind.THRESHOLD: lambda: unit,
    }
    return family(**{key: draws[kind]() for key, kind in family.kinds.items()})


def listing(seed: int) -> tuple[Family, jl.Claims]:
    """A law, and 15 to 5,000 of its losses under deductibles, limits, and either bands or rounding."""
    rng = np.random.default_rng([12, seed])
    law, n = _truth(NAMES[seed % len(NAMES)], rng), round(15 * (5000 / 15) ** rng.random())
    hidden = np.full(n, rng.choice([0, 0, 0, 0.1, 0.5, 0.9, 0.99, 0.999]))
    if rng.random() < 0.3:
        hidden += (1 - hidden) * rng.choice([0, 0.2, 0.5], n)
    deductible = np.where(hidden > 0, law.ppf(hidden), 0)
    loss = np.maximum(law.ppf(hidden + (1 - hidden) * rng.random(n)), deductible)
    top = np.quantile(loss, rng.uniform(0.7, 0.99)) if rng.random() < 0.35 else np.inf
    top = np.where(top > deductible, top, np.inf)
    if (form := rng.random()) < 0.2:
        inner = np.quantile(loss, np.sort(rng.uniform(0.03, 0.98, rng.integers(4, 12))))
        edges = np.r_[-np.inf if law.name == "normal" else 0, inner, np.inf]
        band = np.searchsorted(edges, loss).clip(1)
        return law, jl.Claims.from_intervals(np.maximum(edges[band - 1], 0), edges[band], deductible)
    if form < 0.4:
        grain = np.median(loss - deductible) / rng.choice([3, 10, 100])
        loss = deductible + grain * np.maximum(np.round((loss - deductible) / grain), deductible == 0)
    return law, jl.Claims(loss, deductible, max_loss=top)


def _judge(fit: jl.Fit, truth: Family, inside: list[jl.Fit], rng: np.random.Generator) -> tuple[str, float]:
    law, claims = fit.distribution, fit.claims
    assert isinstance(law, Family)
    # Where a tail family starts is a rule, not a search, unless that is inside a band.
    held = {key: getattr(law, key) for key, kind in law.kinds.items() if kind is Kind.THRESHOLD}
    held = {} if law.name == "pareto" and claims.banded and fit.n_params == 2 else held
    rival = Rival(law.name, claims, held)
    own = rival.point(law._given())
    if fit.converged and abs(rival.value(own) - fit.loglik) > TOLERANCE and rival.value(own) > -np.inf:
        return "wrong log-likelihood", rival.value(own) - fit.loglik
    known = [law._given()] + [truth._given()] * (truth.name == law.name and not held)
    points = [*rival.best(known, rng), *map(rival.point, known)]
    if law.name == "gpd" and (claims.upper == held["threshold"]).any():
        # The spike on claims at the threshold is no rival.
        points = [point for point in points if rival.is_strict_maximum(point)] or [own]
    best = max(points, key=rival.value)
    # Far along a ridge the plain formulas can be lucky, so a rival counts only as far as jaxloss's own confirm it.
    value = rival.value(best)
    if value > fit.loglik + TOLERANCE:
        value = min(value, float(jl.loglik(type(law)(**rival.params(best)), claims)))
    others = [other.loglik for other in inside if not other._collapsed]
    if truth.name == law.name and held and all(getattr(truth, key) in (None, at) for key, at in held.items()):
        others.append(float(jl.loglik(truth, claims)))
    shortfall = max([value, *others]) - fit.loglik
    if fit.converged:
        return ("unwarned shortfall" if shortfall > TOLERANCE else "maximum"), shortfall
    if value > max([fit.loglik, *others]) - TOLERANCE:
        # A point below the fit refutes nothing: on a curved ridge it can look like a peak along every straight line.
        peak = rival.climb(best, size=0.05)
        if rival.value(peak) > fit.loglik - 1e-6 and rival.is_strict_maximum(peak):
            return "false verdict", shortfall
    if shortfall <= TOLERANCE or fit._collapsed:
        return "no regular maximum", shortfall
    if "any maximum lies beyond" in fit.warnings[0] and max(others, default=-np.inf) < fit.loglik + TOLERANCE:
        return "beyond the range of a float, and says so", shortfall
    stated = re.search(r"itself is ([\d,.]+) higher", fit.warnings[0])
    explained = stated and float(stated[1].replace(",", "")) > shortfall - TOLERANCE
    return ("below its limit, and says by how much" if explained else SHORT), shortfall


def verdicts(seed: int) -> Iterator[Verdict]:
    """How each fit to one listing fared."""
    (truth, claims), rng = listing(seed), np.random.default_rng([13, seed])
    leading = [truth.name, str(rng.choice(NAMES))]
    fits = {}
    for name in dict.fromkeys([*leading, *(inner for outer in leading for inner in INSIDE.get(outer, []))]):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", jl.FitWarning)
                fits[name] = jl.fit(claims, name)
        except jl.InputError:
            yield Verdict(seed, name, "refused")
    for name, fit in fits.items():
        inside = [fits[inner] for inner in INSIDE.get(name, []) if inner in fits]
        yield Verdict(seed, name, *_judge(fit, truth, inside, rng))


def main(count: int = LISTINGS, first: int = 0) -> int:
    tally, began = collections.Counter[str](), time.process_time()
    for seed in range(first, first + count):
        for verdict in verdicts(seed):
            tally[verdict.outcome] += 1
            if verdict.outcome in (*FAULTS, SHORT):
                print(f"listing {seed}, {verdict.model}: {verdict.outcome} ({verdict.shortfall:.3g})", flush=True)
    print(f"{tally.total():,} fits to {count:,} listings in {time.process_time() - began:,.0f} CPU seconds")
    for outcome in dict.fromkeys([*dict(tally.most_common()), *FAULTS]):
        print(f"{tally[outcome]:8,}  {outcome}")
    return any(tally[fault] for fault in FAULTS)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
