"""Compiled programs, kept on disk for later processes. A faulty cache costs only time.

`JAXLOSS_CACHE_DIR` moves the folder, and `JAXLOSS_CACHE_MB` limits its size, zero turning it off. Entries are
executable code, so a folder that others can write to is not used.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import platform
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import FunctionType

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled
from jax.tree_util import PyTreeDef
from platformdirs import user_cache_path

from jaxloss.errors import InputError

_DEFAULT_MB = 500
# Libraries whose version says what their code is.
_VERSIONED = {"builtins", "copyreg", "equinox", "jax", "jaxlib", "numpy", "numpyro"}
_ALWAYS_TRACED = {"runtime", "distributions", "likelihood", "solvers"}
Entry = tuple[Compiled, PyTreeDef]


def _size_limit() -> float:
    text = os.environ.get("JAXLOSS_CACHE_MB") or str(_DEFAULT_MB)
    if not text.strip().isdecimal():
        raise InputError(f"JAXLOSS_CACHE_MB must be a whole number of megabytes, or 0 for no cache, not {text!r:.40}.")
    return int(text) * 1e6


def _folder() -> Path | None:
    if not _size_limit() or jax.device_count() > 1:
        return None
    try:
        root = Path(os.environ.get("JAXLOSS_CACHE_DIR") or user_cache_path("jaxloss", appauthor=False)).expanduser()
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder := root / "programs").mkdir(mode=0o700, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return None
    private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return folder if private else None


@functools.cache
def _source_digest(room: str) -> str:
    package = Path(__file__).parents[1]
    files = sorted([*package.glob(f"{room}.py"), *(package / room).rglob("*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class _Modules(pickle.Pickler):
    """Walks a value, to find the module of every class and function in it."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.found: set[str] = set()

    def persistent_id(self, value: object) -> str | None:
        if isinstance(value, type | FunctionType):
            self.found.add(value.__module__)
        return "named" if isinstance(value, type | FunctionType | jax.sharding.Mesh) else None


def _machine() -> list[object]:
    """All but code that a compiled program depends on."""
    processor = getattr(sys.modules.get("numpy._core._multiarray_umath"), "__cpu_features__", None)
    names = ("default_prng_impl", "threefry_partitionable", "default_matmul_precision", "debug_nans", "disable_jit")
    settings = [jax.config.values.get(f"jax_{name}") for name in names]
    device = jax.local_devices()[0]
    hardware = [platform.platform(), processor, device.device_kind, device.client.platform_version]
    return [*hardware, os.environ.get("XLA_FLAGS"), sys.version, jax.__version__, np.__version__, *settings]


def entry_for(function: Callable[..., object], static: object, structure: PyTreeDef, shapes: object) -> Path | None:
    """Where this program is kept. None if it runs code from outside, which could change without our seeing."""
    if not isinstance(function, FunctionType) or function.__closure__ or not (folder := _folder()):
        return None
    walk = _Modules()
    try:
        walk.dump((function, static, _nodes(structure)))
    except Exception:  # what cannot be looked into is not kept
        return None
    packages = {module.split(".")[0] for module in walk.found} - {"jaxloss"}
    described = f"{function.__module__} {function.__qualname__} {function.__code__.co_firstlineno} {static!r}"
    described += f"{_nodes(structure)} {shapes}"
    if packages - _VERSIONED or " at 0x" in described:
        return None
    rooms = _ALWAYS_TRACED | {module.split(".")[1] for module in walk.found if module.startswith("jaxloss.")}
    versions = [getattr(sys.modules[name], "__version__", "") for name in sorted(packages)]
    whole = repr([described, versions, [_source_digest(room) for room in sorted(rooms)], _machine()])
    return folder / hashlib.sha256(whole.encode()).hexdigest()


def _nodes(structure: PyTreeDef) -> list[object]:
    """The type and the static data of every node."""
    return [structure.node_data(), *map(_nodes, structure.children())]


def read(file: Path) -> Entry | None:
    try:
        stored = file.read_bytes()
        if hashlib.sha256(file.name.encode() + stored[32:]).digest() != stored[:32]:
            return None
        if b"lapack_" in stored:
            # JAX binds LAPACK when it lowers a call to it, and a loaded program was lowered elsewhere.
            jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2))
        executable, skeleton = pickle.loads(stored[32:])
        entry = serialize_executable.deserialize_and_load(*executable), jax.tree.structure(skeleton)
    except Exception:  # absent or damaged in any way: it is compiled and written again
        return None
    with contextlib.suppress(OSError):
        file.touch()
    return entry


def write(file: Path, entry: Entry) -> None:
    """Write in one step, then remove the entries that have gone unused for longest until the folder fits."""
    compiled, results = entry
    with contextlib.suppress(Exception):
        body = pickle.dumps((serialize_executable.serialize(compiled), results.unflatten([0] * results.num_leaves)))
        with tempfile.NamedTemporaryFile(dir=file.parent, delete=False) as draft:
            draft.write(hashlib.sha256(file.name.encode() + body).digest() + body)
        Path(draft.name).replace(file)
    with contextlib.suppress(OSError):
        room = _size_limit()
        for status, other in sorted(
            ((own.stat(), own) for own in file.parent.iterdir()), key=lambda own: -own[0].st_mtime
        ):
            if (room := room - status.st_size) < 0:
                other.unlink(missing_ok=True)
