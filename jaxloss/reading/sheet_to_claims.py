"""Pick the columns of a sheet and turn them into claims."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxloss.basics import amount_text, quoted
from jaxloss.claims import FLAGS, Claims, Columns, Origin, as_cells, from_intervals, from_losses, from_payments
from jaxloss.errors import InputError
from jaxloss.reading.grid import Texts
from jaxloss.reading.numbers import Shapes
from jaxloss.reading.selection import Rows, Selection
from jaxloss.reading.sheet import Sheet

# For each way of giving amounts: its interpreter, and the terms it takes besides deductible and weight.
_FORMS = {
    ("loss",): (from_losses, ("limit", "max_loss", "censored", "upper_truncation")),
    ("paid",): (from_payments, ("limit", "coinsurance", "franchise")),
    ("lower", "upper"): (from_intervals, ("upper_truncation",)),
}
_AMOUNTS = [keyword for form in _FORMS for keyword in form]
_NO_EFFECT = {"coinsurance": 1, "franchise": 0}
_CHOOSE = "loss= (ground-up amounts), paid= (payments), or lower= and upper= (intervals)"
_BOUNDS = {"loss": (1, -1), "paid": (1,), "lower": (1,), "upper": (-1,)}  # 1 allows ">5", and -1 allows "<5"
_OPEN_ENDED = ("limit", "max_loss", "upper_truncation")
_DROPPABLE = ("blank", "zero", "negative")

Values = dict[str, Any]


def sheet_to_claims(
    sheet: Sheet,
    keywords: Values,
    below_deductible: str,
    drop: str | Iterable[str],
    blank_deductible: str | float | None,
    keep_rows: Rows,
    skip_rows: Rows,
) -> Claims:
    """Build claims from keywords that each hold a heading, a number or None."""
    kinds = _kinds_to_drop(drop)
    form, positions, values, notes = _resolve(sheet, keywords)
    judged = [*form, "weight"] if len(form) > 1 else form  # of bands, it is the counts that get totalled
    selection = Selection(sheet, [positions[key] for key in judged if key in positions], keep_rows, skip_rows)
    origin = Origin(sheet.row_numbers, {keyword: sheet.headings[at] for keyword, at in positions.items()})
    read = selection.summary(", ".join(f"{key} from {quoted(heading)}" for key, heading in origin.headings.items()))
    table = selection.used.copy()

    def column(keyword: str) -> np.ndarray:
        options = {"flags": keyword in FLAGS, "percent": keyword == "coinsurance", "bounds": _BOUNDS.get(keyword, ())}
        return selection.numbers(positions[keyword], origin.label(keyword), **options)  # type: ignore[arg-type]

    # The amounts come first, since the terms of a dropped row need not be readable.
    values |= {keyword: column(keyword) for keyword in form if keyword in positions}
    _drop(selection, kinds, [values[keyword] for keyword in form], origin.label(form[0]))
    values |= {keyword: column(keyword) for keyword in positions if keyword not in form}
    _fill_blanks(selection, values, origin, blank_deductible)
    selection.note_currency_column()
    dropped = table & ~selection.used
    weights = np.broadcast_to(values.get("weight", 1.0), sheet.length)[dropped]

    open_ended_payments = False
    if len(form) == 1:
        had_limit = "limit" in values
        form = _apply_bounds(selection, form[0], positions[form[0]], values)
        open_ended_payments = "limit" in values and not had_limit
    if not selection.used.all():
        values = {key: value[selection.used] if np.ndim(value) else value for key, value in values.items()}
    # Positions count a file's claims, and all the rows of a data frame, whose user has its other columns at hand.
    counted = table if sheet.row_numbers is not None else np.ones_like(table)
    numbers = None if sheet.row_numbers is None else sheet.row_numbers[counted]
    columns = Columns(Origin(numbers, origin.headings, selection.used[counted]), **values)
    columns.notes[:0] = [read, *notes, *selection.notes]
    attributes = _FORMS[form][0](columns, below_deductible)
    attributes["dropped"] = attributes.get("dropped", 0) + float(np.nansum(weights.clip(0)))
    if open_ended_payments:  # as with flags, the limits of the other claims are unknown
        attributes["max_loss"] = np.where(np.isinf(attributes["max_loss"]), np.nan, attributes["max_loss"])
    return Claims._from_arrays(**attributes)


def _resolve(sheet: Sheet, keywords: Values) -> tuple[tuple[str, ...], dict[str, int], Values, list[str]]:
    """The way amounts are given, the position of each column, the constants, and notes on those."""
    given = {keyword: value for keyword, value in keywords.items() if value is not None}
    positions: dict[str, int] = {}
    if given.keys().isdisjoint(_AMOUNTS):
        positions["loss"] = _only_column(sheet)
    form = tuple(keyword for keyword in _AMOUNTS if keyword in given or keyword in positions)
    if form not in _FORMS:
        raise InputError(f"Give the amounts in one way: {_CHOOSE}. Got {_listed(form)}.")
    constants: Values = {}
    notes: list[str] = []
    for keyword, value in given.items():
        if as_cells(value, keyword).ndim:
            raise InputError(f"{keyword}= takes a column name or one number. Pass arrays to Claims instead.")
        is_heading = keyword in ("loss", "paid") or (isinstance(value, str) and sheet.find(value))
        number = None if is_heading else _constant(sheet, keyword, value, notes)
        if number is None:
            positions[keyword] = sheet.position(str(value), keyword)
        elif number != _NO_EFFECT.get(keyword):
            constants[keyword] = number
    if positions.keys().isdisjoint(form):
        raise InputError(f"At least one of {_listed(form)} must be a column of {sheet.name}. {sheet.listing()}")
    allowed = (*form, "deductible", "weight", *_FORMS[form][1])
    if unused := tuple(keyword for keyword in (*positions, *constants) if keyword not in allowed):
        raise InputError(
            f"{_listed(unused)} cannot be used with {_listed(form)}. These can: {_listed(allowed[len(form) :])}."
        )
    return form, positions, constants, notes


def _only_column(sheet: Sheet) -> int:
    named = [position for position, heading in enumerate(sheet.headings) if heading]
    if len(named) != 1:
        raise InputError(f"Say which column of {sheet.name} holds the amounts: {_CHOOSE}. {sheet.listing()}")
    return named[0]


def _constant(sheet: Sheet, keyword: str, value: str | float, notes: list[str]) -> float | None:
    """The number that a keyword gives to every claim, or None if it is text that is no number."""
    if not isinstance(value, str):
        return value  # Columns checks it
    shapes = Shapes(Texts.of([value]), keyword in FLAGS)
    reading = shapes.read(None, lambda: (sheet.decimal or ".", "a guess"))
    (form,), number = reading.forms, float(reading.values[0])
    if math.isnan(number) or form.bound:
        return None
    if form.power < 0 and keyword != "coinsurance":
        raise InputError(f"{keyword}={quoted(value)} is a percentage. Give it as an amount.")
    number = float(f"{number:.15g}") if form.power else number
    if reading.guessed and sheet.decimal is None and sheet.likely_decimal[0] == ",":
        raise InputError(
            f"{keyword}={quoted(value)} is ambiguous beside a file with decimal commas. Write it without a "
            "thousands mark, or set decimal=."
        )
    if reading.guessed:
        notes.append(f"Took {keyword}={quoted(value)} as {amount_text(number).replace(',', '')}.")
    return number


def _kinds_to_drop(drop: str | Iterable[str]) -> set[str]:
    parts = [drop] if isinstance(drop, str) or not isinstance(drop, Iterable) else drop
    kinds = {kind.strip().lower() for part in parts for kind in str(part).split(",")}
    if unknown := kinds - {*_DROPPABLE, "all"}:
        raise InputError(f"drop={quoted(min(unknown))} is not known. Choose among blank, zero, negative and all.")
    return set(_DROPPABLE) if "all" in kinds else kinds


def _drop(selection: Selection, kinds: set[str], ends: list[np.ndarray | float], label: str) -> None:
    """Name the blank, zero and negative amounts, and drop the kinds asked for."""
    lower, upper = np.broadcast_arrays(ends[0], ends[-1])
    if lower.dtype.kind not in "fiu" or upper.dtype.kind not in "fiu":
        return  # Columns refuses these
    label = label if len(ends) == 1 else "the interval"
    masks = {"blank": np.isnan(lower) & np.isnan(upper), "zero": (lower == 0) & (upper == 0), "negative": upper < 0}
    found = {kind: selection.listed(mask) for kind, mask in masks.items() if (mask & selection.used).any()}
    if "blank" in found.keys() - kinds:
        others = "".join(f", {kind} in {rows}" for kind, rows in found.items() if kind != "blank")
        raise InputError(
            f"{label} is missing in {found['blank']}{others}. Fill in the amounts, or leave those rows out with "
            f"drop={','.join(found)!r}."
        )
    for kind, rows in found.items():
        if kind in kinds:
            selection.used &= ~masks[kind]
            selection.notes.append(f"Dropped {rows}, where {label} is {kind}.")
        else:
            selection.notes.append(f"{label} is {kind} in {rows}. To leave such rows out, set drop={kind!r}.")
    if not selection.used.any():
        raise InputError(f"No claims are left: {label} is {' or '.join(found)} in every row. Check the column.")


def _fill_blanks(selection: Selection, values: Values, origin: Origin, blank_deductible: str | float | None) -> None:
    for keyword in origin.headings:
        if keyword in _AMOUNTS or not (blank := np.isnan(values[keyword]) & selection.used).any():
            continue
        where = f"{origin.label(keyword)} is missing in {selection.listed(blank)}"
        if keyword in _OPEN_ENDED:
            selection.notes.append(f"{where}, which is taken as unlimited.")
        elif keyword in FLAGS and set(np.unique(values[keyword][selection.used & ~blank])) == {1}:
            values[keyword] = np.where(blank, 0, values[keyword])
            selection.notes.append(f"{where}, which is taken as no, since every other row says yes.")
        elif keyword == "deductible":
            if blank_deductible is None:
                raise InputError(f"{where}. If a blank means no deductible, set blank_deductible='0'.")
            number = _constant(selection.sheet, "blank_deductible", blank_deductible, selection.notes)
            if not isinstance(number, int | float | np.number):
                raise InputError(f"blank_deductible={quoted(blank_deductible)} is not a number. Give one, such as 0.")
            values[keyword] = np.where(blank, number, values[keyword])
            selection.notes.append(f"{where}, which is taken as {amount_text(float(number))}.")


def _apply_bounds(selection: Selection, keyword: str, position: int, values: Values) -> tuple[str, ...]:
    """Turn "150000+" and "<500" into terms, and return the way in which amounts are then given."""
    reading, amounts = selection.sheet.reading(position), values[keyword]
    at_least = reading.where(lambda form: form.bound > 0) & selection.used
    at_most = reading.where(lambda form: form.bound < 0) & selection.used
    for mask, side in ((at_least, "least"), (at_most, "most")):
        if mask.any():
            shown = selection.cell(position, mask)
            selection.notes.append(f"Censored {selection.listed(mask)}: {shown} is read as at {side} that amount.")
    if at_most.any():
        if others := tuple(key for key in ("limit", "max_loss", "censored") if key in values):
            remedy = f"That cannot be combined with {_listed(others)}. Give the claims as lower= and upper= instead."
            selection.refuse(at_most, "The loss is only an upper bound", remedy, position)
        del values[keyword]
        values |= {"lower": np.where(at_most, -np.inf, amounts), "upper": np.where(at_least, np.inf, amounts)}
        return ("lower", "upper")
    if at_least.any() and keyword == "loss":
        values["censored"] = np.where(at_least, 1, values.get("censored", 0))
    elif at_least.any():
        limit = values.get("limit", np.inf)
        values["limit"] = np.where(at_least, np.fmin(amounts, limit), limit)
    return (keyword,)


def _listed(keywords: tuple[str, ...]) -> str:
    return ", ".join(f"{keyword}=" for keyword in keywords)
