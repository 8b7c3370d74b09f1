"""The price of excess-of-loss layers under several models, beside the claims' own figure."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxloss._tables import Displayable, Table, format_number
from jaxloss.claims import Claims
from jaxloss.claims.wording import amount_text, quoted
from jaxloss.draws import Draws, central_interval, mean_and_infinite_share, tail_names
from jaxloss.errors import InputError
from jaxloss.fitting import Fit, Ranking
from jaxloss.fitting.driver import announce
from jaxloss.fitting.profiles import check_level
from jaxloss.tails._curve import check_amount, determined, range_text
from jaxloss.tails._survival import claims_above, estimate_curve

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Prices", "price"]

_AMOUNT = re.compile(r"((?:[1-9]\d{0,2}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e[-+]?\d{1,3})?|\.\d+)\s*(k|mn?|bn?|)")
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "mn": 10**6, "b": 10**9, "bn": 10**9}
_UNLIMITED = ("unlimited", "inf", "infinity")
_LAYER_FORM = 'Write a layer as "LIMIT xs ATTACHMENT", such as "2m xs 3m" or "unlimited xs 500k".'
# A model this far behind the best, by AIC or BIC, has next to no support in the claims.
_RULED_OUT = 10


class Layer(NamedTuple):
    """A cover that pays min((X - attachment)+, limit)."""

    name: str
    attachment: float
    limit: float


@dataclass(frozen=True, repr=False, eq=False)
class Prices(Displayable):
    """The expected payment of each layer under each model, per claim above `above`.

    Attributes:
        layers: Each has a `name`, an `attachment` and a `limit`. Every array below follows their order.
        above: The amount that a claim is taken to exceed.
        fits: The fit of each model, by name.
        prices: The prices under each model, by the same names.
        nonparametric_bounds: The least and the greatest premium that the claims alone allow.
        criterion: What the table compares the models by.
        warnings: Reasons for doubt, as sentences.
        draws: The bootstrap or posterior of each model that has one.
        intervals: The low and the high prices under each of those, NaN if none of its draws could be used.
        level: The coverage that the intervals aim at.
        predictive: For each model with a posterior, its prices averaged over the draws; NaN if any draw is infinite.
        infinite_share: For the same models, the share of the draws in which each price is infinite.

    >>> import jaxloss as jl
    >>> prices = price(jl.fit([100, 200, 600], "exponential"), "300 xs 0")
    >>> prices.nonparametric.round().tolist(), prices.prices["exponential"].round().tolist()
    ([200.0], [190.0])
    """

    layers: list[Layer]
    above: float
    fits: dict[str, Fit]
    prices: dict[str, np.ndarray]
    nonparametric_bounds: tuple[np.ndarray, np.ndarray]
    criterion: str
    warnings: list[str]
    draws: dict[str, Draws]
    intervals: dict[str, tuple[np.ndarray, np.ndarray]]
    level: float
    predictive: dict[str, np.ndarray]
    infinite_share: dict[str, np.ndarray]

    @property
    def nonparametric(self) -> np.ndarray:
        """The premiums with no model: NaN where the claims do not determine them."""
        return determined(*self.nonparametric_bounds)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each layer: its terms, the non-parametric premium, each model's price, and any intervals."""
        import pandas as pd

        terms = pd.DataFrame(self.layers).set_index("name").rename_axis("layer")
        columns = {"nonparametric": self.nonparametric}
        for name, values in self.prices.items():
            columns[name] = values
            if name in self.intervals:
                columns[f"{name} low"], columns[f"{name} high"] = self.intervals[name]
            if name in self.predictive:
                columns[f"{name} predictive"] = self.predictive[name]
                columns[f"{name} infinite share"] = self.infinite_share[name]
        return terms.assign(**columns)

    def _tables(self) -> list[Table]:
        scores = {name: getattr(fit, self.criterion) for name, fit in self.fits.items()}
        sound = [name for name, fit in self.fits.items() if fit.converged]
        best = min(scores[name] for name in sound or scores)
        rows = self._nonparametric_rows()
        for name, fit in self.fits.items():
            marks = ["doubtful"] if not fit.converged else ["see warning"] if fit.warnings else []
            marks += ["infinite mean"] if np.isinf(self.prices[name]).any() else []
            rows.append([name, *map(format_number, self.prices[name]), f"{scores[name] - best:,.1f}", ", ".join(marks)])
            rows += self._predictive_rows(name) + self._interval_rows(name)
        condition = f" above {amount_text(self.above)}" if self.above else ""
        notes = [f"Multiply by the expected number of claims{condition} for the cost of the cover, before any loading."]
        if len(rivals := [name for name in sound if scores[name] - best <= _RULED_OUT]) > 1:
            rivals_prices = np.array([self.prices[name] for name in rivals])
            with np.errstate(divide="ignore", invalid="ignore"):
                spread = rivals_prices.max(axis=0) / rivals_prices.min(axis=0)
            rows.append(["highest / lowest", *(format_number(ratio, 3) for ratio in spread), "", ""])
            notes.append(
                f"Highest / lowest compares the sound fits within {_RULED_OUT} of the best {self.criterion.upper()}: "
                f"{', '.join(rivals)}. It leaves out the uncertainty of their parameters."
            )
        if self.predictive:
            notes.append("The predictive price is the mean over the posterior, so it allows for parameter risk.")
        if self.intervals:
            notes.append(f"Each {100 * self.level:g}% interval takes its own model to be right.")
            for name, each in self.draws.items():
                notes += [f"{name}: {note}" for note in each.notes]
        notes += [f"Warning: {warning}" for warning in self.warnings]
        columns = ["model", *(layer.name for layer in self.layers), f"{self.criterion.upper()} behind", ""]
        return [Table(f"Expected payment per claim{condition}", columns, rows, notes)]

    def _predictive_rows(self, name: str) -> list[list[str]]:
        if name not in self.predictive:
            return []
        rows = [["  predictive", *map(format_number, self.predictive[name]), "", "posterior"]]
        if (shares := self.infinite_share[name]).any():
            rows.append(["  infinite draws", *(f"{100 * share:.3g}%" for share in shares), "", "posterior"])
        return rows

    def _interval_rows(self, name: str) -> list[list[str]]:
        if name not in self.intervals:
            return []
        ends = zip(tail_names(self.level), self.intervals[name], strict=True)
        return [[f"  {end}", *map(format_number, values), "", self.draws[name]._method] for end, values in ends]

    def _nonparametric_rows(self) -> list[list[str]]:
        low, high = self.nonparametric_bounds
        figures = {"non-parametric": self.nonparametric}
        if np.any(np.isnan(self.nonparametric) & ~np.isnan(low)):
            figures = {"non-parametric, at least": low, "non-parametric, at most": high}
        return [[label, *map(format_number, values), "", ""] for label, values in figures.items()]


