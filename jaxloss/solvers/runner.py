"""The one batch runner, for restarts, replicates and candidates alike.

A `vmap` over whole solves makes every problem wait for the slowest. Here problems retire as they finish. A solver has
two halves: the compiled pass over the rows, and the small-matrix arithmetic around it, written once for
NumPy and JAX. On an accelerator both go into one compiled loop, whose lanes take the next problem as each finishes. On
a CPU the arithmetic runs in NumPy between passes: it is as fast there, and compiling it would triple the first call.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxloss._parallel import Program, cores, in_threads
from jaxloss._precision import namespace

CAPACITY = 128
# Fewer problems than this are not worth a thread of their own.
_LEAST_PER_THREAD = 12


class Pass(Hashable, Protocol):
    """The compiled half of a solver. Solvers with equal passes share a program."""

    def evaluate(self, rows: Any, query: Any) -> Any:
        """Go over the rows, for one problem."""

    def divide(self, rows: Any, query: Any, most: int) -> list[tuple[Any, Any]]:
        """Split a pass into at most this many shorter ones, where that pays."""

    def combine(self, rows: Any, answers: list[Any]) -> Any:
        """The answer of the whole pass from those of its pieces."""


class Solver(Hashable, Protocol):
    """An iteration over problems stacked along a first axis. A finished state has a non-zero `status`."""

    @property
    def row_pass(self) -> Pass: ...

    def init(self, problems: Any) -> Any: ...

    def query(self, problems: Any, state: Any) -> Any: ...

    def step(self, settings: Any, problems: Any, state: Any, answer: Any) -> Any: ...

    def result(self, state: Any) -> Any: ...


def take(tree: Any, index: Any) -> Any:
    """Index every leaf along its first axis."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def join(*trees: Any) -> Any:
    """Concatenate like trees along their first axis."""
    return trees[0] if len(trees) == 1 else jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


