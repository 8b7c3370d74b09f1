"""Pure `init` and `step` functions, and the one batch runner that drives them."""

from jaxloss.solvers.ascent import (
    LOG_REFERENCE_FLOOR,
    Ascent,
    Options,
    Problem,
    Region,
    Settings,
    Solution,
    State,
    Status,
)
from jaxloss.solvers.newton import Proposal, propose
from jaxloss.solvers.runner import CAPACITY, Runner
