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
from jaxloss.solvers.runner import CAPACITY, Runner

__all__ = [
    "CAPACITY",
    "LOG_REFERENCE_FLOOR",
    "Ascent",
    "Options",
    "Problem",
    "Region",
    "Runner",
    "Settings",
    "Solution",
    "State",
    "Status",
]
