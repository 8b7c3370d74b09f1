"""Every distribution and every formula, once. EM, the bootstrap and NumPyro all take theirs from here."""

from jaxloss.distributions.amount import Amount
from jaxloss.distributions.arguments import as_array as as_array
from jaxloss.distributions.arguments import as_parameter as as_parameter
from jaxloss.distributions.arguments import check_probability as check_probability
from jaxloss.distributions.arguments import common_shape as common_shape
from jaxloss.distributions.base import Distribution
from jaxloss.distributions.base import Excess as Excess
from jaxloss.distributions.base import replace as replace
from jaxloss.distributions.burr import (
    GB2,
    Burr,
    InverseBurr,
    InverseParalogistic,
    InversePareto,
    LogLogistic,
    Lomax,
    Paralogistic,
)
from jaxloss.distributions.erlang import ErlangMixture
from jaxloss.distributions.family import FAMILIES as FAMILIES
from jaxloss.distributions.family import Family, Kind, parameter
from jaxloss.distributions.gamma import Gamma, GeneralizedGamma, InverseGamma
from jaxloss.distributions.hidden_risk import gamma_mixed
from jaxloss.distributions.mixture import Blend as Blend
from jaxloss.distributions.mixture import Mixture
from jaxloss.distributions.mixture import normalised as normalised
from jaxloss.distributions.normal import InverseGaussian, LogNormal, Normal
from jaxloss.distributions.pareto import GPD, Pareto
from jaxloss.distributions.special.elementary import logsumexp as logsumexp
from jaxloss.distributions.special.elementary import plain_log as plain_log
from jaxloss.distributions.splice import Splice
from jaxloss.distributions.weibull import Exponential, InverseExponential, InverseWeibull, Weibull

__all__ = [
    "GB2",
    "GPD",
    "Amount",
    "Burr",
    "Distribution",
    "ErlangMixture",
    "Exponential",
    "Family",
    "Gamma",
    "GeneralizedGamma",
    "InverseBurr",
    "InverseExponential",
    "InverseGamma",
    "InverseGaussian",
    "InverseParalogistic",
    "InversePareto",
    "InverseWeibull",
    "Kind",
    "LogLogistic",
    "LogNormal",
    "Lomax",
    "Mixture",
    "Normal",
    "Paralogistic",
    "Pareto",
    "Splice",
    "Weibull",
    "gamma_mixed",
    "parameter",
]
