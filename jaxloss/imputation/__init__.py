"""Filling the gaps of a table under a multivariate normal law."""

from jaxloss.imputation.columns import Columns
from jaxloss.imputation.driver import impute, impute_columns
from jaxloss.imputation.result import Imputation
