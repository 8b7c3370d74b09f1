"""Starts, searches and standard errors: from claims and a model to a fit."""

from jaxloss.fitting.driver import fit
from jaxloss.fitting.ranking import Ranking, rank
from jaxloss.fitting.recipes import split_estimate, tijms_search
from jaxloss.fitting.result import Fit

__all__ = ["Fit", "Ranking", "fit", "rank", "split_estimate", "tijms_search"]
