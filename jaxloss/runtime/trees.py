"""Trees whose leaves have a first axis over problems, replicates or draws."""

import jax
import numpy as np

from jaxloss.runtime.arrays import Array, Tree
from jaxloss.runtime.precision import namespace


def size_of(tree: object) -> int:
    return len(jax.tree.leaves(tree)[0])


def take(tree: Tree, index: object) -> Tree:
    """Index every leaf along its first axis."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def join(*trees: Tree) -> Tree:
    """Concatenate like trees along their first axis."""
    return trees[0] if len(trees) == 1 else jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


def choose(condition: Array, chosen: Tree, otherwise: Tree) -> Tree:
    """`where` over trees, with one condition for each problem."""
    xp = namespace(condition)
    if xp is np and condition.all():
        return chosen
    return jax.tree.map(lambda a, b: xp.where(condition.reshape(-1, *(1,) * (a.ndim - 1)), a, b), chosen, otherwise)