def price(
    fits: Fit | Draws | Ranking | Iterable[Fit | Draws],
    layers: str | Iterable[Any],
    above: float | None = None,
    *,
    draws: Draws | Iterable[Draws] = (),
    level: float = 0.95,
) -> Prices:
    """Price layers under each fit, to show how far the price depends on the choice of tail.

    Args:
        fits: A ranking, one fit, or several fits to the same claims. A bootstrap or a posterior in place of a fit
            adds an interval to each of its prices.
        layers: Each is text such as "2m xs 3m" or "unlimited xs 500k", or a pair (attachment, limit). Amounts are
            ground-up and in the unit of the claims.
        above: Prices are per claim above this amount. The default is the smallest deductible.
        draws: Bootstraps or posteriors of some of the fits, as another way to ask for intervals.
        level: The coverage of the intervals.

    >>> import jaxloss as jl
    >>> claims = jl.Claims([1100, 1200, 1600], deductible=1000)
    >>> price(jl.fit(claims, "exponential"), ["300 xs 1k"]).to_frame().round(1)
               attachment  limit  nonparametric  exponential
    layer
    300 xs 1k      1000.0  300.0          200.0        189.6
    """
    parsed, level = as_layers(layers), check_level(level)
    named, drawn = _named_fits(fits, draws)
    claims = next(iter(named.values())).claims
    above = float(claims.deductible.min()) if above is None else as_amount("above", above)
    attachment, limit = np.array([(layer.attachment, layer.limit) for layer in parsed]).T
    prices = {name: np.asarray(fit.distribution.layer(attachment, limit, above)) for name, fit in named.items()}
    bounds, doubts = _nonparametric(claims, parsed, above)
    warnings = [*_reach_warnings(claims, parsed, above), *doubts]
    for name, values in prices.items():
        warnings += _price_warnings(name, parsed, values, above)
    intervals, predictive, shares = {}, {}, {}
    for name, each in drawn.items():
        intervals[name], values, doubts = _interval(name, each, parsed, above, level)
        warnings += doubts
        if each._method == "posterior":
            predictive[name], shares[name] = mean_and_infinite_share(values)
    announce(warnings, "price")  # fits and draws have raised their own
    warnings += [f"The {name} intervals are doubtful. {text}" for name, each in drawn.items() for text in each.warnings]
    warnings += [f"The {name} fit is doubtful. {warning}" for name, fit in named.items() for warning in fit.warnings]
    criterion = fits.criterion if isinstance(fits, Ranking) else "bic"
    if isinstance(fits, Ranking):
        warnings += [f"{name} was not fitted, so it has no price. {reason}" for name, reason in fits.failures.items()]
    return Prices(
        parsed, above, named, prices, bounds, criterion, warnings, drawn, intervals, level, predictive, shares
    )


