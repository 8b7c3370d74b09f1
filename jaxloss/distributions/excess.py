"""What is left of a loss above a retention, for laws that do not stay in a family."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxloss.distributions.amount import Amount
from jaxloss.distributions.base import Distribution, common_shape
from jaxloss.distributions.family import as_parameter, show
from jaxloss.distributions.layers import certain_part, moment_by_quadrature
from jaxloss.distributions.quadrature import log_reach
from jaxloss.distributions.special.elementary import LOG_HALF, complete_tails
from jaxloss.errors import InputError


class Excess(Distribution):
    """X - retention, given X > retention. Made by `Distribution.excess`."""

    law: Distribution
    retention: Any = eqx.field(converter=as_parameter)

    def __repr__(self) -> str:
        return f"{self.law!r}.excess({show(self.retention)})"

    def _ground_up(self, at: Amount) -> Amount:
        loss = Amount.of(self.retention + at.x)
        return Amount(loss.x, jnp.where(at.log > log_reach(), at.log, loss.log))

    def _log_mass(self) -> Array:
        return self.law._log_tails(Amount.of(jnp.asarray(self.retention)))[1]

    def _logpdf(self, at: Amount) -> Array:
        return self.law._log_density(self._ground_up(at)) - self._log_mass()

    def _inner_log_tails(self, at: Amount) -> tuple[Array, Array]:
        log_mass, start = self._log_mass(), jnp.asarray(self.retention)
        logsf = self.law._log_tails(self._ground_up(at))[1] - log_mass
        # A tiny excess is rounded when the retention is added, so the probability is scaled back to its true width.
        least = jax.lax.stop_gradient(jnp.abs(start)) * 64 * jnp.finfo(logsf.dtype).eps
        end = jax.lax.optimization_barrier(start + jnp.maximum(at.x, least))
        log_inside = self.law._log_interval(Amount.of(start), Amount.of(end))
        logcdf = log_inside - log_mass + jnp.log(at.x / (end - start))
        lower = logsf > LOG_HALF
        return complete_tails(jnp.where(lower, logcdf, logsf), lower)

    def _layer(self, start: Array, width: Array, above: Array) -> tuple[Array, Array]:
        floor = jnp.where(above < 0, 0, above)
        certain, start, width = certain_part(start, width, floor)
        log_above, rest = self.law._layer(self.retention + start, width, self.retention + floor)
        return log_above - self._log_mass(), certain + rest

    def _excess(self, retention: Any) -> Distribution:
        return Excess(self.law, self.retention + retention)

    def _moment(self, k: float) -> Array:
        if k == 1:
            return self._layer(*(jnp.asarray(value, dtype=float) for value in (0, jnp.inf, 0)))[1]
        return moment_by_quadrature(self, k)

    def _far_tail(self) -> tuple[Any, Any]:
        return self.law._far_tail()

    def _typical(self) -> Array:
        return jnp.abs(self.law._typical()) + jnp.abs(self.retention) + 1e-20

    def _support(self) -> tuple[Any, Any]:
        low, high = self.law._support()
        return jnp.where(low > self.retention, low - self.retention, 0), high - self.retention

    def _parts(self) -> tuple[list[Any], Any]:
        raise InputError("An excess distribution cannot be fitted. Fit the ground-up law, then call excess on it.")

    def _unset(self) -> list[str]:
        return self.law._unset()

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        return common_shape(self.law._batch_shape, jnp.shape(self.retention))
