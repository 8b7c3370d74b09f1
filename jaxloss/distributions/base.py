"""What every distribution offers, built from the few formulas that each one supplies."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxloss.distributions.amount import Amount
from jaxloss.distributions.arguments import as_array, check_probability, common_shape
from jaxloss.distributions.compiling import quickly_compiled
from jaxloss.distributions.layers import layer_by_quadrature, shortfall_by_quadrature
from jaxloss.distributions.pricing import Pricing
from jaxloss.distributions.quadrature import log_reach
from jaxloss.distributions.quantiles import search_quantile
from jaxloss.distributions.special.elementary import log1mexp, logaddexp, safe_log, tiny
from jaxloss.errors import InputError
from jaxloss.runtime import evaluate, is_traced, namespace, under_transformation

# Below this relative probability an interval is so narrow that its midpoint density beats a difference of tails.
_NARROW = 1e-6


class Distribution(Pricing):
    """A loss distribution: an immutable pytree that works under `jit`, `grad` and `vmap`.

    Called plainly, every method computes in float64 and returns NumPy. Under a JAX transformation it follows the
    caller's precision. Parameters broadcast against amounts. With parameters left unset, it is a model to fit.

    >>> import jaxloss as jl
    >>> print(round(jl.Exponential(scale=100).sf(100), 4))
    0.3679
    """

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            # Equinox makes a pytree of each bound method. Private ones need none, and it is a tenth of a small fit.
            return object.__getattribute__(self, name) if name[:1] == "_" else super().__getattribute__(name)

    def __hash__(self) -> int:
        return hash((type(self), *(tuple(np.ravel(leaf).tolist()) for leaf in jax.tree.leaves(self))))

    def logpdf(self, x: Any) -> Any:
        """The log of the density at x."""
        return self._run(_logpdf, x)

    def pdf(self, x: Any) -> Any:
        """The density at x."""
        return _exp(self.logpdf(x))

    def logcdf(self, x: Any) -> Any:
        """log P(X <= x), accurate where the probability underflows."""
        return self._run(_log_tails, x)[0]

    def cdf(self, x: Any) -> Any:
        """P(X <= x)."""
        return _exp(self.logcdf(x))

    def logsf(self, x: Any) -> Any:
        """log P(X > x), accurate where the probability underflows."""
        return self._run(_log_tails, x)[1]

    def sf(self, x: Any) -> Any:
        """P(X > x)."""
        return _exp(self.logsf(x))

    def ppf(self, p: Any) -> Any:
        """The amount with probability p at or below it."""
        return self._run(_ppf, check_probability(p))

    def isf(self, q: Any) -> Any:
        """The amount with probability q above it: `ppf(1 - q)` without the rounding."""
        return self._run(_isf, check_probability(q))

    def mean(self) -> Any:
        """E[X], which may be `inf`."""
        return self.moment(1)

    def moment(self, k: float) -> Any:
        """E[X ** k], or `inf` where it does not exist."""
        if is_traced(k) or (order := as_array(k)).ndim or not np.isfinite(order):
            raise InputError(f"The order of a moment must be one finite number, not {k!r:.60}.")
        return self._run(_moment_program(float(order)))

    def sample(self, n: int, seed: Any = 0, lower: Any = -math.inf, upper: Any = math.inf) -> Any:
        """Draw n losses, each conditional on lying between `lower` and `upper`. `seed` is an integer or a JAX key.

        With array parameters the draws run along a new first axis.
        """
        self._require_set()
        if not isinstance(n, int | np.integer) or n < 0:
            raise InputError(f"n must be a whole number of draws, not {n!r}.")
        lower, upper = as_array(lower), as_array(upper)
        shape = (2, *common_shape((n, *self._batch_shape), lower.shape, upper.shape))
        if not is_traced(lower, upper) and not np.all(np.less(lower, upper)):
            raise InputError("Sampling needs lower < upper for every draw.")
        if isinstance(seed, jax.Array):
            key = jax.random.key(seed) if seed.ndim == 0 and jnp.issubdtype(seed.dtype, jnp.integer) else seed
            uniform = evaluate(lambda: jax.random.uniform(key, shape, minval=tiny(0.0)))
        else:
            try:
                uniform = np.random.default_rng(seed).random(shape)
            except (TypeError, ValueError):
                raise InputError(
                    f"seed must be a whole number, zero or more, or a JAX key, not {seed!r:.60}."
                ) from None
        draws = self._run(_draw, uniform[0], uniform[1], lower, upper)
        if not is_traced(draws) and np.isnan(draws).any():
            raise InputError("This distribution has no probability between lower and upper. Widen the range.")
        return draws

    # What a distribution supplies. Amounts are strictly inside (0, inf), or any finite amount if not `_positive`.

    def _logpdf(self, at: Amount) -> Array:
        raise NotImplementedError

    def _inner_log_tails(self, at: Amount) -> tuple[Array, Array]:
        raise NotImplementedError

    def _moment(self, k: float) -> Array:
        raise NotImplementedError

    def _typical(self) -> Array:
        """An amount somewhere in the body."""
        raise NotImplementedError

    def _support(self) -> tuple[Any, Any]:
        return (0.0 if self._positive else -math.inf), math.inf

    def _inner_quantile(self, log_p: Array, log_q: Array) -> Array:
        return search_quantile(self, log_p - log_q)

    def _layer(self, start: Array, width: Array, above: Array) -> tuple[Array, Array]:
        """logsf(above), and E[min((X - start)+, width) | X > above], for above <= start."""
        return layer_by_quadrature(self, start, width, above)

    def _shortfall(self, level: Array) -> Array:
        """E[(level - X)+], for a level of zero or less."""
        return jnp.zeros_like(level) if self._positive else shortfall_by_quadrature(self, level)

    def _far_tail(self) -> tuple[Any, Any]:
        """A log amount past which survival is a power law, and its index: `inf` if negligible, None to measure it."""
        return 0.4 * log_reach(), None

    def _excess(self, retention: Any) -> "Distribution":
        from jaxloss.distributions.excess import Excess  # a subclass, so it cannot be imported first

        return Excess(self, retention)

    def _unset(self) -> list[str]:
        raise NotImplementedError

    @property
    def _positive(self) -> bool:
        return True

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(np.shape(leaf) for leaf in jax.tree.leaves(self)))

    # How fitting takes a model apart and puts it together. None of these checks its values, which may be batches.

    def _params(self) -> dict[str, Any]:
        """The parameters as `Fit.params` shows them."""
        raise NotImplementedError

    def _with_params(self, params: Mapping[str, Any]) -> "Distribution":
        raise NotImplementedError

    def _parts(self) -> tuple[list[Any], Any]:
        """The component families, and the logs of the factors on their densities (None if unset)."""
        raise NotImplementedError

    def _with_parts(self, parts: Sequence[Any], log_weight: Any) -> "Distribution":
        """The inverse of `_parts`. The factors need not be normalised."""
        raise NotImplementedError

    def _checked(self) -> "Distribution":
        """The same law through its constructor, which checks its values."""

        def check(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(check, value))
            return value._checked() if isinstance(value, Distribution) else value

        return type(self)(**{field.name: check(getattr(self, field.name)) for field in dataclasses.fields(self)})

    # What follows from those, for any amount.

    def _log_density(self, at: Amount) -> Array:
        outside = jnp.isinf(at.x) | (self._positive & (at.x < 0))
        return jnp.where(outside, -jnp.inf, self._logpdf(at.unless(outside)))

    def _log_tails(self, at: Amount) -> tuple[Array, Array]:
        """(logcdf, logsf)."""
        below, above = at.x <= (0 if self._positive else -jnp.inf), at.x == jnp.inf
        logcdf, logsf = self._inner_log_tails(at.unless(below | above))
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
        by_density = self._logpdf(middle) + jnp.log(jnp.where(narrow, width, 1))
        return jnp.where(empty, -jnp.inf, jnp.where(narrow, by_density, whole + log1mexp(jnp.where(narrow, -1, gap))))

    def _quantile(self, log_p: Array, log_q: Array) -> Array:
        """The amount with log-probability log_p below it and log_q above."""
        low, high = self._support()
        first, last = log_p == -jnp.inf, log_q == -jnp.inf
        inner = self._inner_quantile(jnp.where(first | last, -1, log_p), jnp.where(first | last, -1, log_q))
        return jnp.where(first, low, jnp.where(last, high, inner))

    def _draw(self, position: Array, choice: Array, lower: Amount | None, upper: Amount | None) -> Array:
        """Turn uniforms into losses between lower and upper, if there are ends. Only a mixture uses `choice`."""
        if lower is None:
            return self._quantile(jnp.log(position), jnp.log1p(-position))
        log_inside = self._log_interval(lower, upper)
        log_p = logaddexp(self._log_tails(lower)[0], jnp.log(position) + log_inside)
        log_q = jnp.log1p(-position) + log_inside
        if upper is not None:
            log_q = logaddexp(self._log_tails(upper)[1], log_q)
        draws = jnp.clip(self._quantile(log_p, log_q), lower.x, None if upper is None else upper.x)
        return jnp.where(log_inside == -jnp.inf, jnp.nan, draws)

    def _require_set(self) -> None:
        if unset := self._unset():
            raise InputError(f"{self!r} is a model: {', '.join(unset)} not set. Give every parameter, or fit it first.")

    def _run(self, program: Callable[..., Any], *arguments: Any, costly: bool = False) -> Any:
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


Law = TypeVar("Law", bound=Distribution)


def replace(law: Law, **fields: Any) -> Law:
    """A copy with some fields changed, unchecked."""
    copy = object.__new__(type(law))
    for field in dataclasses.fields(law):
        object.__setattr__(copy, field.name, fields.get(field.name, getattr(law, field.name)))
    return copy


def _exp(value: Any) -> Any:
    return jnp.exp(value) if is_traced(value) else np.exp(value)


@jax.jit
def _logpdf(law: Distribution, x: Array) -> Array:
    return jnp.where(jnp.isnan(x), jnp.nan, law._log_density(Amount.of(x)))


@jax.jit
def _log_tails(law: Distribution, x: Array) -> tuple[Array, ...]:
    return tuple(jnp.where(jnp.isnan(x), jnp.nan, tail) for tail in law._log_tails(Amount.of(x)))


@jax.jit
def _ppf(law: Distribution, p: Array) -> Array:
    return jnp.where((p >= 0) & (p <= 1), law._quantile(safe_log(p), jnp.log1p(-p)), jnp.nan)


@jax.jit
def _isf(law: Distribution, q: Array) -> Array:
    return jnp.where((q >= 0) & (q <= 1), law._quantile(jnp.log1p(-q), safe_log(q)), jnp.nan)


@jax.jit
def _draw(law: Distribution, position: Array, choice: Array, lower: Array, upper: Array) -> Array:
    # Rounding to float32 can carry a uniform to exactly one.
    position = jnp.clip(position, tiny(position), 1 - jnp.finfo(position.dtype).epsneg)
    return law._draw(position, choice, Amount.of(lower), Amount.of(upper))


@functools.lru_cache(maxsize=64)
def _moment_program(k: float) -> Callable[[Distribution], Array]:
    return jax.jit(lambda law: law._moment(k))
