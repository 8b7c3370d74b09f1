"""Plots of claims and fits that allow for each claim's deductible and limit. Each takes `ax` and returns the axes."""

from jaxloss.plots.agreement import ecdf, pp, qq, survival
from jaxloss.plots.estimates import likelihood, trace, versus_mle
from jaxloss.plots.shape import density, responsibilities
from jaxloss.plots.style import as_svg as as_svg
from jaxloss.plots.tail import hill, mean_excess, premium

__all__ = [
    "density",
    "ecdf",
    "hill",
    "likelihood",
    "mean_excess",
    "pp",
    "premium",
    "qq",
    "responsibilities",
    "survival",
    "trace",
    "versus_mle",
]
