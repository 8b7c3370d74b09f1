"""Keeping every core busy: threads for independent jobs, and programs that compile once however many ask."""

import os
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np

from jaxloss._precision import float64

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(job: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None) -> Iterator[Result]:
    """Yield job(item) in order. JAX releases the interpreter while it compiles or runs, so threads suffice.

    Only a few jobs run ahead of the reader, which bounds memory and lets Ctrl-C stop the rest.
    """
    workers = workers or cores()
    if workers == 1:
        yield from map(job, items)
        return
    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(job, item))
            if len(pending) > 4 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_blocks(function: Callable[[Any], Any], tree: Any, size: int) -> Any:
    """Apply a function along the first axis, `size` rows at a time, so that one compiled shape serves any length."""
    total = len(jax.tree.leaves(tree)[0])

    def block(leaf: np.ndarray, start: int) -> np.ndarray:
        rows = leaf[start : start + size]
        return rows if len(rows) == size else np.concatenate([rows, np.repeat(rows[:1], size - len(rows), axis=0)])

    results = [function(jax.tree.map(partial(block, start=start), tree)) for start in range(0, total, size)]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:total], *results)


# On a CPU these halve both the compiling and the running of our many small kernels. Not every XLA knows them all.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
}


def _compile(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    options = dict(_CPU_OPTIONS) if jax.default_backend() == "cpu" else {}
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            if not (refused := [name for name in options if name in str(error)]):
                raise
            del options[refused[0]]
            _CPU_OPTIONS.pop(refused[0], None)


class Program:
    """A function compiled in float64 for each value of its first argument and each shape of the others."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.jitted = jax.jit(function, static_argnums=0)
        self._compiled: dict[Hashable, Any] = {}
        self._locks: defaultdict[Hashable, threading.Lock] = defaultdict(threading.Lock)

    def __call__(self, static: Hashable, *arguments: Any) -> Any:
        with float64():
            leaves, structure = jax.tree.flatten(arguments)
            key = (static, structure, tuple(map(jax.typeof, leaves)))
            with self._locks[key]:
                if key not in self._compiled:
                    self._compiled[key] = _compile(self.jitted.lower(static, *arguments))
            return self._compiled[key](*arguments)
