"""How sure a fit is: the bootstrap, and tests whose p-values come from it."""

from jaxloss.resampling.components import ComponentTest, component_test
from jaxloss.resampling.goodness import GoodnessOfFit, goodness_of_fit
from jaxloss.resampling.intervals import Bootstrap, bootstrap

__all__ = ["Bootstrap", "ComponentTest", "GoodnessOfFit", "bootstrap", "component_test", "goodness_of_fit"]
