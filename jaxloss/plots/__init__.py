"""Plots of claims and fits that allow for each claim's deductible and limit. Each takes `ax` and returns the axes."""

from jaxloss.plots.agreement import ecdf, pp, qq, survival
from jaxloss.plots.estimates import likelihood, trace, versus_mle
from jaxloss.plots.quotes import prices
from jaxloss.plots.shape import density, has_components, responsibilities
from jaxloss.plots.style import as_svg, percent, steady
from jaxloss.plots.tail import hill, mean_excess, premium
from jaxloss.plots.view import view_of

__all__ = [
    "density",
    "ecdf",
    "hill",
    "likelihood",
    "mean_excess",
    "pp",
    "premium",
    "prices",
    "qq",
    "responsibilities",
    "survival",
    "trace",
    "versus_mle",
]
