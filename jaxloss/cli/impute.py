"""`jaxloss impute`: write a copy of a table with its gaps filled."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxloss._tables import printable
from jaxloss.cli._cache import enable_compile_cache
from jaxloss.cli._options import AsJson
from jaxloss.cli._output import print_json, print_tables

if TYPE_CHECKING:
    import pandas as pd

    from jaxloss.files._sheet import Sheet

Names = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COL,COL",
        help="The columns to model and fill. The default is every column of numbers, so name them to leave out codes.",
    ),
]
_REPORTED = ("columns", "mean", "cov", "loglik", "converged", "warnings", "notes")


def impute(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table whose gaps are empty or NA.")],
    out: Annotated[Path, typer.Option(metavar="CSV", help="Where to write the completed copy.")],
    columns: Names = None,
    log: Annotated[bool, typer.Option("--log", help="Model the logarithms, as suits positive amounts.")] = False,
    as_json: AsJson = False,
) -> None:
    """Fill the gaps in FILE with their expected values.

    The columns are taken as jointly normal. Every other cell is copied as it is.
    """
    from jaxloss.files import read_sheet
    from jaxloss.files.writing import check_destination, write_copy
    from jaxloss.imputation._columns import Columns
    from jaxloss.imputation._impute import impute_columns

    check_destination(out, file)
    sheet = read_sheet(file, keep_empty_rows=True)
    names = _named(sheet, columns) if columns else _numeric(sheet)
    enable_compile_cache()
    chosen = Columns(_frame(sheet), names, log, sheet.row_numbers)
    result = impute_columns(chosen)
    result.notes.extend(sheet.notes)
    filled = result.completed.iloc[:, chosen.positions].to_numpy()
    changes = {(row, chosen.positions[k]): filled[row, k] for row, k in zip(*result.missing.nonzero(), strict=True)}
    write_copy(out, sheet, changes, file)
    if as_json:
        print_json({name: getattr(result, name) for name in _REPORTED} | {"filled": len(changes)})
    else:
        print_tables(result, f"Wrote {printable(str(out))}")


def _frame(sheet: Sheet) -> pd.DataFrame:
    import pandas as pd

    cells = {position: sheet.cells(position) for position in range(len(sheet.headings))}
    return pd.DataFrame(cells, dtype=object).set_axis(list(sheet.headings), axis=1)


def _named(sheet: Sheet, options: list[str]) -> list[str]:
    """Split each option at its commas, unless it is itself a heading."""
    return [name.strip() for text in options for name in ([text] if text in sheet.headings else text.split(","))]


def _numeric(sheet: Sheet) -> list[str]:
    """The headings of columns that are mostly numbers, so that a mistyped cell is reported and not passed over."""
    import numpy as np

    from jaxloss.claims.cells import as_cells, as_numbers

    names = []
    for position, heading in enumerate(sheet.headings):
        values, unreadable = as_numbers(as_cells(sheet.cells(position), heading))
        # A column without a heading is the row index that R and pandas write.
        if heading and (~np.isnan(values)).sum() >= unreadable.sum():
            names.append(heading)
    return names
