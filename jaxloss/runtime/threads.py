"""Keeping every core busy, and feeding compiled programs blocks of one size."""

import os
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import jax
import numpy as np

from jaxloss.runtime.hardware import cluster

Item = TypeVar("Item")
Result = TypeVar("Result")

# New threads start slowly, and often on their parent's core. Each pool serves one caller at a time, so calls can nest.
_idle_pools: defaultdict[int, list[ThreadPoolExecutor]] = defaultdict(list)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_pools.clear)


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(job: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None) -> Iterator[Result]:
    """Yield job(item) in order. JAX releases the interpreter while it compiles or runs, so threads suffice.

    Only a few jobs run ahead of the reader, which bounds memory and lets Ctrl-C stop the rest.
    """
    workers = workers or cores()
    # Connected processes must launch their shared programs in one order.
    if workers == 1 or cluster.connected:
        yield from map(job, items)
        return
    try:
        pool = _idle_pools[workers].pop()
    except IndexError:
        pool = ThreadPoolExecutor(workers)
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(job, item))
            if len(pending) > 4 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    _idle_pools[workers].append(pool)


def in_blocks(function: Callable[[Item], Result], tree: Item, size: int, padded: bool = True) -> Result:
    """Apply a function along the first axis, `size` rows at a time. Padded, one compiled shape serves any length."""
    total = len(jax.tree.leaves(tree)[0])

    def block(leaf: np.ndarray, start: int) -> np.ndarray:
        rows = leaf[start : start + size]
        return (
            rows
            if len(rows) == size or not padded
            else np.concatenate([rows, np.repeat(rows[:1], size - len(rows), axis=0)])
        )

    results = [function(jax.tree.map(partial(block, start=start), tree)) for start in range(0, total, size)]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:total], *results)
