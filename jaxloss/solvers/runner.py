"""The one batch runner, for restarts, replicates and candidates alike.

A `vmap` over whole solves makes every problem wait for the slowest. Here a fixed set of lanes steps together, and a
lane that finishes takes the next problem. Batches of problems go to threads, so that every core works.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxloss._parallel import Program, cores, in_threads


class Solver(Hashable, Protocol):
    """An iteration. `shared` is common to all problems; a finished state must have a non-zero `status`."""

    def init(self, shared: Any, problem: Any) -> Any: ...

    def step(self, shared: Any, problem: Any, state: Any) -> Any: ...

    def result(self, state: Any) -> Any: ...


@dataclass(frozen=True)
class Runner:
    """Runs a solver on up to `capacity` problems at a time, in `lanes` lanes."""

    solver: Solver
    lanes: int
    capacity: int

    def run(self, shared: Any, problems: Any) -> Any:
        """Solve problems stacked along a first axis, on every core. Returns their results, stacked, in NumPy."""
        total = len(jax.tree.leaves(problems)[0])
        workers = min(cores(), -(-total // self.lanes))
        size = -(-total // (workers * -(-total // (workers * self.capacity))))
        batches = [jax.tree.map(lambda leaf, i=i: leaf[i : i + size], problems) for i in range(0, total, size)]
        results = list(in_threads(lambda batch: self.run_batch(shared, batch), batches, workers))
        return results[0] if len(results) == 1 else jax.tree.map(lambda *parts: np.concatenate(parts), *results)

    def run_batch(self, shared: Any, problems: Any) -> Any:
        """Solve at most `capacity` problems on this thread."""
        count = len(jax.tree.leaves(problems)[0])
        padded = jax.tree.map(lambda leaf: np.resize(leaf, (self.capacity, *leaf.shape[1:])), problems)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], drain(self, shared, padded, np.int32(count)))


def _drain(runner: Runner, shared: Any, problems: Any, count: jax.Array) -> Any:
    solver = runner.solver

    def in_lanes(function: Any, index: jax.Array, *states: Any) -> Any:
        chosen = jax.tree.map(lambda leaf: leaf.at[index].get(mode="clip"), problems)
        return jax.vmap(lambda *lane: function(shared, *lane))(chosen, *states)

    def advance(carry: Any) -> Any:
        index, waiting, states, results = carry
        states = in_lanes(solver.step, index, states)
        done = (states.status != 0) & (index < count)
        slot = jnp.where(done, index, runner.capacity)
        finished = jax.vmap(solver.result)(states)
        results = jax.tree.map(lambda all, new: all.at[slot].set(new, mode="drop"), results, finished)
        index = jnp.where(done, waiting + jnp.cumsum(done, dtype=index.dtype) - 1, index)
        states = jax.tree.map(jax.vmap(jnp.where, (0, 0, 0)), _like(done, states), in_lanes(solver.init, index), states)
        return index, waiting + done.sum(dtype=index.dtype), states, results

    index = jnp.arange(runner.lanes, dtype=jnp.int32)
    states = in_lanes(solver.init, index)
    blank = jax.tree.map(
        lambda leaf: jnp.zeros((runner.capacity, *leaf.shape[1:]), leaf.dtype), jax.vmap(solver.result)(states)
    )
    carry = (index, jnp.int32(runner.lanes), states, blank)
    return jax.lax.while_loop(lambda carry: (carry[0] < count).any(), advance, carry)[-1]


def _like(value: Any, tree: Any) -> Any:
    return jax.tree.map(lambda _: value, tree)


drain = Program(_drain)
