"""Terms laid out for compiled code: chunks that fit the cache, in a few fixed shapes.

Loops run only over the chunks in use, so spare capacity costs no time and claim sets of similar size share a program.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxloss.distributions.amount import Amount
from jaxloss.likelihood.terms import UNLABELLED, Spans, Terms

WHOLE_LINE = (-np.inf, np.inf)
# (capacity, chunk) for points and for intervals; larger sets double the capacity of the last.
_POINT_SHAPES = ((384, 384),)
_INTERVAL_SHAPES = ((1024, 16), (384, 384))
_MOST_SMALL_CHUNKS = 32
_ALIGNMENT = 64


class Chunks(NamedTuple):
    """Rows shaped (chunk, row). Padding has a count of zero, and a window has a negative count."""

    lower: Amount
    upper: Amount | None  # None for exact amounts, or where every interval is open above
    count: Any
    label: Any  # None where no label is known


class Rows(NamedTuple):
    """Everything that the likelihood reads. The first row of each interval chunk is the reference window."""

    points: Chunks | None
    intervals: Chunks | None
    used: Any  # how many chunks of points, and of intervals, hold rows
    log_typical: Any
    log_jacobian: Any  # adding this gives the log-likelihood of the log amounts, which has no unit


def blank(shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """Unfilled memory, aligned so that JAX on a CPU reads it in place. Spare chunks are never touched."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def _shape(rows: int, shapes: tuple[tuple[int, int], ...], reserved: int) -> tuple[int, int]:
    for capacity, chunk in shapes[:-1]:
        if rows <= _MOST_SMALL_CHUNKS * (chunk - reserved):
            return capacity, chunk
    capacity, chunk = shapes[-1]
    while capacity * (chunk - reserved) < rows:
        capacity *= 2
    return capacity, chunk


def _chunks(
    spans: Spans, shape: tuple[int, int], reference: tuple[float, float] | None, *, closed: bool, labelled: bool
) -> tuple[Chunks, int]:
    reserved = int(reference is not None)
    width = shape[1] - reserved
    used = max(1, -(-len(spans.count) // width))

    def lay(values: np.ndarray, first: float, padding: float) -> np.ndarray:
        block = blank(shape, values.dtype)
        whole, rest = divmod(len(values), width)
        block[:whole, reserved:] = values[: whole * width].reshape(whole, width)
        block[whole:used] = padding
        block[whole:used, reserved : reserved + rest] = values[whole * width :]
        block[:used, :reserved] = first
        return block

    def amounts(values: np.ndarray, end: int) -> Amount:
        first = values[0] if reference is None else reference[end]
        x = lay(values, first, first)
        log = blank(shape)
        log[:used] = Amount.of(x[:used]).log
        return Amount(x, log)

    label = lay(spans.label.astype(np.int32), UNLABELLED, UNLABELLED) if labelled else None
    upper = amounts(spans.upper, 1) if closed else None
    return Chunks(amounts(spans.lower, 0), upper, lay(spans.count, 0, 0), label), used


def pack(
    terms: Terms, reference: tuple[float, float], typical: float, *, spliced: bool = False, like: Rows | None = None
) -> Rows:
    """Lay out terms, in the shapes of `like` if it is given. `reference` must contain every claim's window."""
    spans = Spans.join([terms.intervals, terms.windows._replace(count=-terms.windows.count)])
    labelled = any((part.label != UNLABELLED).any() for part in terms)
    points = intervals = None
    used = np.zeros(2, np.int32)
    log_jacobian = np.float64(0)
    if len(terms.points.count):
        fresh = _shape(len(terms.points.count), _POINT_SHAPES, 0)
        shape = like.points.count.shape if like and like.points else fresh
        points, used[0] = _chunks(terms.points, shape, None, closed=False, labelled=labelled)
        log_jacobian = np.sum(
            points.count[: used[0]] * points.lower.log[: used[0]], where=points.lower.x[: used[0]] > 0
        )
    if len(spans.count) or spliced:
        shape = like.intervals.count.shape if like and like.intervals else _shape(len(spans.count), _INTERVAL_SHAPES, 1)
        closed = spliced or bool((spans.upper < np.inf).any())
        intervals, used[1] = _chunks(spans, shape, reference, closed=closed, labelled=labelled)
    return Rows(points, intervals, used, np.log(typical), log_jacobian)
