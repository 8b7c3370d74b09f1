"""What the annotations of numerical code mean."""

from typing import TypeAlias, TypeVar

import jax
import numpy as np

# Of either library, and possibly traced.
Array: TypeAlias = np.ndarray | jax.Array
# One number or an array of them.
Real: TypeAlias = Array | float
# Nested tuples, dicts and laws with arrays as leaves. A function of a tree returns one of the same kind.
Tree = TypeVar("Tree")
# An array of the library that the argument came from.
Same = TypeVar("Same", bound=Array)
