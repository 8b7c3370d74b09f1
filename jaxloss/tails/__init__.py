"""The claims' own view of their tail: survival curves, Hill and peaks-over-threshold estimates, and their premiums."""

from jaxloss.tails._curve import Curve
from jaxloss.tails._extremes import Tail, exponential_pareto, hill, hill_path, peaks_over_threshold
from jaxloss.tails._survival import survival

__all__ = ["Curve", "Tail", "exponential_pareto", "hill", "hill_path", "peaks_over_threshold", "survival"]
