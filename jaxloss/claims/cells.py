"""Turn whatever holds a column (a list, NumPy, pandas, polars) into float64."""

import math
from collections.abc import Mapping, Set
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

import numpy as np

from jaxloss.errors import InputError

MISSING_WORDS = frozenset({"", "na", "n/a", "nan", "null", "none"})
_YES = ("true", "t", "yes", "y", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si", "waar")
_NO = ("false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso", "onwaar", "nee")
FLAG_WORDS = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)


class Numbers(NamedTuple):
    """A column as float64, NaN where it is missing or unreadable."""

    values: np.ndarray
    unreadable: np.ndarray


def is_table(source: object) -> bool:
    """Recognise a data frame without importing its library."""
    return hasattr(source, "columns") and hasattr(source, "shape")


def as_cells(values: object, name: str) -> np.ndarray:
    """Return a scalar or a column as an array, with its cells not yet interpreted."""
    if is_table(values):
        raise InputError(
            f"{name} is a whole table. Pass one of its columns, or name the columns with "
            'read_claims(table, loss="...").'
        )
    if isinstance(values, Mapping | Set):
        raise InputError(f"{name} is a {type(values).__name__}, which has no rows. Pass a list or an array.")
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind not in "mM":
        cells = np.asarray(np.ma.filled(values if values.dtype.kind == "f" else values.astype(object), np.nan))
    elif hasattr(values, "__array__") or isinstance(values, str | bytes):
        cells = np.asarray(values)
    elif hasattr(values, "__iter__"):
        cells = _list_as_cells(list(values))
    else:
        cells = np.asarray(values)
    if cells.ndim > 1:
        raise InputError(
            f"{name} has shape {cells.shape}, but needs one value per claim. "
            "Pass a single column, or flatten it with numpy.ravel."
        )
    return cells


def _list_as_cells(values: list[object]) -> np.ndarray:
    kinds = set(map(type, values))
    # Left to itself NumPy would turn a stray True into 1, and numbers beside text into text.
    if kinds <= {int, float} or (len(kinds) == 1 and isinstance(values[0], np.generic | bool)):
        return np.array(values)
    try:
        return np.array(values, dtype=object)
    except ValueError:  # nested arrays of unlike shapes
        return np.fromiter(values, dtype=object, count=len(values))


def as_numbers(cells: np.ndarray, *, flags: bool = False) -> Numbers:
    """Interpret cells as amounts or, with `flags`, as yes (1) and no (0)."""
    kind = cells.dtype.kind
    if kind in "fiu" or (flags and kind == "b"):
        values = cells.astype(np.float64)
        unreadable = np.zeros(cells.shape, dtype=bool)
    elif kind in "bcmM":
        values = np.full(cells.shape, np.nan)
        unreadable = np.ones(cells.shape, dtype=bool)
    else:
        read = _read_flag if flags else read_number
        numbers = [read(cell) for cell in cells.ravel().tolist()]
        values = np.array(numbers, dtype=np.float64).reshape(cells.shape)
        unreadable = np.array([x is None for x in numbers], dtype=bool).reshape(cells.shape)
    if flags:
        unreadable = unreadable | ((values != 0) & (values != 1) & ~np.isnan(values))
    return Numbers(values, unreadable)


def read_number(cell: object) -> float | None:
    """Return the number in a cell: NaN if it is missing, None if it is something else."""
    if isinstance(cell, str):
        try:
            return None if "_" in cell else float(cell)  # float() reads "1_2" as 12
        except ValueError:
            return math.nan if cell.strip().lower() in MISSING_WORDS else None
    if isinstance(cell, bool | np.timedelta64):
        return None
    if isinstance(cell, Real | Decimal):
        try:
            return float(cell)
        except (OverflowError, ValueError):
            return None
    if cell is None or cell is np.ma.masked or type(cell).__name__ == "NAType":
        return math.nan
    if getattr(cell, "shape", None) == () and hasattr(cell, "dtype") and cell.dtype.kind in "fiu":
        return float(np.asarray(cell))
    return None


def _read_flag(cell: object) -> float | None:
    if isinstance(cell, bool | np.bool_):
        return float(cell)
    if isinstance(cell, str) and cell.strip().lower() in FLAG_WORDS:
        return FLAG_WORDS[cell.strip().lower()]
    return read_number(cell)
