"""Writing CSV files: whole or not at all, never over the input, and with users' text kept as text."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from jaxloss.claims.cells import read_number
from jaxloss.errors import InputError
from jaxloss.files._sheet import Sheet
from jaxloss.files.atomic import atomically, writable_target

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")  # and their full-width forms
_OTHER_FORMATS = {".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".json", ".gz", ".zip"}


def as_text(cell: object) -> str:
    """A cell as a spreadsheet should see it: text that would run as a formula gets a leading apostrophe.

    >>> [as_text(cell) for cell in ("=1+1", "-2.5", -2.5, "a=b", None)]
    ["'=1+1", '-2.5', '-2.5', 'a=b', '']
    """
    if not isinstance(cell, str):
        return "" if cell is None or (isinstance(cell, float) and math.isnan(cell)) else str(cell)
    runs = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if runs and read_number(cell) is None else cell


def check_destination(path: Path, source: Path) -> Path:
    """The file that writing CSV to `path` would replace or make. Call it before long work, to fail early."""
    target = writable_target(path, source)
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"The output is CSV, which {str(path)!r} does not suggest. End its name with .csv.")
    return target


def write_csv(path: Path, rows: Iterable[Sequence[object]], source: Path) -> None:
    """Write rows, headings first, that were computed from the file `source`."""
    _write(check_destination(path, source), ([as_text(cell) for cell in row] for row in rows))


def write_copy(path: Path, sheet: Sheet, changes: Mapping[tuple[int, int], float], source: Path) -> None:
    """Write a sheet with new numbers at some (row, column) positions.

    The other cells of a CSV file are copied as they are, formulas too: the copy adds none to the original's.
    """
    if sheet.verbatim is None or sheet.row_numbers is None:
        columns = (sheet.cells(position) for position in range(len(sheet.headings)))
        rows = [[as_text(cell) for cell in row] for row in (sheet.headings, *zip(*columns, strict=True))]
        places = list(range(1, len(rows)))
    else:
        rows, places = sheet.verbatim(), (sheet.row_numbers - 1).tolist()
    marks = dict.fromkeys((column for _, column in changes), ".")
    if sheet.verbatim is not None:
        marks = {column: sheet.decimal_of(column) for column in marks}
    for (row, column), value in changes.items():
        rows[places[row]][column : column + 1] = [as_text(value).replace(".", marks[column])]
    _write(check_destination(path, source), rows, sheet.separator or ",")


def _write(target: Path, rows: Iterable[Sequence[str]], separator: str = ",") -> None:
    with atomically(target) as file:
        csv.writer(file, delimiter=separator).writerows(rows)
