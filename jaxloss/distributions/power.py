"""What the Weibull, Burr and gamma groups share: each is scale * W ** (1 / power) for a simpler variable W."""

import math
from typing import ClassVar

from jaxloss.distributions.amount import Amount
from jaxloss.distributions.family import Family
from jaxloss.runtime import Array, Real, Tree, xp


class PowerFamily(Family):
    """A family given by the law of z = log W. An inverse family takes the negative power, which swaps the tails."""

    _inverse: ClassVar[bool] = False

    @property
    def _power(self) -> Real:
        return 1.0

    def _z_logpdf(self, z: Array) -> Array:
        raise NotImplementedError

    def _z_log_tails(self, z: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def _z_indices(self) -> tuple[Real, Real]:
        """The rates at which the density of z decays, to the left and to the right. Moments of W exist between them."""
        raise NotImplementedError

    def _z_log_moment(self, order: Real) -> Array:
        """log E[W ** order]."""
        raise NotImplementedError

    @property
    def _signed_power(self) -> Real:
        return -self._power if self._inverse else self._power

    @property
    def _scale(self) -> Real:
        return vars(self)["scale"]

    def _to_z(self, at: Amount) -> Array:
        return self._signed_power * (at.log - xp.log(self._scale))

    def _from_z(self, z: Array) -> Array:
        return xp.exp(xp.log(self._scale) + z / self._signed_power)

    def _in_order(self, first: Tree, second: Tree) -> tuple[Tree, Tree]:
        """Swap a (lower tail, upper tail) pair between z and the amount."""
        return (second, first) if self._inverse else (first, second)

    def logpdf_formula(self, at: Amount) -> Array:
        return self._z_logpdf(self._to_z(at)) + xp.log(self._power) - at.log

    def log_tails_formula(self, at: Amount) -> tuple[Array, Array]:
        return self._in_order(*self._z_log_tails(self._to_z(at)))

    def _power_at_zero(self) -> Real:
        return self._in_order(*self._z_indices())[0] * self._power

    def moment_formula(self, k: float) -> Array:
        order = k / self._signed_power
        left, right = self._z_indices()
        exists = (order > -left) & (order < right)
        log_moment = k * xp.log(self._scale) + self._z_log_moment(xp.where(exists, order, 0))
        return xp.where(exists, xp.exp(log_moment), xp.inf)

    def _far_tail(self) -> tuple[Real, Real | None]:
        # The formulas need only log amounts, so they run on past overflow until rounding in the log would show.
        rate = self._in_order(*self._z_indices())[1]
        light = isinstance(rate, float) and rate == math.inf
        return float(xp.finfo(xp.result_type(float)).eps) ** -0.32, rate if light else rate * self._power

    def typical(self) -> Real:
        return self._scale
