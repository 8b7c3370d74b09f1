"""Starts, searches and standard errors: from claims and a model to a fit."""

from jaxloss.fitting.driver import fit, fit_sample, prepare
from jaxloss.fitting.models.bound import BoundModel
from jaxloss.fitting.models.coordinates import Solved, Starts, law_of, start_at
from jaxloss.fitting.models.labels import cells_by_claim
from jaxloss.fitting.models.names import MAX_COMPONENTS, Model, as_model
from jaxloss.fitting.models.sample import Sample
from jaxloss.fitting.ranking import Ranking, best_first, rank
from jaxloss.fitting.recipes import split_estimate, tijms_search
from jaxloss.fitting.results.fit import Fit, Optimum
from jaxloss.fitting.results.uncertainty import flatten, unflatten
from jaxloss.fitting.searches.flaws import Flaw, flaws
from jaxloss.fitting.searches.restarts import EXPLORE
from jaxloss.fitting.searches.solving import runner_for, settings_for
from jaxloss.fitting.searches.starts import random_starts
from jaxloss.fitting.searches.textbook import for_textbook, textbook_options
