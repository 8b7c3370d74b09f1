"""Which groups of claims crowd into one component of a mixture."""

from jaxloss.screening._result import Screening
from jaxloss.screening._screen import screen

__all__ = ["Screening", "screen"]
