"""From what a search found to a `Fit`."""

import numpy as np

from jaxloss.fitting import diagnosis
from jaxloss.fitting.components import in_order
from jaxloss.fitting.models import name_of
from jaxloss.fitting.result import Fit, Optimum
from jaxloss.fitting.search import Flaw, Search, flaws
from jaxloss.fitting.uncertainty import covariance
from jaxloss.solvers.ascent import Status


def _optima(found: Search) -> list[Optimum]:
    solution = found.optima.solution
    regular = (flaws(found.setup, found.optima) == Flaw.NONE) & (solution.status == Status.CONVERGED)
    optima = []
    for index in np.flatnonzero(regular):
        setup, solved = in_order(found.setup, found.optima.take(index), evaluate=False)
        optima.append(Optimum(setup.law_of(solved), float(solution.value[index]), int(found.reached[index])))
    return optima


def to_fit(found: Search, seed: int, notes: list[str]) -> Fit:
    """Order the components, find the standard errors and say what is doubtful."""
    setup, solved = in_order(found.setup, found.best)
    doubt = diagnosis.doubt(setup, solved)
    optima = _optima(found)
    loglik = float(solved.solution.value)
    if not doubt and len(optima) > 1 and optima[1].loglik > loglik - 2:
        notes.append(f"Another maximum is only {loglik - optima[1].loglik:.2f} lower in log-likelihood.")
    if found.collapses and found.flaw is not Flaw.COLLAPSED:
        notes.append(
            f"{found.collapses} of {found.tried} starts collapsed onto tied or very few claims and were set aside."
        )
    return Fit(
        model=name_of(setup.template),
        distribution=setup.law_of(solved),
        claims=setup.sample.claims,
        loglik=loglik,
        n_params=setup.n_params,
        converged=doubt is None,
        warnings=[doubt] if doubt else [],
        notes=notes,
        optima=optima,
        steps=int(solved.solution.steps),
        seed=seed,
        _template=setup.template,
        _covariance=covariance(setup, solved, regular=doubt is None),
        _collapsed=found.flaw is Flaw.COLLAPSED,
        _labels=setup.sample.labels,
    )
