"""`read_claims`: from a source to a sheet, and from the sheet to claims."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

from jaxloss.basics import quoted
from jaxloss.claims import Claims, is_table
from jaxloss.errors import InputError
from jaxloss.reading.delimited import read_delimited
from jaxloss.reading.forms import is_number
from jaxloss.reading.selection import Rows
from jaxloss.reading.sheet import MARK_NAMES, Layout, Sheet
from jaxloss.reading.sheet_to_claims import sheet_to_claims
from jaxloss.reading.source import Source, load
from jaxloss.reading.workbook import read_workbook

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

ColumnOrNumber = str | float | None


def read_claims(
    source: "Source | Sheet | pd.DataFrame | pl.DataFrame",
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
    drop: str | Iterable[str] = (),
    blank_deductible: str | float | None = None,
    keep_rows: Rows = None,
    skip_rows: Rows = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Claims:
    """Read claims from delimited text, a workbook, Parquet, "-" (standard input), an open file or a data frame.

    Name the amounts with `loss`, `paid`, or `lower` and `upper`; a table of one column needs none of them.
    The other keywords mean what they do in `Claims`, and each is a column name or one number for all claims.
    Messages number a file's rows as a spreadsheet does, so the first claim is in row 2.
    The result's `notes` say what was read, and what was set aside as a title, a total or a footnote.

    Args:
        drop: Which amounts to leave out: any of "blank", "zero" and "negative", or "all".
        blank_deductible: What an empty deductible stands for, such as 0.
        keep_rows, skip_rows: Rows that are, or are not, claims, whatever they look like: "7,12-15" or a list.
        sheet: A workbook's sheet, by name or by number from 1.
        header_row: The row of the headings, or 0 if there are none.
        separator, decimal, encoding: Such as "semicolon", "comma" and "cp1250", if they are not to be detected.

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
    table = read_sheet(source, Layout(wanted_headings(keywords), sheet, header_row, separator, decimal, encoding))
    return sheet_to_claims(table, keywords, below_deductible, drop, blank_deductible, keep_rows, skip_rows)


def wanted_headings(keywords: Mapping[str, object]) -> tuple[str, ...]:
    """The values of keywords that can only be headings."""
    texts = {keyword: value for keyword, value in keywords.items() if isinstance(value, str)}
    return tuple(text for keyword, text in texts.items() if keyword in ("loss", "paid") or not is_number(text))


def read_sheet(source: "Source | Sheet | pd.DataFrame | pl.DataFrame", layout: Layout | None = None) -> Sheet:
    """The table in a file or a data frame, with its cells not yet interpreted."""
    if isinstance(source, Sheet):
        return source
    layout = layout or Layout()
    marks = {None: None} | {word: mark for mark, name in MARK_NAMES.items() for word in (mark, name)}
    if layout.decimal not in marks:
        raise InputError(f"decimal={quoted(layout.decimal)} is not a decimal mark. Give point or comma.")
    sheet = _read(source, layout)
    if not sheet.length or not sheet.headings:
        raise InputError(f"There are no claims: {sheet.name} is empty.")
    return replace(sheet, decimal=marks[layout.decimal])


def _read(source: Any, layout: Layout) -> Sheet:
    if is_table(source):
        _refuse_unused(layout, "a data frame", "sheet", "header_row", "separator", "encoding")
        return Sheet.from_frame(source)
    if not isinstance(source, str | PathLike) and not hasattr(source, "read"):
        raise InputError(
            f"read_claims takes the path of a file, an open file or a data frame, not {type(source).__name__}. "
            "Pass arrays to Claims instead."
        )
    content = load(source)
    if content.kind == "text":
        _refuse_unused(layout, f"{content.name}, which is plain text", "sheet")
        return read_delimited(content.name, content.data, layout)
    if content.kind == "parquet":
        from jaxloss.reading.parquet import read_parquet

        _refuse_unused(layout, f"{content.name}, which is Parquet", "sheet", "header_row", "separator", "encoding")
        return read_parquet(content.name, content.data)
    _refuse_unused(layout, f"{content.name}, which is a workbook", "separator", "encoding")
    return read_workbook(content, layout)


def _refuse_unused(layout: Layout, source: str, *keywords: str) -> None:
    for keyword in keywords:
        if getattr(layout, keyword) is not None:
            raise InputError(f"{keyword}= has no meaning for {source}. Leave it out.")
