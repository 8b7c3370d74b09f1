"""Serving one model with the compiled program of a more general one, since compiling is most of a small job.

An Erlang mixture is padded with components that have no share, so a search over sizes compiles once. A family that is
a special case of another borrows that one's program, with the extra shapes held at one or tied.
"""

import functools
from dataclasses import dataclass

import jax
import numpy as np

from jaxloss.distributions import FAMILIES
from jaxloss.likelihood.layout import ABSENT, Layout, layout_of, smooth_names
from jaxloss.likelihood.sums import Answer, Query, Sums
from jaxloss.runtime import Array, namespace

_SIZES = (10, 20, 31)


@dataclass(frozen=True)
class Own:
    """A model's own program. The others translate its queries and their answers."""

    program: Layout

    def query(self, query: Query) -> Query:
        return query

    def answer(self, answer: Answer) -> Answer:
        return answer


@dataclass(frozen=True)
class Padded(Own):
    """`spare` copies of the first component stand in front."""

    spare: int

    def query(self, query: Query) -> Query:
        xp = namespace(query.held)

        def extended(values: Array, first: Array) -> Array:
            return xp.concatenate([xp.repeat(first, self.spare, axis=-1), values], axis=-1)

        return query._replace(
            log_share=extended(query.log_share, xp.full_like(query.log_share[..., :1], ABSENT)),
            coordinates=extended(query.coordinates, query.coordinates[..., :1]),
            held=extended(query.held, query.held[..., :1]),
        )

    def _sums(self, sums: Sums) -> Sums:
        (problems, count), own = sums.count.shape, slice(self.spare, None)
        columns = sums.missing.shape[-1] // count
        blocks = sums.missing.reshape(problems, columns, count, columns, count)[:, :, own, :, own]
        kept = jax.tree.map(lambda leaf: leaf[..., own], sums._replace(value=sums.count, missing=None))
        return kept._replace(value=sums.value, missing=blocks.reshape(problems, columns * (count - self.spare), -1))

    def answer(self, answer: Answer) -> Answer:
        points, intervals = (sums and self._sums(sums) for sums in answer[:2])
        return points, intervals, jax.tree.map(lambda leaf: leaf[..., self.spare :, :], answer[2])


@dataclass(frozen=True)
class Borrowed(Own):
    """Each coordinate of the general family is the own coordinate that `sources` names, or zero if that is None."""

    sources: tuple[int | None, ...]

    @functools.cached_property
    def _moving(self) -> tuple[list[int], np.ndarray]:
        """The general coordinates that move, and the matrix that sums them into the own ones."""
        moving = {index: source for index, source in enumerate(self.sources) if source is not None}
        return list(moving), np.eye(max(moving.values()) + 1)[list(moving.values())].T

    def query(self, query: Query) -> Query:
        own = query.coordinates
        rows = [0 * own[:, 0] if source is None else own[:, source] for source in self.sources]
        return query._replace(coordinates=namespace(own).stack(rows, axis=1))

    def _sums(self, sums: Sums) -> Sums:
        moving, gather = self._moving

        def pairs(blocks: Array) -> Array:
            return (gather @ blocks[..., 0][:, moving][:, :, moving] @ gather.T)[..., None]

        extra = sums.extra and (*sums.extra[:2], pairs(sums.extra[2]))
        return sums._replace(
            score=gather @ sums.score[:, moving], outer=pairs(sums.outer), second=pairs(sums.second), extra=extra
        )

    def answer(self, answer: Answer) -> Answer:
        points, intervals = (sums and self._sums(sums) for sums in answer[:2])
        return points, intervals, None


@functools.cache
def serving(layout: Layout, borrow: bool) -> Own:
    """The program for a layout. Borrowing costs a little on every pass, so it is for small jobs."""
    first = layout.families[0]
    if first._shares_scale:
        spare = next(size for size in _SIZES if size >= layout.count) - layout.count
        return Padded(layout_of((first,) * spare + layout.families, layout.spliced), spare)
    if borrow and layout.count == 1 and first._special_case_of:
        name, parameters = first._special_case_of
        general, own = FAMILIES[name], smooth_names(first)
        sources = tuple(own.index(parameters[key]) if key in parameters else None for key in smooth_names(general))
        return Borrowed(layout_of((general,), False), sources)
    return Own(layout)
