"""Read a comma-separated file into a sheet of text cells."""

import csv
import io
from pathlib import Path

import numpy as np

from jaxloss.claims.wording import counted, quoted, rows_text
from jaxloss.errors import InputError
from jaxloss.files._sheet import Sheet

_OTHER_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars"}


def read_csv(path: Path, keep_empty_rows: bool = False) -> Sheet:
    """Read a file with one row of headings, numbering its rows as a spreadsheet would.

    pandas is not used: it pads short rows, shifts long ones into an index and renames repeated headings.
    With `keep_empty_rows`, a row that has all its commas counts even if nothing stands between them.
    """
    name = quoted(path.name)
    text = _text(path, name)
    records = _records(text, name)
    filled = np.array([bool("".join(record).strip()) for record in records], dtype=bool)
    if not filled.any():
        raise InputError(f"{name} is empty. It needs a row of headings and then one row per claim.")
    header, *body = np.flatnonzero(filled).tolist()
    headings = tuple(heading.strip() for heading in records[header])
    if not body:
        raise InputError(f"There are no claims: {name} has no rows below its headings.")
    _refuse_other_separators(headings, name)

    if keep_empty_rows:
        filled |= [len(record) == len(headings) for record in records]
    positions = np.arange(header + 1, np.flatnonzero(filled)[-1] + 1)
    notes: tuple[str, ...] = ()
    # In a file of one column an empty line is a missing amount, so it stays and is reported as one.
    if len(headings) > 1 and (empty := ~filled[positions]).any():
        notes = (f"Skipped {rows_text(empty, 'row', positions[empty][0] + 1, '')} with nothing in them.",)
        positions = positions[~empty]
    rows = [records[position] or [""] for position in positions.tolist()]

    ragged = np.fromiter(map(len, rows), dtype=int) != len(headings)
    if ragged.any():
        first = int(np.argmax(ragged))
        where = rows_text(ragged, "row", positions[first] + 1, counted(len(rows[first]), "cell"))
        raise InputError(
            f"{name} has {counted(len(headings), 'heading')}, but another number of cells in {where}. "
            "Write amounts as 1250.5, put quotes around text that holds a comma, and keep the commas of empty cells."
        )
    return Sheet(
        name,
        headings,
        lambda column: [row[column] for row in rows],
        positions + 1,
        notes,
        lambda: _unstripped(text, records),
    )


def _unstripped(text: str, records: list[list[str]]) -> list[list[str]]:
    """The records with the spaces that open their cells, except where a space comes before a quotation mark."""
    try:
        raw = list(csv.reader(io.StringIO(text, newline="")))
    except csv.Error:
        raw = []
    return [
        own if [cell.lstrip(" ") for cell in own] == record else list(record)
        for own, record in zip(raw if len(raw) == len(records) else records, records, strict=True)
    ]


def _text(path: Path, name: str) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror}. Give the path of a CSV file.") from None
    if b"\0" in content:
        raise InputError(f"{name} is not plain text. Save it as CSV in UTF-8.")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Excel's default on Windows. A wrong guess can garble a heading, but never a number.
        return content.decode("cp1252", errors="replace")


def _records(text: str, name: str) -> list[list[str]]:
    records: list[list[str]] = []
    try:
        for record in csv.reader(io.StringIO(text, newline=""), strict=True, skipinitialspace=True):
            records.append(record)
    except csv.Error as error:
        raise InputError(
            f"{name} is not valid CSV at row {len(records) + 1} ({error}). Look there for a stray quotation mark."
        ) from None
    return records


def _refuse_other_separators(headings: tuple[str, ...], name: str) -> None:
    for separator, plural in _OTHER_SEPARATORS.items():
        if len(headings) == 1 and separator in headings[0]:
            raise InputError(
                f"{name} seems to be separated by {plural}: its only heading is {quoted(headings[0])}. "
                "Save it with commas between cells and a point for decimals."
            )
