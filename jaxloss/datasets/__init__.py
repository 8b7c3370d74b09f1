"""Claims from published papers, bundled with the package.

`massachusetts_bi`
    Outpatient medical bills on 348 auto bodily injury claims closed in Massachusetts in 2001: `claim` (its number),
    `amount` (thousands of dollars), `provider` ("A" or "Other") and the `responsibility` that the paper prints.
    From Appendix B of Grzegorz A. Rempala and Richard A. Derrig, "Modeling Hidden Exposures in Claim Severity via
    the EM Algorithm".

`censored_exponential`
    1,000 simulated exponential losses of mean 1,000: `loss`, `deductible` and `max_loss`, all ground-up. The
    simulation of Noah Gblonyah, Seth Okyere and Michael Throolin, "Estimation Methods for Incomplete Insurance
    Data" (2022), rerun in R from their seed.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxloss.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load", "names", "path"]

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    """List the data sets.

    >>> names()
    ['censored_exponential', 'massachusetts_bi']
    """
    return sorted(file.stem for file in _FOLDER.glob("*.csv"))


def path(name: str) -> Path:
    """Return the path of a data set's CSV file.

    >>> path("massachusetts_bi").name
    'massachusetts_bi.csv'
    """
    if name not in names():
        raise InputError(f"There is no data set called {name!r}. Choose from: {', '.join(names())}.")
    return _FOLDER / f"{name}.csv"


def load(name: str) -> "pd.DataFrame":
    """Return a data set as a pandas data frame.

    >>> load("massachusetts_bi").shape
    (348, 4)
    """
    import pandas as pd

    return pd.read_csv(path(name), float_precision="round_trip")
