"""Which groups of claims crowd into one component of a mixture."""

from jaxloss.screening.driver import index_groups, screen
from jaxloss.screening.result import Screening
