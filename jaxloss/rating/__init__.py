"""Rating factors: fits whose law differs from risk to risk, and the public calls that take a formula."""

from jaxloss.rating.factors import Factors
from jaxloss.rating.regression import LOSS, FormulaLike, Inputs, Predictor, Regression, formulas_of
