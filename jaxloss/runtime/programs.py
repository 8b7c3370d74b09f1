"""Programs that compile once however many threads ask, and that a later run need not even trace."""

import contextlib
import functools
import hashlib
import os
import pickle
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax

from jaxloss.runtime.precision import float64

# On a CPU these halve both the compiling and the running of our many small kernels. Not every XLA knows them all.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
}


class _Traces:
    """Where traced programs are kept, if anywhere. Like JAX's own cache, the folder holds code and must be private."""

    folder: Path | None = None


traces = _Traces()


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


@functools.cache
def _source_digest() -> bytes:
    """Changes with anything that a trace depends on."""
    digest = hashlib.sha256(f"{jax.__version__} {jax.lib.__version__} {jax.default_backend()}".encode())
    package = Path(__file__).parents[1]
    rooms = ("runtime", "distributions", "likelihood", "solvers", "resampling")
    for file in sorted(file for room in rooms for file in (package / room).rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.digest()


def _signature(leaf: Any) -> Any:
    """What a trace depends on, several times quicker to find than `jax.typeof`."""
    return (leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)) if hasattr(leaf, "dtype") else type(leaf)


class Program:
    """A function compiled in float64 for each value of its first argument and each shape of the others.

    JAX's persistent cache saves compiling but not tracing, which is a third of a first call. A `lasting` program, whose
    first argument has a full and stable repr, also keeps its trace in `traces.folder`.
    """

    def __init__(self, function: Callable[..., Any], lasting: bool = False) -> None:
        self.function, self.lasting = function, lasting
        self._compiled: dict[Hashable, tuple[Any, Any]] = {}
        self._locks: defaultdict[Hashable, threading.Lock] = defaultdict(threading.Lock)

    def __call__(self, static: Hashable, *arguments: Any) -> Any:
        with float64():
            leaves, structure = jax.tree.flatten(arguments)
            key = (static, structure, tuple(map(_signature, leaves)))
            if key not in self._compiled:
                with self._locks[key]:
                    if key not in self._compiled:
                        self._compiled[key] = self._compile(key, leaves)
            compiled, results = self._compiled[key]
            return jax.tree.unflatten(results, compiled(*leaves))

    def _compile(self, key: Any, leaves: list[Any]) -> tuple[Any, Any]:
        static, structure, _ = key
        found = []

        @jax.jit
        def flat(*leaves: Any) -> list[Any]:
            results, shape = jax.tree.flatten(self.function(static, *jax.tree.unflatten(structure, leaves)))
            found.append(shape)
            return results

        if not (self.lasting and traces.folder):
            return flat.lower(*leaves).compile(compiler_options()), found[0]
        name = hashlib.sha256(_source_digest() + f"{self.function.__qualname__} {key}".encode()).hexdigest()
        file = traces.folder / f"trace-{name}"
        try:
            exported, results = _read(file)
        except Exception:  # absent or damaged in any way: trace again
            exported, results = jax.export.export(flat)(*leaves), found[0]
            _write(file, exported, results)
        return jax.jit(exported.call).lower(*leaves).compile(compiler_options()), results


def _read(file: Path) -> tuple[Any, Any]:
    stored = file.read_bytes()
    if hashlib.sha256(stored[32:]).digest() != stored[:32]:
        raise ValueError("damaged")
    serialised, skeleton = pickle.loads(stored[32:])
    return jax.export.deserialize(serialised), jax.tree.structure(skeleton)


def _write(file: Path, exported: Any, results: Any) -> None:
    body = pickle.dumps((exported.serialize(), jax.tree.unflatten(results, [0] * results.num_leaves)))
    draft = file.with_name(f"{file.name}.{os.getpid()}.{threading.get_ident()}")
    with contextlib.suppress(OSError):
        draft.write_bytes(hashlib.sha256(body).digest() + body)
        draft.replace(file)
