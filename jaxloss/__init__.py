"""Fit loss distributions and their mixtures to censored, truncated insurance claims."""

from importlib import import_module
from typing import TYPE_CHECKING

from jaxloss.version import __version__

# Names load on first use, so that `import jaxloss` and `jaxloss --help` wait for neither JAX nor pandas.
# A new name goes in _NAMES_BY_MODULE and, for editors and type checkers, in the imports below it.
_SUBMODULES = ["datasets", "devices", "distributions", "plots", "tails"]
_NAMES_BY_MODULE = {
    "bayes": ["Posterior", "RatedPosterior", "numpyro_model", "posterior", "to_numpyro"],
    "claims": ["Claims"],
    "descriptive": ["describe"],
    "distributions": [
        "Burr",
        "Distribution",
        "ErlangMixture",
        "Exponential",
        "GB2",
        "GPD",
        "Gamma",
        "GeneralizedGamma",
        "InverseBurr",
        "InverseExponential",
        "InverseGamma",
        "InverseGaussian",
        "InverseParalogistic",
        "InversePareto",
        "InverseWeibull",
        "LogLogistic",
        "LogNormal",
        "Lomax",
        "Mixture",
        "Normal",
        "Paralogistic",
        "Pareto",
        "Splice",
        "Weibull",
        "Zero",
        "gamma_mixed",
    ],
    "errors": ["FitWarning", "InputError"],
    "reading": ["read_claims"],
    "saving": ["load", "save"],
    "fitting": ["Fit", "Ranking", "split_estimate", "tijms_search"],
    "imputation": ["Imputation", "impute"],
    "resampling": ["Bootstrap", "ComponentTest", "GoodnessOfFit", "PooledBootstrap", "component_test"],
    "rating": ["RatedBootstrap", "RatedFit", "bootstrap", "fit", "goodness_of_fit", "rank"],
    "yearly": [
        "AnnualPrices",
        "CountFit",
        "NegativeBinomial",
        "Poisson",
        "Year",
        "annual",
        "annual_prices",
        "fit_counts",
    ],
    "likelihood": ["loglik", "responsibilities"],
    "pricing": ["Prices", "price"],
    "report": ["write_report"],
    "screening": ["Screening", "screen"],
}

if TYPE_CHECKING:
    from jaxloss import datasets, devices, distributions, plots, tails
    from jaxloss.bayes import Posterior, RatedPosterior, numpyro_model, posterior, to_numpyro
    from jaxloss.claims import Claims
    from jaxloss.descriptive import describe
    from jaxloss.distributions import (
        GB2,
        GPD,
        Burr,
        Distribution,
        ErlangMixture,
        Exponential,
        Gamma,
        GeneralizedGamma,
        InverseBurr,
        InverseExponential,
        InverseGamma,
        InverseGaussian,
        InverseParalogistic,
        InversePareto,
        InverseWeibull,
        LogLogistic,
        LogNormal,
        Lomax,
        Mixture,
        Normal,
        Paralogistic,
        Pareto,
        Splice,
        Weibull,
        Zero,
        gamma_mixed,
    )
    from jaxloss.errors import FitWarning, InputError
    from jaxloss.fitting import Fit, Ranking, split_estimate, tijms_search
    from jaxloss.imputation import Imputation, impute
    from jaxloss.likelihood import loglik, responsibilities
    from jaxloss.pricing import Prices, price
    from jaxloss.rating import RatedBootstrap, RatedFit, bootstrap, fit, goodness_of_fit, rank
    from jaxloss.reading import read_claims
    from jaxloss.report import write_report
    from jaxloss.resampling import Bootstrap, ComponentTest, GoodnessOfFit, PooledBootstrap, component_test
    from jaxloss.saving import load, save
    from jaxloss.screening import Screening, screen
    from jaxloss.yearly import (
        AnnualPrices,
        CountFit,
        NegativeBinomial,
        Poisson,
        Year,
        annual,
        annual_prices,
        fit_counts,
    )
else:
    _MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
    __all__ = sorted([*_MODULE_OF, *_SUBMODULES])

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return import_module(f"jaxloss.{name}")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'jaxloss' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"jaxloss.{_MODULE_OF[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
