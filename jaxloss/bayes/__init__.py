"""The posterior of any model that `fit` accepts, in NumPyro, from the same distributions and the same likelihood."""

from jaxloss.bayes.driver import MAX_DRAWS, posterior
from jaxloss.bayes.factors.result import RatedPosterior
from jaxloss.bayes.model import numpyro_model
from jaxloss.bayes.recorded import to_numpyro
from jaxloss.bayes.result import Posterior