def choose(condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`where` over trees, with one condition for each problem."""
    xp = namespace(condition)
    if xp is np and condition.all():
        return chosen
    return jax.tree.map(lambda a, b: xp.where(condition.reshape(-1, *(1,) * (a.ndim - 1)), a, b), chosen, otherwise)


def _size(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])


def _padded(tree: Any, capacity: int) -> Any:
    def pad(leaf: np.ndarray) -> np.ndarray:
        block = np.empty((capacity, *leaf.shape[1:]), leaf.dtype)
        block[: len(leaf)], block[len(leaf) :] = leaf, leaf[0]
        return block

    return jax.tree.map(pad, tree)


@dataclass(frozen=True)
class Runner:
    """Drives one solver. With `lanes`, the whole loop is compiled and vmapped over that many."""

    solver: Solver
    lanes: int | None = None
    capacity: int = CAPACITY

    def run(self, rows: Any, settings: Any, problems: Any) -> Any:
        """Solve any number of problems on every core. Returns their results, stacked, in NumPy."""
        total = _size(problems)
        workers = max(1, min(cores(), total // _LEAST_PER_THREAD))
        count = workers * -(-total // (workers * self.capacity))
        # Dealing problems out in turn gives each batch its share of the slow ones.
        hands = [np.arange(first, total, count) for first in range(count)]
        results = in_threads(
            lambda hand: self.run_batch(rows, settings, take(problems, hand), cores() // workers), hands, workers
        )
        return take(join(*results), np.argsort(np.concatenate(hands)))

    def run_batch(self, rows: Any, settings: Any, problems: Any, threads: int = 1) -> Any:
        """Solve at most `capacity` problems. Long passes over the rows are shared among `threads`."""
        count = _size(problems)
        if self.lanes is not None:
            results = drain(self, rows, settings, _padded(problems, self.capacity), np.int32(count))
            return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], results)
        state, running = self.solver.init(problems), np.arange(count)
        finished, order = [], []
        while len(running):
            state = self.step(rows, settings, problems, state, threads)
            if (done := state.status != 0).any():
                finished.append(take(self.solver.result(state), done))
                order.append(running[done])
                problems, state, running = take((problems, state, running), ~done)
        return take(join(*finished), np.argsort(np.concatenate(order)))

    def step(self, rows: Any, settings: Any, problems: Any, state: Any, threads: int = 1) -> Any:
        """One step of each problem, from the host."""
        count, row_pass = _size(state), self.solver.row_pass
        with np.errstate(all="ignore"):
            queries = _padded(self.solver.query(problems, state), self.capacity)
            pieces = row_pass.divide(rows, queries, threads)
            answers = in_threads(
                lambda piece: evaluate_each(row_pass, *piece, np.int32(count)).unpack(count), pieces, len(pieces)
            )
            return self.solver.step(settings, problems, state, row_pass.combine(rows, list(answers)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Packed:
    """A tree of answers as one row for each problem: a single buffer is quicker to fill and to fetch."""

    rows: Any
    structure: Any = field(metadata={"static": True})
    shapes: tuple[tuple[int, ...], ...] = field(metadata={"static": True})

    def unpack(self, count: int) -> Any:
        rows, leaves, start = np.asarray(self.rows)[:count], [], 0
        for shape in self.shapes:
            end = start + math.prod(shape)
            leaves.append(rows[:, start:end].reshape(count, *shape))
            start = end
        return jax.tree.unflatten(self.structure, leaves)


def _evaluate_each(row_pass: Pass, rows: Any, queries: Any, count: jax.Array) -> _Packed:
    @jax.jit
    def answer(index: jax.Array) -> Any:
        query = jax.tree.map(
            lambda leaf: jax.lax.dynamic_index_in_dim(leaf, index, keepdims=False, allow_negative_indices=False),
            queries,
        )
        return row_pass.evaluate(rows, query)

    def fill(index: jax.Array, packed: jax.Array) -> jax.Array:
        row = jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(answer(index))])
        return jax.lax.dynamic_update_index_in_dim(packed, row, index, 0, allow_negative_indices=False)

    leaves, structure = jax.tree.flatten(jax.eval_shape(answer, count))
    blank = jnp.zeros((_size(queries), sum(leaf.size for leaf in leaves)))
    return _Packed(jax.lax.fori_loop(jnp.int32(0), count, fill, blank), structure, tuple(leaf.shape for leaf in leaves))


def _drain(runner: Runner, rows: Any, settings: Any, problems: Any, count: jax.Array) -> Any:
    solver = runner.solver

    def in_lanes(index: jax.Array) -> Any:
        return jax.tree.map(lambda leaf: leaf.at[index].get(mode="clip"), problems)

    def advance(carry: Any) -> Any:
        index, waiting, state, results = carry
        current = in_lanes(index)
        answer = jax.vmap(lambda query: solver.row_pass.evaluate(rows, query))(solver.query(current, state))
        state = solver.step(settings, current, state, answer)
        done = (state.status != 0) & (index < count)
        slot = jnp.where(done, index, runner.capacity)
        results = jax.tree.map(lambda old, new: old.at[slot].set(new, mode="drop"), results, solver.result(state))
        index = jnp.where(done, waiting + jnp.cumsum(done, dtype=index.dtype) - 1, index)
        return index, waiting + done.sum(dtype=index.dtype), choose(done, solver.init(in_lanes(index)), state), results

    index = jnp.arange(runner.lanes, dtype=jnp.int32)
    state = solver.init(in_lanes(index))
    blank = jax.tree.map(lambda leaf: jnp.zeros((runner.capacity, *leaf.shape[1:]), leaf.dtype), solver.result(state))
    carry = (index, jnp.int32(len(index)), state, blank)
    return jax.lax.while_loop(lambda carry: (carry[0] < count).any(), advance, carry)[-1]


evaluate_each = Program(_evaluate_each)
drain = Program(_drain)
