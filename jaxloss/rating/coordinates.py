"""The way between the solver's vector, whose columns are centred, and the coefficients that a fit reports."""

from collections.abc import Sequence

import numpy as np

from jaxloss.distributions import Kind
from jaxloss.rating.plan import SIZES, Plan
from jaxloss.rating.regression import Regression


class Coordinates:
    """Centring the loss's columns gives it an intercept, which the parameters take up unless the model has an edge."""

    def __init__(self, regression: Regression, plan: Plan, centres: Sequence[np.ndarray]) -> None:
        self.uncentre = np.eye(sum(plan.widths))
        for span, centre in zip(plan.spans, centres, strict=True):
            self.uncentre[span.start, span] -= centre
        self.absorbed = plan.loss is not None and not regression.edged
        self.added, self.multiplied = np.zeros((2, len(self.uncentre)), bool)
        for own, span in zip(regression.predictors, plan.spans, strict=True):
            self.added[span.start], self.multiplied[span] = own.kind in SIZES, own.kind is Kind.LOCATION

    def reported(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients at a point, and their derivatives in it."""
        values, slopes = self.uncentre @ point, self.uncentre
        if not self.absorbed:
            return values, slopes
        stretch = np.exp(values[0] * self.multiplied)
        moved = (values + values[0] * self.added) * stretch
        return moved[1:], (slopes * stretch[:, None] + np.outer(self.added + self.multiplied * moved, slopes[0]))[1:]

    def point(self, coefficients: np.ndarray) -> np.ndarray:
        if self.absorbed:
            shift = self.uncentre[0, 1:] @ coefficients
            coefficients = np.r_[shift, coefficients] * np.exp(-shift * self.multiplied) - shift * self.added
        point = 2 * coefficients - self.uncentre @ coefficients
        point[0] *= not self.absorbed
        return point
