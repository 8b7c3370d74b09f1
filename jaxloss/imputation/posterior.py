"""The posterior of an imputation, beside its maximum-likelihood estimate."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxloss.basics import Displayable, Table, counted, format_number
from jaxloss.draws import central_interval, tail_names
from jaxloss.imputation.normal import Gappy, Normal

if TYPE_CHECKING:
    import pandas as pd

    from jaxloss.imputation.result import Imputation


@dataclass(frozen=True, repr=False, eq=False)
class ImputationPosterior(Displayable):
    """What `Imputation.posterior` returns.

    Attributes:
        estimate: The maximum-likelihood imputation.
        mean, cov: As in the estimate, with one row for each draw.
        warnings: Reasons for doubt, as sentences.
    """

    estimate: "Imputation"
    mean: np.ndarray
    cov: np.ndarray
    warnings: list[str]
    _laws: list[Normal]
    _seed: int

    def versus_mle(self, level: float = 0.95) -> "pd.DataFrame":
        """Each mean and covariance: the estimate beside the posterior's median and interval."""
        import pandas as pd

        names, (j, k) = self.estimate.columns, np.triu_indices(self.mean.shape[1])
        labels = [f"mean[{name}]" for name in names]
        labels += [f"cov[{names[a]},{names[b]}]" for a, b in zip(j, k, strict=True)]
        estimates = np.r_[self.estimate.mean, self.estimate.cov[j, k]]
        return _beside(estimates, np.c_[self.mean, self.cov[:, j, k]], level, pd.Index(labels, name="quantity"))

    def gaps(self, level: float = 0.95) -> "pd.DataFrame":
        """Each gap, by row position and column: its fill beside the posterior predictive median and interval."""
        import pandas as pd

        columns, missing, rng = self.estimate._columns, self.estimate.missing, np.random.default_rng([self._seed, 1])
        whole, (rows, places) = Gappy(columns.standard), np.nonzero(missing)
        expected = whole.expect(self.estimate._estimate.law)
        values = np.array([columns.restore(whole.draw(law, rng))[0][missing] for law in self._laws])
        index = pd.MultiIndex.from_arrays([rows, [columns.names[k] for k in places]], names=["row", "column"])
        return _beside(columns.restore(expected.filled, expected.variance)[0][missing], values, level, index)

    def _tables(self) -> list[Table]:
        rows = [[label, *map(format_number, figures)] for label, *figures in self.versus_mle().itertuples()]
        headings = ["parameter", "max. likelihood", "median", *tail_names(0.95)]
        notes = [*self.estimate.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        return [Table(f"Posterior of the normal law: {counted(len(self.mean), 'draw')}", headings, rows, notes)]


def _beside(estimates: np.ndarray, values: np.ndarray, level: float, index: "pd.Index") -> "pd.DataFrame":
    import pandas as pd

    low, high = central_interval(values, level)
    median = np.median(values, axis=0)
    return pd.DataFrame(
        {"mle": estimates, "posterior_median": median, "posterior_low": low, "posterior_high": high}, index
    )
