"""The E-step with factors: the coefficients' gradient and Hessian are products of the rows' jets with the designs."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxloss.design import Matrix
from jaxloss.rating.jets import Rated
from jaxloss.rating.plan import CONSTANT, Plan, Query
from jaxloss.rating.rows import Batch, Chunked
from jaxloss.runtime import Array, Real, join, on_host, take, xp

# NumPy takes about this many rows at once, over all problems, so that its arrays stay in the processor's cache.
_ROWS_AT_ONCE, _DENSE_CELLS_AT_ONCE = 24_576, 160_000
_LEAST_CHUNKS_PER_THREAD = 32


class Sums(NamedTuple):
    """Sums over the rows, each times its count. Every array has a first axis over problems."""

    value: Array
    gradient: Array
    blocks: Array  # of the Hessian, in the order of `Plan.pairs`
    scores: Array  # the square of each predictor's score
    # By component: its claims, its exact claims, their log amounts' log-density, and its windows' log-probability.
    components: Array


def batch_sums(plan: Plan, batch: Batch, query: Query) -> Sums:
    jet, shares, evidence, log_windows = Rated(plan, batch, query).loglik()
    problems, rows = shape = len(query.point), len(batch.count)
    matrices = dict(enumerate(batch.matrices)) | {CONSTANT: Matrix(xp.ones((1, rows)))}

    def weighted(terms: list[Real]) -> Array:
        """Shaped (problem * term, row)."""
        stacked = xp.stack([xp.broadcast_to(term, shape) for term in terms], axis=1).reshape(-1, rows)
        stacked *= batch.count
        return stacked

    def total(terms: list[Real]) -> Array:
        return xp.stack([xp.broadcast_to(term, shape) @ batch.count for term in terms], axis=1)

    slopes, gradient = [jet.terms.get((j,), 0.0) for j in range(len(plan.designs))], {}
    for design, members in plan.members.items():
        totals = matrices[design].totals(weighted([slopes[j] for j in members])).reshape(problems, len(members), -1)
        gradient |= {j: totals[:, place] for place, j in enumerate(members)}
    blocks = [
        matrices[left].gram(weighted([jet.terms.get(tuple(sorted(pair)), 0.0) for pair in pairs]), matrices[right])
        for (left, right), pairs in plan.pairs.items()
    ]
    extras: list[Real] = []
    for part, share, log_evidence, log_window in zip(plan.parts, shares, evidence, log_windows, strict=False):
        exact, log_density = 0.0, 0.0
        if batch.amount is not None:
            exact, log_density = share, log_evidence + (batch.amount.log if part.family._of()._positive else 0)
        extras += [share, exact, *(share * xp.maximum(log, -1e300) for log in (log_density, log_window))]
    return Sums(
        total([jet.value])[:, 0],
        xp.concatenate([gradient[j] for j in sorted(gradient)], axis=1),
        xp.concatenate([block.reshape(problems, -1) for block in blocks], axis=1),
        total([slope * slope for slope in slopes]),
        total(extras or [1.0, 0.0, 0.0, 0.0]).reshape(problems, -1, 4),
    )


def _added(first: Sums, second: Sums) -> Sums:
    return Sums._make(one + other for one, other in zip(first, second, strict=True))


@dataclass(frozen=True)
class RatedPass:
    """`batch_sums` compiled, as the batch runner takes it. Threads share out problems, and never rows."""

    plan: Plan

    def evaluate(self, rows: tuple[Chunked, ...], query: Query) -> Sums:
        query = jax.tree.map(lambda leaf: leaf[None], query)
        summarise = jax.jit(lambda chunks, index: batch_sums(self.plan, take(chunks, index), query))
        total = jax.tree.map(xp.zeros_like, jax.eval_shape(summarise, *rows[0]))
        for chunks, used in rows:
            total = jax.lax.fori_loop(
                np.int32(0), used, lambda index, sums, own=chunks: _added(sums, summarise(own, index)), total
            )
        return take(total, 0)

    def threads_worth(self, rows: tuple[Chunked, ...], problems: int) -> int:
        return max(1, problems * sum(int(own.used) for own in rows) // _LEAST_CHUNKS_PER_THREAD)

    def divide(self, rows: tuple[Chunked, ...], query: Query, most: int) -> list[tuple[tuple[Chunked, ...], Query]]:
        return [(rows, query)]


@dataclass(frozen=True)
class HostPass:
    """`batch_sums` in NumPy, which compiles nothing and keeps factors as codes."""

    plan: Plan

    def evaluate_on_host(self, rows: tuple[Batch, ...], queries: Query) -> Sums:
        return functools.reduce(_added, [on_host(self._sums, batch, queries) for batch in rows])

    def _sums(self, batch: Batch, queries: Query) -> Sums:
        widest = max((len(matrix.dense) for matrix in batch.matrices), default=1)
        rows, size = (
            len(batch.count),
            max(1024, min(_ROWS_AT_ONCE // len(self.plan.parts), _DENSE_CELLS_AT_ONCE // widest)),
        )
        if rows <= size:
            firsts = range(0, len(queries.point), size // rows)
            return join(*(batch_sums(self.plan, batch, take(queries, slice(at, at + size // rows))) for at in firsts))
        pieces = [batch.take(slice(start, start + size)) for start in range(0, rows, size)]
        return join(
            *(
                functools.reduce(_added, (batch_sums(self.plan, piece, query) for piece in pieces))
                for query in (take(queries, [index]) for index in range(len(queries.point)))
            )
        )