def _interval(
    model: str, draws: Draws, layers: list[Layer], above: float, level: float
) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray, list[str]]:
    """The interval for each layer, the prices in each draw, and why any interval is open or missing."""
    attachment, limit = np.array([(layer.attachment, layer.limit) for layer in layers]).T
    try:
        doubts = [f"Under {model}: {text}" for text in draws._too_few(level)]
    except InputError as error:
        missing = np.full((2, len(layers)), np.nan)
        return (missing[0], missing[1]), missing[:0], [f"Under {model}: {error}"]
    values = draws.values(lambda law: law.layer(attachment, limit, above))
    low, high = central_interval(values, level)
    for layer, own, least, most in zip(layers, values.T, low, high, strict=True):
        if np.isnan(most):
            doubts.append(
                f"Under {model} there is no interval for {layer.name}: its price is undefined in "
                f"{np.isnan(own).sum():,} of {len(own):,} draws, which may allow no loss above {amount_text(above)}."
            )
        elif least < most == np.inf:
            doubts.append(
                f"Under {model} the interval for {layer.name} has no upper end: the tail has no finite mean in "
                f"{np.isinf(own).sum():,} of {len(own):,} draws."
            )
    return (low, high), values, doubts


def as_amount(name: str, amount: Any, infinite: bool = False) -> float:
    """Read a number, or text such as "1.5bn" or "2,000,000". A decimal comma is refused, never guessed at."""
    if isinstance(amount, str):
        text = amount.strip().lower()
        if text in _UNLIMITED:
            amount = math.inf
        elif match := _AMOUNT.fullmatch(text):
            amount = float(Decimal(match[1].replace(",", "")) * _UNITS[match[2]])
        else:
            raise InputError(
                f"{name} must be an amount of zero or more, such as 750, 500k, 2.5m, 1bn or 2,000,000, "
                f"not {quoted(amount.strip())}."
            )
    return check_amount(name, amount, infinite)


def as_layers(layers: Any) -> list[Layer]:
    """Read one layer or several."""
    several = isinstance(layers, Iterable) and not isinstance(layers, str | Layer)
    if parsed := [_as_layer(layer) for layer in (layers if several else [layers])]:
        return parsed
    raise InputError(f"No layers were given. {_LAYER_FORM}")


def _as_layer(layer: Any) -> Layer:
    if isinstance(layer, Layer):
        return layer
    if isinstance(layer, str):
        terms = re.split("xs", layer, flags=re.IGNORECASE)[::-1]
    else:
        terms = list(layer) if isinstance(layer, Iterable) else []
    if len(terms) != 2:
        pairs = "" if isinstance(layer, str) else " Or give a list of (attachment, limit) pairs."
        raise InputError(f"Cannot read the layer {quoted(layer)}. {_LAYER_FORM}{pairs}")
    attachment = as_amount(f"The attachment of {quoted(layer)}", terms[0])
    limit = as_amount(f"The limit of {quoted(layer)}", terms[1], infinite=True)
    if limit == 0:
        raise InputError(f"The layer {quoted(layer)} has a limit of zero, so it pays nothing. {_LAYER_FORM}")
    if isinstance(layer, str):
        return Layer(" ".join(layer.split()), attachment, limit)
    width = amount_text(limit) if limit < math.inf else "unlimited"
    return Layer(f"{width} xs {amount_text(attachment)}", attachment, limit)


