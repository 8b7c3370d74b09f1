"""How sure a fit is: the bootstrap, and tests whose p-values come from it."""

from jaxloss.resampling.components import ComponentTest, component_test
from jaxloss.resampling.distances import NAMES, Positions, probability, statistics
from jaxloss.resampling.goodness import LEVEL, GoodnessOfFit, goodness_of_fit, monte_carlo_pvalue, too_few
from jaxloss.resampling.intervals import OUTCOMES, Bootstrap, bootstrap, held_notes
from jaxloss.resampling.matching import exchangeable, matched
from jaxloss.resampling.pooling import PooledBootstrap
from jaxloss.resampling.recording import Recording
from jaxloss.resampling.refitting import MAX_REPLICATES, Progress, check_request, in_batches
from jaxloss.resampling.simulation import Simulated, parametric
