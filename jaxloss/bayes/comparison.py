"""The posterior beside the maximum-likelihood fit."""

from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxloss.basics import check_level
from jaxloss.distributions import Distribution
from jaxloss.draws import Draws, central_interval, evaluate_each, mean_and_infinite_share
from jaxloss.errors import InputError
from jaxloss.fitting import Fit, flatten, unflatten
from jaxloss.runtime import Real

if TYPE_CHECKING:
    import pandas as pd

Function = Callable[[Distribution], Real]
Quantities = Function | Mapping[str, Function] | None
# A row's name, its quantity, and the maximum-likelihood estimate with its standard error.
Entry = tuple[str, str | Function, float, float]
_STEP = 1e-4


def _estimate_and_error(fit: Fit, function: Function) -> tuple[float, float]:
    """A function of the fit, and its standard error by the delta method."""
    estimate = function(fit.distribution)
    if np.ndim(estimate):
        raise InputError("Each quantity must be one number. Give a separate function for each layer.")
    if not np.isfinite(estimate) or not np.isfinite(fit._covariance).all():
        return float(estimate), np.inf
    errors = np.sqrt(np.diag(fit._covariance))
    unit = np.where(errors > 0, errors, 1)
    variances, axes = np.linalg.eigh(fit._covariance / unit / unit[:, None])
    moves = _STEP * (errors[:, None] * axes * np.sqrt(variances.clip(0))).T
    centre = np.array(list(flatten(fit.params).values()), dtype=float)
    laws = [fit.distribution._with_params(unflatten(centre + move, fit.params)) for move in np.r_[moves, -moves]]
    above, below = np.split(evaluate_each(function, jax.tree.map(lambda *leaves: np.stack(leaves), *laws)), 2)
    return float(estimate), float(np.linalg.norm(above - below) / (2 * _STEP))


def as_quantities(quantities: Quantities) -> dict[str, Function]:
    named = {} if quantities is None else {"quantity": quantities} if callable(quantities) else quantities
    if not isinstance(named, Mapping) or not all(map(callable, named.values())):
        raise InputError('quantities must map names to functions, as in {"2m xs 3m": lambda law: law.layer(3e6, 2e6)}.')
    return dict(named)


def versus_mle(
    fit: Fit, draws: Draws, labels: list[str], quantities: Quantities, bootstrap: Draws | None, level: float
) -> "pd.DataFrame":
    level, functions = check_level(level), as_quantities(quantities)
    if bootstrap is not None and not (
        isinstance(bootstrap, Draws) and flatten(bootstrap._laws()._params(), 1).keys() == flatten(fit.params).keys()
    ):
        raise InputError(f"bootstrap must be the result of bootstrapping this model, {fit.model}.")
    estimates, errors = flatten(fit.params), flatten(fit.stderr)
    entries: list[Entry] = [(label, label, estimates[label], errors[label]) for label in labels]
    entries += [(name, function, *_estimate_and_error(fit, function)) for name, function in functions.items()]
    return side_by_side(entries, draws, bootstrap, level)


def side_by_side(entries: list[Entry], draws: Draws, bootstrap: Draws | None, level: float) -> "pd.DataFrame":
    import pandas as pd

    z, rows = NormalDist().inv_cdf((1 + level) / 2), []
    for _, quantity, estimate, error in entries:
        ends = (estimate - z * error, estimate + z * error) if np.isfinite(error) else (np.nan, np.nan)
        row = {"mle": estimate, "wald_low": ends[0], "wald_high": ends[1]}
        if bootstrap is not None:
            row["bootstrap_low"], row["bootstrap_high"] = bootstrap.interval(quantity, level)
        values = draws.values(quantity)
        row["posterior_median"] = np.median(values)
        row["posterior_low"], row["posterior_high"] = central_interval(values, level)
        row["posterior_mean"], row["infinite_share"] = map(float, mean_and_infinite_share(values))
        rows.append(row)
    table = pd.DataFrame(rows, index=pd.Index([entry[0] for entry in entries], name="quantity"))
    table.attrs["level"] = level
    return table
