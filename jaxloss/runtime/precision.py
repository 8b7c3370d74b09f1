"""The one place that scopes 64-bit mode, so that importing jaxloss changes no global JAX setting."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxloss.runtime.arrays import Tree


def float64() -> AbstractContextManager[object]:
    """Compute in double precision inside the block. The setting is per thread."""
    return jax.enable_x64(True)


def to_numpy(tree: Tree) -> Tree:
    """Copy to NumPy: outside the scope, arithmetic on JAX's float64 arrays drops to float32."""
    return jax.tree.map(lambda leaf: np.array(leaf)[()], tree)


def namespace(*values: object) -> ModuleType:
    """jax.numpy if any value is a JAX array, otherwise NumPy: for formulas that serve the host and compiled code."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def is_traced(*trees: object) -> bool:
    """Whether any leaf is being traced by a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def under_transformation(*trees: object) -> bool:
    """Whether the caller is inside jit, grad or vmap, even if these values are constants there."""
    return is_traced(trees) or is_traced(jax.device_put(np.float32(0)))


def evaluate(program: Callable[..., Any], *trees: object) -> Any:
    """Run in float64 and return NumPy; under a caller's transformation, follow the caller's precision."""
    if under_transformation(trees):
        return program(*jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), trees))
    with float64():
        return to_numpy(program(*jax.tree.map(lambda leaf: np.asarray(leaf, dtype=np.float64), trees)))
