"""The total log-likelihood over merged terms, for reverse-mode gradients in a sampler."""

from typing import Literal, NamedTuple

import numpy as np

from jaxloss.distributions import Amount, Distribution
from jaxloss.likelihood.pointwise import labelled
from jaxloss.likelihood.rows import Chunks
from jaxloss.likelihood.terms import UNLABELLED, Spans, Terms, condensed
from jaxloss.runtime import Real


class Merged(NamedTuple):
    """Terms padded to a few lengths, so that claim sets of similar size share a program."""

    points: Chunks | None
    intervals: Chunks | None


def _padded(spans: Spans, closed: bool, least: int) -> Chunks | None:
    if not (rows := len(spans.count)):
        return None
    grain = max(least, 2 ** (rows.bit_length() - (1 if rows < 2048 else 3)))

    def pad(values: np.ndarray, mode: Literal["edge", "constant"] = "edge") -> np.ndarray:
        return np.pad(values, (0, -rows % grain), mode)

    label = pad(spans.label) if (spans.label != UNLABELLED).any() else None
    return Chunks(
        Amount.of(pad(spans.lower)),
        Amount.of(pad(spans.upper)) if closed else None,
        pad(spans.count, "constant"),
        label,
    )


def merged(terms: Terms, model: Distribution) -> Merged:
    """Prepare the terms for laws of this model's form."""
    points = condensed(terms, model).points
    spans = Spans.join([terms.intervals, terms.windows._replace(count=-terms.windows.count)])
    return Merged(_padded(points, False, 32), _padded(spans, bool((spans.upper < np.inf).any()), 8))


def merged_loglik(law: Distribution, terms: Merged) -> Real:
    """The log-likelihood. It is NaN or -inf where the law rules a claim out."""
    total: Real = 0.0
    if points := terms.points:
        total += labelled(law, points.label, lambda part, at: part._log_density(at), points.lower) @ points.count
    if spans := terms.intervals:
        total += (
            labelled(law, spans.label, lambda part, *ends: part._log_interval(*ends), spans.lower, spans.upper)
            @ spans.count
        )
    return total
