"""The claims' own view of their tail: survival curves, Hill and peaks-over-threshold estimates, and their premiums."""

from jaxloss.tails.cells import tail_sums as tail_sums
from jaxloss.tails.curve import Curve
from jaxloss.tails.curve import check_amount as check_amount
from jaxloss.tails.curve import determined as determined
from jaxloss.tails.curve import range_text as range_text
from jaxloss.tails.extremes import Tail, exponential_pareto, hill, hill_path, peaks_over_threshold
from jaxloss.tails.extremes import hill_arrays as hill_arrays
from jaxloss.tails.nonparametric import claims_above as claims_above
from jaxloss.tails.nonparametric import estimate_curve as estimate_curve
from jaxloss.tails.nonparametric import survival

__all__ = ["Curve", "Tail", "exponential_pareto", "hill", "hill_path", "peaks_over_threshold", "survival"]
