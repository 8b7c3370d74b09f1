"""`fit`: choose the search that a model needs, and turn what it finds into a result."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from jaxloss.claims import as_claims
from jaxloss.distributions import ErlangMixture, Splice
from jaxloss.errors import FitWarning, InputError
from jaxloss.fitting import checks, diagnosis, starts
from jaxloss.fitting.components import best_maximum, choose_count
from jaxloss.fitting.criteria import check_criterion, score
from jaxloss.fitting.erlang import search_shapes
from jaxloss.fitting.labels import as_labels
from jaxloss.fitting.models import Model, as_model, body_of
from jaxloss.fitting.outcome import to_fit
from jaxloss.fitting.result import Fit
from jaxloss.fitting.sample import Sample
from jaxloss.fitting.search import Search, climb
from jaxloss.fitting.setup import Setup
from jaxloss.fitting.splices import choose_threshold
from jaxloss.fitting.textbook import iterates, textbook_options, textbook_setup
from jaxloss.fitting.thresholds import profile_scales
from jaxloss.fitting.uncertainty import flatten

MAX_RESTARTS = 100_000
# A textbook run that ends this far below its maximum, in log-likelihood, has not converged.
_SHORTFALL = 1e-4


def fit(
    claims: Any,
    model: Any,
    start: Any = None,
    seed: int = 0,
    *,
    criterion: str = "bic",
    restarts: int | None = None,
    method: str = "fast",
    tolerance: float = 1e-4,
    labels: Any = None,
) -> Fit:
    """Fit a model to claims by maximum likelihood. A doubtful fit is returned with `warnings`.

    Args:
        claims: `Claims`, or a plain array of exact ground-up losses.
        model: A name such as "gamma", "lognormal:3" or "lognormal:auto", or a distribution with parameters unset.
        start: A distribution, or a dict with keys of `Fit.params`. The fit is then the maximum that it leads to,
            with its Erlang shapes and splice threshold held.
        seed: Chooses the random starts of a mixture.
        criterion: "bic" or "aic", for what the model leaves to "auto".
        restarts: Random starts of a mixture; further rounds vary the best. The default grows with the components.
        method: "fast", or "textbook" for plain EM from `start` with its full `trace`.
        tolerance: The textbook stopping rule: a relative change in the log-likelihood of the log amounts.
        labels: For each input row, the mixture component (from 0) that it is known to come from, or None, NaN or -1.
            Components then keep these numbers instead of being ordered by median.

    >>> import jaxloss as jl
    >>> claims = jl.Claims.from_payments([30, 50, 80, 120, 150], [0, 10, 10, 20, 30], [80, 100, 100, 150, 150])
    >>> round(fit(claims, "exponential").params["scale"], 6)
    107.5
    """
    parsed, criterion = as_model(model), check_criterion(criterion)
    seed = check_whole("seed", seed, 0)
    if restarts is not None:
        restarts = check_whole("restarts", restarts, 1, MAX_RESTARTS)
    if method not in ("fast", "textbook"):
        raise InputError(f'The method must be "fast" or "textbook", not {method!r:.40}.')
    if parsed.auto and (start is not None or method == "textbook"):
        raise InputError(f"A start or the textbook method needs a set number of components, not {parsed.name}.")
    claims = as_claims(claims)
    sample = prepare(claims, None if labels is None else as_labels(labels, claims, parsed))
    if method == "textbook":
        result = _textbook(parsed, sample, start, seed, tolerance)
    else:
        result = fit_sample(parsed, sample, start, seed, criterion, restarts)
    announce(result.warnings, result.model)
    return result


def check_whole(name: str, value: Any, least: int, most: int | None = None) -> int:
    """Return a count or a seed as an int, or say what it should have been."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least or (most and value > most):
        span = f"from {least:,} to {most:,}" if most else f"of {least} or more"
        raise InputError(f"{name} must be a whole number {span}, not {value!r:.40}.")
    return int(value)


