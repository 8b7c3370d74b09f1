"""How sure a fit is: the bootstrap, and tests whose p-values come from it."""

from jaxloss.resampling.components import ComponentTest, component_test
from jaxloss.resampling.goodness import LEVEL, GoodnessOfFit, goodness_of_fit
from jaxloss.resampling.intervals import Bootstrap, bootstrap, held_notes
from jaxloss.resampling.matching import exchangeable, matched
from jaxloss.resampling.pooling import PooledBootstrap
from jaxloss.resampling.refitting import MAX_REPLICATES
from jaxloss.resampling.simulation import parametric
