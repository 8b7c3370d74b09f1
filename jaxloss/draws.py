"""Many plausible distributions, from a bootstrap or a posterior, and intervals for anything computed from them."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxloss._parallel import in_blocks
from jaxloss._precision import float64
from jaxloss._tables import Displayable
from jaxloss.distributions import Distribution
from jaxloss.errors import InputError
from jaxloss.fitting.profiles import check_level
from jaxloss.fitting.uncertainty import flatten

Quantity = str | Callable[[Distribution], Any]
_BLOCK = 128


def quantiles(values: np.ndarray, probabilities: Any) -> np.ndarray:
    """Quantiles along the first axis, the i-th of n values lying at i / (n + 1). Infinite values take part."""
    ordered = np.sort(values, axis=0)
    position = np.clip(np.asarray(probabilities) * (len(values) + 1) - 1, 0, len(values) - 1)
    below, above = ordered[np.floor(position).astype(int)], ordered[np.ceil(position).astype(int)]
    fraction = (position % 1).reshape(-1, *(1,) * (values.ndim - 1))
    with np.errstate(invalid="ignore"):
        between = np.where(
            np.isfinite(above - below), below + fraction * (above - below), np.where(fraction < 0.5, below, above)
        )
    return np.where(np.isnan(ordered[-1]), np.nan, between)


def central_interval(values: np.ndarray, level: float) -> tuple[Any, Any]:
    """The equal-tailed interval of values along the first axis."""
    tail = (1 - check_level(level)) / 2
    low, high = quantiles(values, [tail, 1 - tail])
    return (low, high) if np.ndim(low) else (float(low), float(high))


def evaluate_each(function: Callable[[Distribution], Any], laws: Distribution) -> np.ndarray:
    """function(law) for each law along the first axis: vmapped if it can be traced, otherwise one at a time."""
    try:
        with float64():
            return in_blocks(jax.vmap(lambda law: jax.numpy.asarray(function(law))), laws, _BLOCK)
    except (TypeError, ValueError, AttributeError, NotImplementedError):
        # A real fault in the function shows itself again here, without the tracing around it.
        count = len(jax.tree.leaves(laws)[0])
        return np.array([function(jax.tree.map(lambda leaf, i=i: leaf[i], laws)) for i in range(count)], dtype=float)


class Draws(Displayable):
    """What a bootstrap and a posterior share."""

    def _laws(self) -> Distribution:
        """The distributions that intervals are made from, along a first axis."""
        raise NotImplementedError

    def values(self, quantity: Quantity) -> np.ndarray:
        """One row for each distribution: a function of it, or a parameter such as "sigma" or "sigma[1]"."""
        laws = self._laws()
        if callable(quantity):
            return evaluate_each(quantity, laws)
        named = laws._params() | flatten(laws._params(), 1)
        if not isinstance(quantity, str) or quantity not in named:
            raise InputError(f"Give a function of the distribution or one of {', '.join(named)}, not {quantity!r:.60}.")
        return np.array(named[quantity], dtype=float)

    def interval(self, quantity: Quantity, level: float = 0.95) -> tuple[Any, Any]:
        """The equal-tailed interval, (low, high), for a parameter or for any function of the distribution."""
        check_level(level)
        return central_interval(self.values(quantity), level)