def prepare(claims: Any, labels: np.ndarray | None = None) -> Sample:
    claims = as_claims(claims)
    checks.check_informative(claims)
    checks.check_magnitude(claims)
    return Sample(claims, labels)


def announce(sentences: list[str], subject: str) -> None:
    """Raise each sentence as a Python warning, at the line that called the public function."""
    for sentence in sentences:
        warnings.warn(f"{subject}: {sentence}", FitWarning, stacklevel=3)


def _checked_setup(model: Model, sample: Sample) -> Setup:
    setup = Setup(model.template, sample)
    checks.check_support(setup)
    checks.check_threshold(setup)
    checks.check_size(setup)
    return setup


def _search(model: Model, sample: Sample, seed: int, criterion: str, restarts: int | None) -> tuple[Search, list[str]]:
    """Run the search that this kind of model needs. Also returns notes on what it chose."""
    template, setup = model.template, _checked_setup(model, sample)
    if isinstance(template, Splice) and template.threshold is None:
        return choose_threshold(
            template, sample, criterion, lambda at: _search(Model(at, model.auto), sample, seed, criterion, restarts)
        )
    body = body_of(template)
    if isinstance(body, ErlangMixture) and body.shape is None:
        by_size = search_shapes(template, sample, body.count, criterion).values()
        found = min(by_size, key=lambda own: score(criterion, own.best.solution.value, own.setup.n_params, sample.n))
        chosen = f"{criterion.upper()} chose the number of Erlangs. " if model.auto else ""
        return found, [f"{chosen}The shapes were searched and count as parameters; standard errors take them as known."]
    if model.auto:
        found, note = choose_count(template, sample, criterion, seed, restarts)
        return found, [note]
    return best_maximum(setup, seed, restarts), []


def fit_sample(
    model: Model, sample: Sample, start: Any = None, seed: int = 0, criterion: str = "bic", restarts: int | None = None
) -> Fit:
    """Fit prepared claims, without raising warnings."""
    if start is None:
        found, notes = _search(model, sample, seed, criterion, restarts)
    else:
        setup, notes = _checked_setup(model, sample), []
        found = climb(setup, starts.given_start(setup, start))
        if setup.searched.any():
            found = profile_scales(found)
    result = to_fit(found, seed, notes)
    is_mixture = model.auto or len(body_of(model.template)._parts()[0]) > 1
    if is_mixture and (ties := diagnosis.heavy_ties(sample)):
        result.warnings.append(ties)
    if light := diagnosis.light_weights(sample):
        result.warnings.append(light)
    return result


def _textbook(model: Model, sample: Sample, start: Any, seed: int, tolerance: float) -> Fit:
    if start is None:
        raise InputError("The textbook iteration needs a start. Pass start= a distribution or a dict of parameters.")
    setup = textbook_setup(_checked_setup(model, sample))
    path = iterates(setup, starts.given_start(setup, start), textbook_options(tolerance))
    result = to_fit(Search(setup, path.take(slice(-1, None))), seed, [])
    columns = flatten(setup.law_of(path)._params(), 1)
    trace = {"loglik": path.solution.value} | {
        key: np.broadcast_to(column, len(path.held)) for key, column in columns.items()
    }
    # A small step is no proof of a maximum, so look at where this path would have led.
    ahead = climb(setup, path.take(-1).starts)
    shortfall, doubts = ahead.best.solution.value - result.loglik, result.warnings
    if not doubts and (doubt := diagnosis.doubt(setup, ahead.best)):
        doubts = [doubt]
    elif not doubts and shortfall > _SHORTFALL:
        doubts = [
            f"The stopping rule ended EM after {result.steps} steps, {shortfall:.3g} in log-likelihood short of the "
            "maximum that it was approaching. Lower the tolerance, or use the default method."
        ]
    optima = [] if doubts else result.optima
    return dataclasses.replace(
        result, converged=not doubts, warnings=doubts, optima=optima, _tolerance=tolerance, _trace=trace
    )
