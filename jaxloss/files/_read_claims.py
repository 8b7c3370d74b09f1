"""`read_claims`: from a source to a sheet, and from the sheet to claims."""

from os import PathLike
from pathlib import Path
from typing import Any

from jaxloss.claims import Claims
from jaxloss.claims.cells import is_table
from jaxloss.errors import InputError
from jaxloss.files._csv import read_csv
from jaxloss.files._sheet import Sheet
from jaxloss.files._sheet_to_claims import sheet_to_claims

ColumnOrNumber = str | float | None


def read_claims(
    source: Any,
    *,
    loss: str | None = None,
    paid: str | None = None,
    lower: ColumnOrNumber = None,
    upper: ColumnOrNumber = None,
    deductible: ColumnOrNumber = 0,
    limit: ColumnOrNumber = None,
    max_loss: ColumnOrNumber = None,
    censored: ColumnOrNumber = None,
    weight: ColumnOrNumber = None,
    upper_truncation: ColumnOrNumber = None,
    coinsurance: ColumnOrNumber = 1,
    franchise: ColumnOrNumber = False,
    below_deductible: str = "error",
) -> Claims:
    """Read claims from the path of a CSV file, or from a pandas or polars data frame.

    Name the amounts with `loss`, `paid`, or `lower` and `upper`; a table of one column needs none of them.
    The other keywords mean what they do in `Claims`, and each is a column name or one number for all claims.
    Messages number a file's rows as a spreadsheet does, so the first claim is in row 2.

    >>> from jaxloss import datasets
    >>> path = datasets.path("censored_exponential")
    >>> read_claims(path, loss="loss", deductible="deductible", max_loss="max_loss", below_deductible="drop")
    <Claims: 753 claims, 1 censored, 752 truncated, 247 dropped>
    """
    keywords = {
        "loss": loss,
        "paid": paid,
        "lower": lower,
        "upper": upper,
        "deductible": deductible,
        "limit": limit,
        "max_loss": max_loss,
        "censored": censored,
        "weight": weight,
        "upper_truncation": upper_truncation,
        "coinsurance": coinsurance,
        "franchise": franchise,
    }
    return sheet_to_claims(read_sheet(source), keywords, below_deductible)


def read_sheet(source: Any, keep_empty_rows: bool = False) -> Sheet:
    """The table in a file or a data frame, with its cells not yet interpreted."""
    if isinstance(source, Sheet):
        return source
    if isinstance(source, str | PathLike):
        return read_csv(Path(source).expanduser(), keep_empty_rows)
    if is_table(source):
        return Sheet.from_frame(source)
    raise InputError(
        f"read_claims takes the path of a CSV file or a data frame, not {type(source).__name__}. "
        "Pass arrays to Claims instead."
    )
