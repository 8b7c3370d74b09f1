"""Amounts paired with their logarithms, so that a solver takes each logarithm once."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxloss.distributions.special.elementary import tiny


class Amount(NamedTuple):
    """An amount and its logarithm. The logarithm is always finite: it is a stand-in at zero, below and at infinity."""

    x: Any
    log: Any

    @classmethod
    def of(cls, x: Any) -> "Amount":
        """Pair x with its logarithm, in NumPy if x is a NumPy array."""
        xp: Any = np if isinstance(x, np.ndarray) else jnp
        floor = tiny(0.0) if xp is jnp else np.finfo(np.float64).tiny * 16
        return cls(x, xp.log(xp.where(x < floor, floor, xp.where(x == np.inf, 1.0, x))))

    def unless(self, outside: Any, stand_in: Any = 1.0) -> "Amount":
        """Swap in a harmless amount where a formula does not apply, so that derivatives stay finite."""
        return Amount(jnp.where(outside, stand_in, self.x), jnp.where(outside, jnp.log(stand_in), self.log))
