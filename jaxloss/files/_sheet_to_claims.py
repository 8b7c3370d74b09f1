"""Pick the columns of a sheet and turn them into claims."""

import math
from typing import Any

from jaxloss.claims import Claims, terms
from jaxloss.claims.cells import as_cells, as_numbers, read_number
from jaxloss.claims.columns import FLAGS, Columns, Origin
from jaxloss.claims.wording import quoted
from jaxloss.errors import InputError
from jaxloss.files._sheet import Sheet

# For each way of giving amounts: its interpreter, and the terms it takes besides deductible and weight.
_FORMS = {
    ("loss",): (terms.from_losses, ("limit", "max_loss", "censored", "upper_truncation")),
    ("paid",): (terms.from_payments, ("limit", "coinsurance", "franchise")),
    ("lower", "upper"): (terms.from_intervals, ("upper_truncation",)),
}
_AMOUNTS = [keyword for form in _FORMS for keyword in form]
_NO_EFFECT = {"coinsurance": 1, "franchise": 0}
_CHOOSE = "loss= (ground-up amounts), paid= (payments), or lower= and upper= (intervals)"


def sheet_to_claims(sheet: Sheet, keywords: dict[str, Any], below_deductible: str) -> Claims:
    """Build claims from keywords that each hold a heading, a number or None."""
    given = {keyword: value for keyword, value in keywords.items() if value is not None}
    if given.keys().isdisjoint(_AMOUNTS):
        given["loss"] = _only_heading(sheet)
    form = tuple(keyword for keyword in _AMOUNTS if keyword in given)
    if form not in _FORMS:
        raise InputError(f"Give the amounts in one way: {_CHOOSE}. Got {_listed(form)}.")

    values, headings = {}, {}
    for keyword, value in given.items():
        number = _constant(sheet, keyword, value)
        if number is None:
            headings[keyword] = str(value).strip()
            values[keyword] = sheet.column(headings[keyword], keyword)
        elif number != _NO_EFFECT.get(keyword):
            values[keyword] = number
    if headings.keys().isdisjoint(form):
        raise InputError(f"At least one of {_listed(form)} must be a column of {sheet.name}. {sheet.listing()}")

    interpret, own_terms = _FORMS[form]
    allowed = (*form, "deductible", "weight", *own_terms)
    if unused := tuple(keyword for keyword in values if keyword not in allowed):
        raise InputError(
            f"{_listed(unused)} cannot be used with {_listed(form)}. These can: {_listed(allowed[len(form) :])}."
        )
    columns = Columns(Origin(sheet.row_numbers, headings), **values)
    columns.notes[:0] = sheet.notes
    return Claims._from_arrays(**interpret(columns, below_deductible))


def _only_heading(sheet: Sheet) -> str:
    if len(sheet.headings) != 1:
        raise InputError(f"Say which column of {sheet.name} holds the amounts: {_CHOOSE}. {sheet.listing()}")
    (heading,) = sheet.headings
    from_file = sheet.row_numbers is not None
    if from_file and read_number(heading) is not None:
        raise InputError(
            f"{sheet.name} starts with {quoted(heading)}, which looks like an amount and not a heading. "
            "Add a heading above it or, if it is one, pass it as loss=."
        )
    return heading


def _constant(sheet: Sheet, keyword: str, value: Any) -> float | None:
    """Return the number that a keyword gives to every claim, or None if it names a column."""
    cell = as_cells(value, keyword)
    if cell.ndim:
        raise InputError(f"{keyword}= takes a column name or one number. Pass arrays to Claims instead.")
    if keyword in ("loss", "paid") or (isinstance(value, str) and value.strip() in sheet.headings):
        return None
    number, unreadable = as_numbers(cell, flags=keyword in FLAGS)
    if isinstance(value, str):
        return None if unreadable or math.isnan(number) else float(number)
    return value  # Columns checks it


def _listed(keywords: tuple[str, ...]) -> str:
    return ", ".join(f"{keyword}=" for keyword in keywords)
