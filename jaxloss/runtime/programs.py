"""Programs that compile once however many threads ask, and that a later run loads from disk."""

import functools
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any

import jax
from jax.tree_util import PyTreeDef

from jaxloss.runtime import cache
from jaxloss.runtime.precision import float64

# On a CPU these halve both the compiling and the running of our many small kernels. Not every XLA knows them all.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
}


def accepted(options: dict[str, Any]) -> dict[str, Any]:
    """Those of the compiler options that this XLA knows."""
    options, probe = dict(options), jax.jit(lambda: None).lower()
    while True:
        try:
            probe.compile(options)
            return options
        except jax.errors.JaxRuntimeError as error:
            if not (refused := [name for name in options if name in str(error)]):
                raise
            del options[refused[0]]


@functools.cache
def compiler_options() -> dict[str, Any]:
    return accepted(_CPU_OPTIONS if jax.default_backend() == "cpu" else {})


def _signature(leaf: Any) -> object:
    """What a trace depends on, several times quicker to find than `jax.typeof`."""
    return (leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)) if hasattr(leaf, "dtype") else type(leaf)


class Program:
    """A function compiled in float64 for each value of its first argument and each shape of the others.

    It is kept on disk too, so the first argument's repr must say all that the function reads of it.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._compiled: dict[Hashable, cache.Entry] = {}
        self._locks: defaultdict[Hashable, threading.Lock] = defaultdict(threading.Lock)

    def __call__(self, static: Hashable, *arguments: object) -> Any:
        with float64():
            leaves, structure = jax.tree.flatten(arguments)
            key = (static, structure, tuple(map(_signature, leaves)))
            if key not in self._compiled:
                with self._locks[key]:
                    if key not in self._compiled:
                        self._compiled[key] = self._compile(static, structure, leaves)
            compiled, results = self._compiled[key]
            return jax.tree.unflatten(results, compiled(*leaves))

    def _compile(self, static: Hashable, structure: PyTreeDef, leaves: list[object]) -> cache.Entry:
        file = cache.entry_for(self.function, static, structure, [*map(_signature, leaves), compiler_options()])
        if file and (entry := cache.read(file)):
            return entry
        found = []

        def flat(*leaves: object) -> list[jax.Array]:
            results, shape = jax.tree.flatten(self.function(static, *jax.tree.unflatten(structure, leaves)))
            found.append(shape)
            return results

        entry = jax.jit(flat).lower(*leaves).compile(compiler_options()), found[0]
        if file:
            cache.write(file, entry)
        return entry
