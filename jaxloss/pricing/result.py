"""What `price` returns, and its table."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxloss.basics import Displayable, Table, amount_text, format_number
from jaxloss.draws import Draws, tail_names
from jaxloss.fitting import Fit
from jaxloss.pricing.layers import Layer
from jaxloss.tails import determined

if TYPE_CHECKING:
    import pandas as pd


# A model this far behind the best, by AIC or BIC, has next to no support in the claims.
RULED_OUT = 10


@dataclass(frozen=True, repr=False, eq=False)
class Prices(Displayable):
    """The expected payment of each layer under each model, per claim above `above`.

    Attributes:
        layers: Each has a `name`, an `attachment` and a `limit`. Every array below follows their order.
        above: The amount that a claim is taken to exceed.
        fits: The fit of each model, by name.
        prices: The prices under each model, by the same names.
        nonparametric_bounds: The least and the greatest premium that the claims alone allow.
        criterion: What the table compares the models by.
        warnings: Reasons for doubt, as sentences.
        draws: The bootstrap or posterior of each model that has one.
        intervals: The low and the high prices under each of those, NaN if none of its draws could be used.
        level: The coverage that the intervals aim at.
        predictive: For each model with a posterior, its prices averaged over the draws; NaN if any draw is infinite.
        infinite_share: For the same models, the share of the draws in which each price is infinite.

    >>> import jaxloss as jl
    >>> prices = jl.price(jl.fit([100, 200, 600], "exponential"), "300 xs 0")
    >>> prices.nonparametric.round().tolist(), prices.prices["exponential"].round().tolist()
    ([200.0], [190.0])
    """

    layers: list[Layer]
    above: float
    fits: dict[str, Fit]
    prices: dict[str, np.ndarray]
    nonparametric_bounds: tuple[np.ndarray, np.ndarray]
    criterion: str
    warnings: list[str]
    draws: dict[str, Draws]
    intervals: dict[str, tuple[np.ndarray, np.ndarray]]
    level: float
    predictive: dict[str, np.ndarray]
    infinite_share: dict[str, np.ndarray]

    @property
    def nonparametric(self) -> np.ndarray:
        """The premiums with no model: NaN where the claims do not determine them."""
        return determined(*self.nonparametric_bounds)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each layer: its terms, the non-parametric premium, each model's price, and any intervals."""
        import pandas as pd

        terms = pd.DataFrame(self.layers).set_index("name").rename_axis("layer")
        columns = {"nonparametric": self.nonparametric}
        for name, values in self.prices.items():
            columns[name] = values
            if name in self.intervals:
                columns[f"{name} low"], columns[f"{name} high"] = self.intervals[name]
            if name in self.predictive:
                columns[f"{name} predictive"] = self.predictive[name]
                columns[f"{name} infinite share"] = self.infinite_share[name]
        return terms.assign(**columns)

    def _tables(self) -> list[Table]:
        scores = {name: getattr(fit, self.criterion) for name, fit in self.fits.items()}
        sound = [name for name, fit in self.fits.items() if fit.converged]
        best = min(scores[name] for name in sound or scores)
        rows = self._nonparametric_rows()
        for name, fit in self.fits.items():
            marks = ["doubtful"] if not fit.converged else ["see warning"] if fit.warnings else []
            marks += ["infinite mean"] if np.isinf(self.prices[name]).any() else []
            rows.append([name, *map(format_number, self.prices[name]), f"{scores[name] - best:,.1f}", ", ".join(marks)])
            rows += self._predictive_rows(name) + self._interval_rows(name)
        condition = f" above {amount_text(self.above)}" if self.above else ""
        notes = [f"Multiply by the expected number of claims{condition} for the cost of the cover, before any loading."]
        if len(rivals := [name for name in sound if scores[name] - best <= RULED_OUT]) > 1:
            rivals_prices = np.array([self.prices[name] for name in rivals])
            with np.errstate(divide="ignore", invalid="ignore"):
                spread = rivals_prices.max(axis=0) / rivals_prices.min(axis=0)
            rows.append(["highest / lowest", *(format_number(ratio, 3) for ratio in spread), "", ""])
            notes.append(
                f"Highest / lowest compares the sound fits within {RULED_OUT} of the best {self.criterion.upper()}: "
                f"{', '.join(rivals)}. It leaves out the uncertainty of their parameters."
            )
        if self.predictive:
            notes.append("The predictive price is the mean over the posterior, so it allows for parameter risk.")
        if self.intervals:
            notes.append(f"Each {100 * self.level:g}% interval takes its own model to be right.")
            for name, each in self.draws.items():
                notes += [f"{name}: {note}" for note in each.notes]
        notes += [f"Warning: {warning}" for warning in self.warnings]
        columns = ["model", *(layer.name for layer in self.layers), f"{self.criterion.upper()} behind", ""]
        return [Table(f"Expected payment per claim{condition}", columns, rows, notes)]

    def _predictive_rows(self, name: str) -> list[list[str]]:
        if name not in self.predictive:
            return []
        rows = [["  predictive", *map(format_number, self.predictive[name]), "", "posterior"]]
        if (shares := self.infinite_share[name]).any():
            rows.append(["  infinite draws", *(f"{100 * share:.3g}%" for share in shares), "", "posterior"])
        return rows

    def _interval_rows(self, name: str) -> list[list[str]]:
        if name not in self.intervals:
            return []
        ends = zip(tail_names(self.level), self.intervals[name], strict=True)
        return [[f"  {end}", *map(format_number, values), "", self.draws[name]._method] for end, values in ends]

    def _nonparametric_rows(self) -> list[list[str]]:
        low, high = self.nonparametric_bounds
        figures = {"non-parametric": self.nonparametric}
        if np.any(np.isnan(self.nonparametric) & ~np.isnan(low)):
            figures = {"non-parametric, at least": low, "non-parametric, at most": high}
        return [[label, *map(format_number, values), "", ""] for label, values in figures.items()]
