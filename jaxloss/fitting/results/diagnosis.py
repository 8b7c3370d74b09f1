"""Saying in words why a fit is doubtful."""

import numpy as np

from jaxloss.basics import amount_text
from jaxloss.distributions import GPD, Kind
from jaxloss.fitting.models.bound import BoundModel
from jaxloss.fitting.models.coordinates import Solved, components_at
from jaxloss.fitting.models.sample import Sample
from jaxloss.fitting.results.uncertainty import coordinate_covariance
from jaxloss.fitting.searches.flaws import Flaw, collapsed_components, flaws
from jaxloss.likelihood import smooth_names
from jaxloss.solvers import LOG_REFERENCE_FLOOR, Status

_HEAVY_TIE_SHARE, _HEAVY_TIE_COUNT = 0.1, 5
# A standard error of this many of the solver's longest steps.
_PLATEAU = 20
_NOT_VALID = "The values shown are where the search stopped, and standard errors are not valid."


def _run_off(bound: BoundModel, solved: Solved, k: int) -> dict[str, int]:
    """The free parameters of a component that are far outside any ordinary range, and in which direction."""
    layout, region = bound.layout, bound.region
    offset, reach, free = (
        layout.table(row)[k] for row in (solved.solution.point - region.centre, region.reach, bound.free)
    )
    far = {}
    for j, name in enumerate(smooth_names(layout.families[k]), start=1):
        ordinary = 4.0 if layout.kinds[k, j] is Kind.SHAPE else 2.5 * reach[j]
        if free[j] and abs(offset[j]) > ordinary:
            far[name] = int(np.sign(offset[j]))
    return far


def _no_maximum(bound: BoundModel, solved: Solved) -> str | None:
    parts = components_at(bound, solved.solution.point, solved.held)
    verdict = "may have" if solved.solution.status == Status.STEP_LIMIT else "has"
    for k in np.argsort(solved.solution.log_reference, kind="stable"):
        part, far = parts[k], _run_off(bound, solved, k)
        subject = f"component {k}" if len(parts) > 1 else f"the {part.name}"
        if isinstance(part, GPD) and part.shape < -0.9 and bound.parts[k].shape is None:
            return (
                f"The shape of {subject} reached its bound of -1, a uniform law up to the largest claim, so there is "
                "no regular maximum and standard errors are not valid. The claims bunch under a ceiling: if that is a "
                "policy limit, mark them as censored."
            )
        for (name, direction), limit in part.limits.items():
            if far.get(name) == direction:
                end = "infinity" if direction > 0 else "zero" if part.kinds[name].in_logs else "minus infinity"
                return (
                    f"The likelihood {verdict} no finite maximum: it keeps rising as {name} goes to {end} and the "
                    f"parameters diverge, and {subject} tends to its limit, the {limit}. {_NOT_VALID} Prefer the "
                    "limiting family or another model."
                )
        if far or solved.solution.log_reference[k] < LOG_REFERENCE_FLOOR:
            names, verb = " and ".join(far) or "the parameters", "diverges" if len(far) == 1 else "diverge"
            return (
                f"The likelihood {verdict} no finite maximum: it keeps rising as {names} of {subject} {verb}. "
                f"{_NOT_VALID} Choose a model with fewer parameters, or fix one."
            )
    return None


def _collapse(bound: BoundModel, solved: Solved) -> str:
    k = int(np.argmax(collapsed_components(bound, solved)))
    part, points = components_at(bound, solved.solution.point, solved.held)[k], bound.sample.terms.points
    where = "a single band"
    if len(points.count):
        at = np.argmax(part.logpdf(points.lower) + np.log(points.count))
        tied = f", where {amount_text(points.count[at])} claims are tied" if points.count[at] > 1 else ""
        where = f"the amount {amount_text(points.lower[at])}{tied}"
    return (
        f"No start found a regular maximum: component {k} collapsed onto {where}. Such a spike inflates the "
        "likelihood, so AIC, BIC and standard errors are not valid. Use fewer components, or give rounded amounts as "
        "intervals."
    )


def _on_plateau(bound: BoundModel, solved: Solved) -> bool:
    """Where the gain dies faster than exponentially, Newton's steps shrink as if at a maximum. Its curvature tells."""
    inner = coordinate_covariance(bound, solved)
    reach = bound.region.reach_at(solved.solution.point)
    return inner is None or bool(
        (np.sqrt(np.diag(inner) * min(bound.sample.n, 1)) > _PLATEAU * reach[bound.free]).any()
    )


def doubt(bound: BoundModel, solved: Solved) -> str | None:
    """What is wrong with this solve, if it is not a regular maximum."""
    flaw, status = flaws(bound, solved), solved.solution.status
    if flaw == Flaw.COLLAPSED:
        return _collapse(bound, solved)
    if flaw == Flaw.REDUNDANT:
        return (
            f"The claims do not support {bound.layout.count} components: one is empty or repeats another, so the "
            "parameters are not identified and standard errors are not valid. Use fewer components."
        )
    if status == Status.CONVERGED and not _on_plateau(bound, solved):
        return None
    if reason := _no_maximum(bound, solved):
        return reason
    if status == Status.STEP_LIMIT:
        return (
            f"The search did not converge in {solved.solution.steps:,} steps; there may be no finite maximum. "
            f"{_NOT_VALID} Try another start or a simpler model."
        )
    return (
        "The likelihood has no single finite maximum: it is flat in some direction, so these claims do not determine "
        f"the parameters. {_NOT_VALID} Choose a model with fewer parameters, or fix one."
    )


def heavy_ties(sample: Sample) -> str | None:
    """A warning for mixtures where so many claims share an amount that components crowd around it."""
    points = sample.terms.points
    if not len(points.count) or points.count.max() < max(_HEAVY_TIE_COUNT, _HEAVY_TIE_SHARE * sample.n):
        return None
    # Where every amount is tied, the rows are a frequency table and none is a spike among the rest.
    if points.count.max() < 4 * np.median(points.count):
        return None
    first, *others = (k for k in np.argsort(-points.count)[:3] if points.count[k] >= max(2, points.count.max() / 4))
    also = "".join(f", {amount_text(points.count[k])} at {amount_text(points.lower[k])}" for k in others)
    return (
        f"{amount_text(points.count[first])} of {amount_text(sample.n)} claims are tied at "
        f"{amount_text(points.lower[first])}{also}. A component that collapses onto a tied amount has unbounded "
        "likelihood, so such starts lose to any regular maximum. Narrow components near these amounts describe the "
        "ties rather than a subpopulation."
    )


def light_weights(sample: Sample) -> str | None:
    """A warning for weights that look like shares, since every result reads them as counts."""
    if sample.n >= len(sample.claims) / 2:
        return None
    return (
        f"The weights of {len(sample.claims):,} rows sum to only {sample.n:.6g}. Weights are counts of claims, so "
        "standard errors, BIC and the choice of components assume that few. Rescale them to sum to the number of "
        "claims."
    )