def _named_fits(fits: Any, draws: Any) -> tuple[dict[str, Fit], dict[str, Draws]]:
    given = fits.fits if isinstance(fits, Ranking) else list(fits) if isinstance(fits, Iterable) else [fits]
    if not given or not all(isinstance(fit, Fit | Draws) for fit in given):
        raise InputError("Pass the result of rank or fit, or a list of fits. To price a distribution, call its layer.")
    named: dict[str, Fit] = {}
    drawn: dict[str, Draws] = {}
    for position, item in enumerate(given, 1):
        fit = item.fit if isinstance(item, Draws) else item
        if not _same_claims(fit.claims, next(iter(named.values()), fit).claims):
            raise InputError(f"Fits 1 and {position} were made on different claims. Price them separately.")
        name = f"{fit.model} ({position})" if fit.model in named else fit.model
        named[name] = fit
        if isinstance(item, Draws):
            drawn[name] = item
    for each in draws if isinstance(draws, Iterable) else [draws]:
        if not isinstance(each, Draws):
            raise InputError(f"draws must be bootstraps or posteriors, not a {type(each).__name__}.")
        if not (free := [name for name, fit in named.items() if name not in drawn and _same_fit(fit, each.fit)]):
            raise InputError(
                f"The {each._method} of {each.fit.model} belongs to none of these fits, or to one that already has "
                "an interval. List it among the fits instead."
            )
        drawn[free[0]] = each
    return named, drawn


def _same_fit(one: Fit, other: Fit) -> bool:
    same_maximum = one.model == other.model and math.isclose(one.loglik, other.loglik, rel_tol=1e-12, abs_tol=1e-6)
    return same_maximum and _same_claims(one.claims, other.claims)


def _same_claims(one: Claims, other: Claims) -> bool:
    terms = ("lower", "upper", "deductible", "upper_truncation", "weight")
    return all(np.array_equal(getattr(one, term), getattr(other, term)) for term in terms)


def _nonparametric(
    claims: Claims, layers: list[Layer], above: float
) -> tuple[tuple[np.ndarray, np.ndarray], list[str]]:
    """The bounds on each layer's premium, and why any is open or missing."""
    missing = np.full(len(layers), np.nan), np.full(len(layers), np.nan)
    if above < claims.deductible.min():
        return missing, ["There is no non-parametric price: losses below the smallest deductible were not recorded."]
    if (ceiling := claims.upper_truncation.max()) < math.inf:
        return missing, [f"There is no non-parametric price: losses above {amount_text(ceiling)} were not recorded."]
    try:
        # Starting at `above` steps over a thin or empty risk set below it.
        curve = estimate_curve(claims_above(claims, above))
    except InputError:  # a band straddles it, or no claim exceeds it
        curve = estimate_curve(claims)
    low, high = curve.layer_bounds([layer.attachment for layer in layers], [layer.limit for layer in layers], above)
    if np.isnan(low).all():
        return missing, [f"There is no non-parametric price: no claim is above {amount_text(above)}."]
    doubts = [f"The non-parametric price is doubtful. {warning}" for warning in curve.warnings]
    doubts += [
        f"The claims only bound the non-parametric price of {layer.name}, at {range_text(least, most)}: it depends "
        "on where losses lie inside a band or beyond the point at which they were censored."
        for layer, least, most in zip(layers, low, high, strict=True)
        if np.isnan(determined(least, most))
    ]
    return (low, high), doubts


def _reach_warnings(claims: Claims, layers: list[Layer], above: float) -> list[str]:
    """Say where a price rests on amounts that the claims do not cover."""
    smallest = claims.deductible.min()
    largest = np.where(np.isfinite(claims.upper), claims.upper, claims.lower).max()
    warnings = []
    if above < smallest:
        warnings.append(
            f"Prices are per claim above {amount_text(above)}, which is below the smallest deductible, "
            f"{amount_text(smallest)}. They rest on each model's guess at how many losses went unrecorded, "
            "and a tail that starts at that deductible assumes none."
        )
    for layer in layers:
        if layer.attachment < smallest:
            warnings.append(
                f"{layer.name} attaches below the smallest deductible, {amount_text(smallest)}. "
                "Smaller losses would also reach it, but none was recorded."
            )
        elif layer.attachment < above:
            warnings.append(
                f"{layer.name} attaches below {amount_text(above)}. Its price leaves out the smaller claims."
            )
        if layer.attachment >= largest:
            warnings.append(
                f"{layer.name} lies wholly beyond the largest claim, {amount_text(largest)}. "
                "Its price is an extrapolation of each model's tail."
            )
        elif layer.attachment + layer.limit > largest:
            warnings.append(
                f"{layer.name} extends beyond the largest claim, {amount_text(largest)}. "
                "That part of its price is an extrapolation."
            )
    return warnings


def _price_warnings(model: str, layers: list[Layer], values: np.ndarray, above: float) -> list[str]:
    reasons = {
        "is infinite, because that tail has no finite mean. Give the layer a limit.": np.isinf(values),
        f"is undefined: that model may allow no loss above {amount_text(above)}.": np.isnan(values),
    }
    return [
        f"Under {model} the price of {layers[index].name} {reason}"
        for reason, affected in reasons.items()
        for index in np.flatnonzero(affected)
    ]
