"""Evaluating a small mixture with the program of a larger one, whose spare components have no share.

A search that tries many numbers of components then compiles once, not once for each number.
"""

from typing import Any

import jax

from jaxloss._precision import namespace
from jaxloss.likelihood.layout import ABSENT, Layout
from jaxloss.likelihood.sums import Query

_SIZES = (10, 20, 31)


def padded(layout: Layout) -> Layout:
    """The layout whose program serves this one."""
    first = layout.families[0]
    if not first._shares_scale:
        return layout
    size = next(size for size in _SIZES if size >= layout.count)
    return Layout((first,) * (size - layout.count) + layout.families, layout.spliced)


def pad(query: Query, spare: int) -> Query:
    """Put copies of the first component in front."""
    if not spare:
        return query
    xp = namespace(query.held)

    def extended(values: Any, first: Any) -> Any:
        return xp.concatenate([xp.repeat(first, spare, axis=-1), values], axis=-1)

    return query._replace(
        log_share=extended(query.log_share, xp.full_like(query.log_share[..., :1], ABSENT)),
        coordinates=extended(query.coordinates, query.coordinates[..., :1]),
        held=extended(query.held, query.held[..., :1]),
    )


def unpad(answer: Any, spare: int) -> Any:
    """Drop the spare components from what `row_sums` returned."""
    if not spare:
        return answer

    def own(sums: Any) -> Any:
        if sums is None:
            return None
        problems, count = sums.count.shape
        blocks = sums.missing.reshape(problems, -1, count, sums.missing.shape[-1] // count, count)[
            :, :, spare:, :, spare:
        ]
        kept = jax.tree.map(lambda leaf: leaf[..., spare:], sums._replace(value=None, missing=None))
        return kept._replace(value=sums.value, missing=blocks.reshape(problems, blocks.shape[1] * blocks.shape[2], -1))

    return own(answer[0]), own(answer[1]), jax.tree.map(lambda leaf: leaf[..., spare:, :], answer[2])
