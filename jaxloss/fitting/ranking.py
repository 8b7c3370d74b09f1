"""Fitting several models to the same claims and putting them in order."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from jaxloss.basics import Displayable, Table, announce, check_whole, counted
from jaxloss.claims import Claims
from jaxloss.distributions import FAMILIES
from jaxloss.errors import InputError
from jaxloss.fitting.driver import fit_sample, prepare
from jaxloss.fitting.models.criteria import check_criterion
from jaxloss.fitting.models.names import Model, ModelLike, as_model
from jaxloss.fitting.results.fit import Fit
from jaxloss.runtime import in_threads

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Ranking(Displayable):
    """Fits in order of a criterion, best first. A collapsed fit comes last, since its likelihood means nothing.

    `failures` gives the reason for each model that could not be fitted.

    >>> import jaxloss as jl
    >>> list(jl.rank([0, 100, 200, 600], ["exponential", "weibull"]).failures)
    ['weibull']
    """

    fits: list[Fit]
    failures: dict[str, str]
    criterion: str

    @property
    def best(self) -> Fit:
        """The first fit."""
        return self.fits[0]

    def to_frame(self) -> "pd.DataFrame":
        """One row for each fit. `delta` is its criterion less that of the best."""
        import pandas as pd

        return pd.DataFrame(
            {name: getattr(fit, name) for name in ("model", "n_params", "loglik", "aic", "bic")}
            | {"delta": self._delta(fit), "converged": fit.converged, "warnings": " ".join(fit.warnings)}
            for fit in self.fits
        )

    def _delta(self, fit: Fit) -> float:
        return float(getattr(fit, self.criterion) - getattr(self.best, self.criterion))

    def _tables(self) -> list[Table]:
        rows = [
            [
                fit.model,
                str(fit.n_params),
                *(f"{value:,.2f}" for value in (fit.loglik, fit.aic, fit.bic, self._delta(fit))),
                "doubtful" if not fit.converged else "see warning" if fit.warnings else "",
            ]
            for fit in self.fits
        ]
        notes = [f"Warning, {fit.model}: {warning}" for fit in self.fits for warning in fit.warnings]
        notes += [f"Not fitted, {name}: {reason}" for name, reason in self.failures.items()]
        title = f"Models for {counted(self.best.claims.n, 'claim')}, best first by {self.criterion.upper()}"
        return [Table(title, ["model", "parameters", "log-likelihood", "AIC", "BIC", "behind", ""], rows, notes)]


def best_first(fits: Iterable[Fit], criterion: str) -> list[Fit]:
    """Rounding settles ties, such as the Lomax with the GPD, in the order given rather than by noise."""
    return sorted(fits, key=lambda fit: (fit._collapsed, round(getattr(fit, criterion), 5), not fit.converged))


def rank(
    claims: Claims | ArrayLike,
    models: Iterable[ModelLike] | None = None,
    criterion: str = "bic",
    *,
    seed: int = 0,
    progress: Callable[[int, int, str], None] | None = None,
) -> Ranking:
    """Fit each model, every single family by default, and rank the fits. One model's failure never stops the others.

    `progress` is called with the number of models done, their total, and the name of the one awaited.

    >>> rank([100, 200, 600, 900, 4000], ["normal", "lognormal"]).best.model
    'lognormal'
    """
    criterion, seed = check_criterion(criterion), check_whole("seed", seed, 0)
    wanted = (
        FAMILIES
        if models is None
        else models
        if isinstance(models, Iterable) and not isinstance(models, str)
        else [models]
    )
    parsed = list({model.name: model for model in map(as_model, wanted)}.values())
    if not parsed:
        raise InputError("No models were given. Name at least one, or leave models unset to rank every family.")
    sample = prepare(claims)

    def attempt(model: Model) -> Fit | str:
        try:
            return fit_sample(model, sample, seed=seed, criterion=criterion)
        except InputError as error:
            return str(error)
        except (ArithmeticError, RuntimeError, ValueError) as error:
            return f"The computation failed ({type(error).__name__}: {error})."

    fits, failures = [], {}
    outcomes = in_threads(attempt, parsed)
    for done, model in enumerate(parsed):
        if progress:
            progress(done, len(parsed), model.name)
        if isinstance(outcome := next(outcomes), Fit):
            fits.append(outcome)
        else:
            failures[model.name] = outcome
    if progress:
        progress(len(parsed), len(parsed), parsed[-1].name)
    if not fits:
        reason = next(iter(failures.values()))
        raise InputError(
            reason if len(failures) == 1 else f"None of the {len(failures)} models could be fitted. {reason}"
        )
    fits = best_first(fits, criterion)
    for fit in fits:
        announce(fit.warnings, fit.model)
    return Ranking(fits, failures, criterion)
