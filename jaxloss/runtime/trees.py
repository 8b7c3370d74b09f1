"""Trees whose leaves have a first axis over problems, replicates or draws."""

from typing import Any

import jax
import numpy as np

from jaxloss.runtime.precision import namespace


def size_of(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])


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
