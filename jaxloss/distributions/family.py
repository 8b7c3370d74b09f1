"""A parametric family: its formulas, and the few facts that fitting needs about it."""

import enum
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxloss.distributions.amount import Amount
from jaxloss.distributions.base import Distribution, common_shape, replace
from jaxloss.errors import InputError
from jaxloss.runtime import is_traced

FAMILIES: dict[str, type["Family"]] = {}


class Kind(enum.Enum):
    """What a parameter measures, which settles its range, its coordinate and how it follows the currency unit."""

    SHAPE = "a positive number"
    SCALE = "a positive amount"
    LOCATION = "a finite amount"
    LOG_LOCATION = "a finite log amount"
    TAIL_INDEX = "a finite number"
    THRESHOLD = "a finite amount, zero or more"
    ORDER = "a whole number"

    @property
    def in_logs(self) -> bool:
        """Whether solvers work on the logarithm."""
        return self in (Kind.SHAPE, Kind.SCALE)

    @property
    def smooth(self) -> bool:
        """Whether the likelihood can be differentiated in it."""
        return self not in (Kind.THRESHOLD, Kind.ORDER)


class Family(Distribution):
    """A family with named parameters. Giving a subclass a `name` makes it available everywhere."""

    name: ClassVar[str]
    _kinds: ClassVar[Mapping[str, Kind]]
    # The family approached as a parameter runs up (+1) or down (-1). The first that applies is reported.
    _limits: ClassVar[Mapping[tuple[str, int], str]] = {}
    # Whether the density at zero is finite and positive for every value of the parameters.
    _allows_zero: ClassVar[bool] = False
    # Whether `_maximise_expected` exists.
    _closed_m_step: ClassVar[bool] = False
    # A family that this is a special case of, and which own parameter each of that one's is. Shapes left out are one.
    _special_case_of: ClassVar[tuple[str, Mapping[str, str]] | None] = None
    # False for a family that exists only as a component.
    _listed: ClassVar[bool] = True
    # Whether all components of this family in a mixture have one scale.
    _shares_scale: ClassVar[bool] = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "name" in cls.__dict__ and cls._listed:
            FAMILIES[cls.name] = cls

    def __check_init__(self) -> None:
        for name, kind in self._kinds.items():
            value = getattr(self, name)
            if value is None or is_traced(value):
                continue
            floor_ok = value > 0 if kind.in_logs else value >= 0 if kind is Kind.THRESHOLD else True
            if not np.all(np.isfinite(value) & floor_ok):
                raise InputError(f"{type(self).__name__} needs {name} to be {kind.value}, not {value}.")
        common_shape(*(np.shape(value) for value in self._given().values()))

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={show(value)}" for name, value in self._given().items())
        return f"{type(self).__name__}({given})"

    @classmethod
    def _of(cls, **values: Any) -> Self:
        """Build without checks, for values that a solver holds."""
        law = object.__new__(cls)
        for name in cls._kinds:
            object.__setattr__(law, name, values.get(name))
        return law

    @classmethod
    def _guess(cls, centre: Any, spread: Any, tilt: Any) -> dict[str, Any]:
        """Parameters whose log amounts have about this mean and standard deviation (amounts, if not `_positive`).

        `tilt` holds two numbers near zero that vary any shapes which those two moments leave open.
        """
        raise NotImplementedError

    def _maximise_expected(self, score: Mapping[str, Array], free: Mapping[str, Array]) -> dict[str, Array]:
        """The M-step, as a move in solver coordinates, from the E-step's expected complete-data score per loss."""
        raise NotImplementedError

    def _power_at_zero(self) -> Any:
        """The c for which the density behaves as x ** (c - 1) near zero."""
        return 1.0 if self._allows_zero else math.inf

    def _given(self) -> dict[str, Any]:
        return {name: value for name in self._kinds if (value := getattr(self, name)) is not None}

    def _params(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._kinds if name != "threshold"}

    def _with_params(self, params: Mapping[str, Any]) -> Self:
        return replace(self, **{name: params[name] for name in self._params()})

    def _parts(self) -> tuple[list["Family"], Any]:
        return [self], np.zeros(1)

    def _with_parts(self, parts: Sequence["Family"], log_weight: Any) -> Distribution:
        return parts[0]

    def _unset(self) -> list[str]:
        return [name for name in self._kinds if getattr(self, name) is None]

    def _log_density(self, at: Amount) -> Array:
        power = self._power_at_zero()
        singular = (at.x == 0) & (power != 1) & self._positive
        return jnp.where(singular, jnp.where(power < 1, jnp.inf, -jnp.inf), super()._log_density(at.unless(singular)))


def as_parameter(value: Any) -> Any:
    """A float, a read-only float64 array, a traced value, or None for unset."""
    if value is None:
        return None
    if is_traced(value):
        return jnp.asarray(value, dtype=jnp.result_type(jnp.asarray(value), float))
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"A parameter must be a number or an array of numbers, not {value!r:.60}.") from None
    array.flags.writeable = False
    return array if array.ndim else float(array)


def parameter() -> Any:
    """Declare a parameter that is unset by default."""
    return eqx.field(default=None, converter=as_parameter)


def show(value: Any) -> str:
    """A parameter as it would be typed."""
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.size <= 30:
        return f"[{', '.join(show(float(item)) for item in value)}]"
    return str(value)
