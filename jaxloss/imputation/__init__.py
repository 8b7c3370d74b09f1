"""Filling the gaps of a table under a multivariate normal law."""

from jaxloss.imputation._impute import impute
from jaxloss.imputation._result import Imputation

__all__ = ["Imputation", "impute"]
