"""The price of excess-of-loss layers under several models, beside the claims' own figure."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from jaxloss.basics import amount_text, announce, check_level
from jaxloss.claims import Claims
from jaxloss.draws import Draws, central_interval, mean_and_infinite_share
from jaxloss.errors import InputError
from jaxloss.fitting import Fit, Ranking
from jaxloss.pricing.layers import Layer, as_amount, as_layers
from jaxloss.pricing.matching import named_fits
from jaxloss.pricing.result import Prices
from jaxloss.tails import claims_above, determined, estimate_curve, range_text

if TYPE_CHECKING:
    pass


def price(
    fits: Fit | Draws | Ranking | Iterable[Fit | Draws],
    layers: str | Iterable[str | Layer | Iterable[float | str]],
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
    named, drawn = named_fits(fits, draws)
    claims = next(iter(named.values())).claims
    above = float(claims.deductible.min()) if above is None else as_amount("above", above)
    attachment, limit = np.array([(layer.attachment, layer.limit) for layer in parsed]).T
    prices = {name: np.asarray(fit.distribution.layer(attachment, limit, above)) for name, fit in named.items()}
    bounds, doubts = nonparametric_prices(claims, parsed, above)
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


def nonparametric_prices(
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
