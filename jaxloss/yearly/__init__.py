"""The price of a year: claim counts, the sum of their losses, and the treaty terms that apply to it."""

from jaxloss.yearly.count_fit import CountDraws, CountFit, fit_counts
from jaxloss.yearly.counts import NegativeBinomial, Poisson
from jaxloss.yearly.driver import annual
from jaxloss.yearly.history import History, as_years
from jaxloss.yearly.programme import AnnualPrices, annual_prices
from jaxloss.yearly.result import LABELS, PERIODS, Year
from jaxloss.yearly.treaty import Treaty, as_treaty
