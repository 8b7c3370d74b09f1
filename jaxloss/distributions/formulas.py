"""The few formulas that a distribution supplies, and what follows from them for any amount."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxloss.distributions.amount import Amount
from jaxloss.distributions.arguments import as_array, common_shape
from jaxloss.distributions.compiling import quickly_compiled
from jaxloss.distributions.layers import layer_by_quadrature, moment_by_quadrature, shortfall_by_quadrature
from jaxloss.distributions.quadrature import log_reach
from jaxloss.distributions.quantiles import search_quantile
from jaxloss.distributions.special.elementary import log1mexp, logaddexp
from jaxloss.errors import InputError
from jaxloss.runtime import Array, Real, evaluate, namespace, under_transformation

# Below this relative probability an interval is so narrow that its midpoint density beats a difference of tails.
_NARROW = 1e-6


class Formulas(eqx.Module):
    """The part of `Distribution` that numerical code calls: nothing here checks or converts its arguments."""

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> object:
            # Equinox makes a pytree of each bound method. Inner ones need none, and it is a tenth of a small fit.
            inner = name[:1] == "_" or name.endswith("_formula")
            return object.__getattribute__(self, name) if inner else super().__getattribute__(name)

    # What a distribution supplies. Amounts are strictly inside (0, inf), or any finite amount if not `_positive`.

    def logpdf_formula(self, at: Amount) -> Array:
        """The log of the density."""
        raise NotImplementedError

    def log_tails_formula(self, at: Amount) -> tuple[Array, Array]:
        """(logcdf, logsf), each accurate in its own tail."""
        raise NotImplementedError

    def moment_formula(self, k: float) -> Array:
        """E[X ** k], or `inf`."""
        return moment_by_quadrature(self, k)

    def typical(self) -> Real:
        """An amount somewhere in the body, from which searches and quadratures set out."""
        return jnp.ones(())

    def _support(self) -> tuple[Real, Real]:
        return (0.0 if self._positive else -math.inf), math.inf

    def quantile_formula(self, log_p: Array, log_q: Array) -> Array:
        """The amount with log-probability log_p below it and log_q above."""
        return search_quantile(self, log_p - log_q)

    def _layer(self, start: Array, width: Array, above: Array) -> tuple[Array, Array]:
        """logsf(above), and E[min((X - start)+, width) | X > above], for above <= start."""
        return layer_by_quadrature(self, start, width, above)

    def _shortfall(self, level: Array) -> Array:
        """E[(level - X)+], for a level of zero or less."""
        return jnp.zeros_like(level) if self._positive else shortfall_by_quadrature(self, level)

    def _far_tail(self) -> tuple[Real, Real | None]:
        """A log amount past which survival is a power law, and its index: `inf` if negligible, None to measure it."""
        return 0.4 * log_reach(), None

    def _unset(self) -> list[str]:
        raise NotImplementedError

    @property
    def _positive(self) -> bool:
        return True

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(np.shape(leaf) for leaf in jax.tree.leaves(self)))

    # What follows from those, for any amount.

    def _log_density(self, at: Amount) -> Array:
        outside = jnp.isinf(at.x) | (self._positive & (at.x < 0))
        return jnp.where(outside, -jnp.inf, self.logpdf_formula(at.unless(outside)))

    def _log_tails(self, at: Amount) -> tuple[Array, Array]:
        """(logcdf, logsf)."""
        below, above = at.x <= (0 if self._positive else -jnp.inf), at.x == jnp.inf
        logcdf, logsf = self.log_tails_formula(at.unless(below | above))
        return (
            jnp.where(below, -jnp.inf, jnp.where(above, 0, logcdf)),
            jnp.where(below, 0, jnp.where(above, -jnp.inf, logsf)),
        )

    def _log_interval(self, lower: Amount, upper: Amount | None) -> Array:
        """log P(lower < X <= upper), as a difference in the smaller tail. No upper end means infinity."""
        if upper is None:
            return self._log_tails(lower)[1]
        shape = jnp.broadcast_shapes(self._batch_shape, jnp.shape(lower.x), jnp.shape(upper.x))
        ends = jax.tree.map(
            lambda a, b: jnp.stack([jnp.broadcast_to(a, shape), jnp.broadcast_to(b, shape)]), lower, upper
        )
        logcdf, logsf = self._log_tails(ends)
        from_below = logcdf[1] < logsf[0]
        whole, part = jnp.where(from_below, logcdf[1], logsf[0]), jnp.where(from_below, logcdf[0], logsf[1])
        empty = (whole == -jnp.inf) | (upper.x <= lower.x)
        gap = jnp.where(empty, -1, part - jnp.where(empty, 0, whole))
        width = jnp.subtract(upper.x, lower.x)
        narrow = (gap > -_NARROW) & (width < 100 * _NARROW * jnp.abs(lower.x))
        middle = Amount.of(jnp.where(narrow, lower.x + width / 2, 1))
        by_density = self.logpdf_formula(middle) + jnp.log(jnp.where(narrow, width, 1))
        return jnp.where(empty, -jnp.inf, jnp.where(narrow, by_density, whole + log1mexp(jnp.where(narrow, -1, gap))))

    def _quantile(self, log_p: Array, log_q: Array) -> Array:
        """The amount with log-probability log_p below it and log_q above."""
        low, high = self._support()
        first, last = log_p == -jnp.inf, log_q == -jnp.inf
        inner = self.quantile_formula(jnp.where(first | last, -1, log_p), jnp.where(first | last, -1, log_q))
        return jnp.where(first, low, jnp.where(last, high, inner))

    def _draw(self, position: Array, choice: Array, lower: Amount | None, upper: Amount | None) -> Array:
        """Turn uniforms into losses between lower and upper, if there are ends. Only a mixture uses `choice`."""
        if lower is None:
            return self._quantile(jnp.log(position), jnp.log1p(-position))
        log_inside = self._log_interval(lower, upper)
        log_p = logaddexp(self._log_tails(lower)[0], jnp.log(position) + log_inside)
        log_q: Array = jnp.log1p(-position) + log_inside
        if upper is not None:
            log_q = logaddexp(self._log_tails(upper)[1], log_q)
        draws = jnp.clip(self._quantile(log_p, log_q), lower.x, None if upper is None else upper.x)
        return jnp.where(log_inside == -jnp.inf, jnp.nan, draws)

    def _require_set(self) -> None:
        if unset := self._unset():
            raise InputError(f"{self!r} is a model: {', '.join(unset)} not set. Give every parameter, or fit it first.")

    def _run(self, program: Callable[..., object], *arguments: ArrayLike, costly: bool = False) -> np.ndarray:
        """Call a jitted, elementwise program on this law. A costly one is padded less."""
        self._require_set()
        arrays = [as_array(argument) for argument in arguments]
        shape = common_shape(self._batch_shape, *(array.shape for array in arrays))
        if costly:
            arrays = [namespace(array).broadcast_to(array, shape) for array in arrays]
        if under_transformation(self, arrays):
            return evaluate(program, self, *arrays)
        program = quickly_compiled(program)
        if not arrays or self._batch_shape:
            return evaluate(program, self, *arrays)
        arrays = list(np.broadcast_arrays(*arrays))
        shape, size = arrays[0].shape, arrays[0].size
        # A few fixed lengths keep both the number of compiled programs and the working memory small.
        length = 8 if size <= 8 else 256 if size <= 2048 else 8192
        if costly:
            length = 1 if size <= 1024 else 64
        padded = [np.resize(array, (max(1, -(-size // length)), length)) for array in arrays]
        pieces = [evaluate(program, self, *rows) for rows in zip(*padded, strict=True)]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:size].reshape(shape)[()], *pieces)
