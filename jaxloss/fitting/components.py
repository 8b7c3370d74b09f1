"""Choosing the number of components, and putting them in order."""

import numpy as np

from jaxloss.claims.wording import counted
from jaxloss.distributions import Distribution
from jaxloss.fitting import checks, starts
from jaxloss.fitting.criteria import score
from jaxloss.fitting.models import with_count
from jaxloss.fitting.sample import Sample
from jaxloss.fitting.search import POLISH, Flaw, Search, search
from jaxloss.fitting.setup import Setup, Solved, Starts
from jaxloss.fitting.thresholds import profile_scales

MOST_AUTO_COMPONENTS = 8


def best_maximum(setup: Setup, seed: int, restarts: int | None = None, hints: Starts | None = None) -> Search:
    """The whole search for one model with a given number of components."""
    found = search(setup, np.random.default_rng(seed), restarts, hints)
    return profile_scales(found) if setup.searched.any() else found


def _grown(setup: Setup, smaller: Search, seed: int) -> Starts:
    """Starts made of a fit with one component fewer, and a new component somewhere."""
    fresh = starts.random_starts(setup, np.random.default_rng([seed, 1]), 32)
    table, held = setup.layout.table(fresh.point), fresh.held.copy()
    point = smaller.best.solution.point
    table[:, 1:], held[:, 1:] = smaller.setup.layout.table(point), smaller.best.held
    held = np.where(setup.searched, held, setup.held)
    new_share = np.geomspace(0.01, 0.3, len(table))[:, None]
    return setup.starts(np.hstack([new_share, (1 - new_share) * smaller.setup.shares(point)]), table, held)


def choose_count(
    template: Distribution, sample: Sample, criterion: str, seed: int, restarts: int | None
) -> tuple[Search, str]:
    """Add components until two in a row fail to improve the criterion. Collapsed fits are never chosen."""
    part = template._parts()[0][0]
    found: list[Search] = []
    scores: list[float] = []
    for count in range(1, MOST_AUTO_COMPONENTS + 1):
        setup = Setup(with_count(template, count), sample)
        if found and (setup.n_params > sample.distinct or count > np.argmin(scores) + 3):
            break
        checks.check_size(setup)
        found.append(best_maximum(setup, seed, restarts, _grown(setup, found[-1], seed) if found else None))
        sound = found[-1].flaw is Flaw.NONE
        scores.append(score(criterion, found[-1].best.solution.value, setup.n_params, sample.n) if sound else np.inf)
    chosen = int(np.argmin(scores))
    listed = "; ".join(
        f"{k}: {value:,.1f}" if value < np.inf else f"{k}: no regular fit" for k, value in enumerate(scores, 1)
    )
    note = f"{criterion.upper()} chose {counted(chosen + 1, 'component')} ({listed})."
    if chosen + 1 == MOST_AUTO_COMPONENTS:
        note += f" That is the most that auto tries; ask for {part.name}:{MOST_AUTO_COMPONENTS + 1} to go further."
    return found[chosen], note


def median_order(setup: Setup, solved: Solved) -> np.ndarray:
    """The order that sorts components of one family by median, leaving each family in its own places."""
    order = np.arange(setup.layout.count)
    if setup.sample.labels is not None:
        return order
    parts = setup.components(solved.solution.point, solved.held)
    for family in set(setup.layout.families):
        places = np.flatnonzero([own is family for own in setup.layout.families[: len(order) - setup.layout.spliced]])
        if len(places) > 1:
            order[places] = places[
                np.argsort(
                    [parts[k]._given()["shape"] if family._shares_scale else parts[k].ppf(0.5) for k in places],
                    kind="stable",
                )
            ]
    return order


def in_order(setup: Setup, solved: Solved, evaluate: bool = True) -> tuple[Setup, Solved]:
    """The same solve with components ordered by median. `evaluate` also gives its Hessian in the new order."""
    order = median_order(setup, solved)
    if (order == np.arange(len(order))).all():
        return setup, solved
    ordered, old = setup.reordered(order.tolist(), setup.reference != setup.sample.reference), solved.solution
    table, shares = setup.layout.table(old.point)[order], setup.shares(old.point)[order]
    start = ordered.starts(shares[None], table[None], solved.held[order])
    new = old._replace(point=start.point[0], log_reference=old.log_reference[order])
    if evaluate:
        new = (
            ordered.solve(start, POLISH._replace(max_steps=0))
            .take(0)
            .solution._replace(steps=old.steps, status=old.status)
        )
    return ordered, Solved(new, start.held[0])
