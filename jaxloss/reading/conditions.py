"""`where`: comparisons of a column with values. They are parsed, and never evaluated as code."""

import operator
import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from jaxloss.basics import quoted
from jaxloss.errors import InputError
from jaxloss.reading.dates import BLANK, UNREADABLE, YEAR, names_a_date, stamp_of
from jaxloss.reading.keywords import constant, texts_of
from jaxloss.reading.sheet import plain_heading
from jaxloss.reading.stack import Stack

_SPELLINGS = {"==": "=", "<>": "!=", "≠": "!=", "≤": "<=", "=<": "<=", "≥": ">=", "=>": ">="}
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CONDITION = re.compile(r"""\s*("[^"]*"|'[^']*'|.*?)\s*(==|!=|<>|<=|>=|=<|=>|[=<>≤≥≠])(.*)""", re.DOTALL)
_VALUE = re.compile(r"""(?:^|,)\s*("[^"]*"|'[^']*'|[^,]*)\s*(?=,|$)""")
_FORM = (
    'Write a column, a comparison and a value, as in "Line=Motor,Fleet" or "Year>=2015", and one condition at a time.'
)


class Condition(NamedTuple):
    text: str
    heading: str
    sign: str
    value: str

    @property
    def orders(self) -> bool:
        return self.sign in _ORDERINGS


def parse_conditions(where: str | Iterable[str] | None) -> list[Condition]:
    conditions = []
    for text in texts_of(where, "where"):
        found = _CONDITION.fullmatch(text)
        if not found or not found[1]:
            raise InputError(f"where={quoted(text)} is not a condition. {_FORM}")
        sign = _SPELLINGS.get(found[2], found[2])
        conditions.append(Condition(text.strip(), _unquoted(found[1]), sign, found[3].strip()))
    # Equalities come first, so that they can leave out the cells which cannot be put in order.
    return sorted(conditions, key=lambda own: own.orders)


def rows_passing(stack: Stack, condition: Condition, date: str | None, amounts: Collection[str]) -> np.ndarray:
    """Mark the rows that meet a condition. `date` and `amounts` are the headings of those columns."""
    heading = stack.heading(condition.heading, "where")
    if heading in amounts and (condition.orders and constant(stack.sheets[0], "where", condition.value, []) != 0):
        stack.warn(
            f"{quoted(condition.text)} picks claims by their size, and a fit will not allow for those left out. "
            "For large losses only, use threshold= instead."
        )
    if not condition.orders:
        return _equal(stack, condition, heading, heading == date) == (condition.sign == "=")
    value = _unquoted(condition.value)
    # A year must not be compared with 43466 or 20190315 as if those were amounts.
    named_so = len(value) > 2 and heading not in amounts and names_a_date(plain_heading(heading))
    number = constant(stack.sheets[0], "where", value, stack.notes, percent=True)
    if heading == date or stack.is_origin(heading) or number is None or _holds_dates(stack, heading, value, named_so):
        return _in_order_of_dates(stack, condition, heading)
    values = stack.values(heading)
    _check_comparable(stack, condition, heading, stack.unreadable(heading), np.isnan(values), "number")
    return _ORDERINGS[condition.sign](values, number)


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text.strip()


def _holds_dates(stack: Stack, heading: str, value: str, named_so: bool) -> bool:
    if stamp_of(value, stack.date_order) <= 0:
        return False
    if named_so:
        return not (stack.dates(heading, quoted(heading))[0] == UNREADABLE)[stack.used].any()
    return len(value) > 2 and bool(np.isnan(stack.values(heading)[stack.used]).all())


def _equal(stack: Stack, condition: Condition, heading: str, is_date: bool) -> np.ndarray:
    labels = stack.labels(heading)
    plain = np.array([plain_heading(name) for name in labels.names], dtype=object)
    whole = condition.value
    values = [whole] if plain_heading(whole) in plain else list(map(_unquoted, _VALUE.findall(whole)))
    is_code = labels.where([bool(re.match(r"0\d", name)) for name in labels.names])
    matched = np.zeros_like(stack.used)
    for value in values:
        rows = labels.where(plain == plain_heading(value))
        number = None if stack.is_origin(heading) else constant(stack.sheets[0], "where", value, [], percent=True)
        if number is not None and not (re.match(r"0\d", value) and rows.any()):
            rows |= (stack.values(heading) == number) & ~(is_code & rows.any())  # 1.0 is 1, but 01 may be another code
        if (is_date or not rows.any()) and (stamp := stamp_of(value, stack.date_order)) > 0:
            rows |= _compared_dates(stack, condition, heading, stamp, "=")[0]
        if not (rows & stack.table).any() and (value or (condition.sign == "=" and len(values) == 1)):
            raise InputError(
                f"where={quoted(condition.text)} names {quoted(value)}, which no row has. "
                f"The values of {quoted(heading)} are: {labels.listing(stack.table)}."
            )
        matched |= rows
    if condition.sign == "=" and (blank := labels.where(plain == "") & ~matched & stack.used).any():
        stack.notes.append(
            f"{quoted(heading)} is blank in {stack.listed(blank)}, left out by {quoted(condition.text)}."
        )
    return matched


def _in_order_of_dates(stack: Stack, condition: Condition, heading: str) -> np.ndarray:
    stamp = stamp_of(_unquoted(condition.value), stack.date_order)
    if stamp <= 0:
        raise InputError(
            f"where={quoted(condition.text)} compares with {quoted(condition.value)}, which is neither a number nor a "
            f"date that can be read in only one way, such as 2024 or 2024-03-31. {_FORM}"
        )
    passing, stamps = _compared_dates(stack, condition, heading, stamp, condition.sign)
    _check_comparable(stack, condition, heading, stamps == UNREADABLE, stamps == BLANK, "date")
    return passing


def _compared_dates(
    stack: Stack, condition: Condition, heading: str, stamp: int, sign: str
) -> tuple[np.ndarray, np.ndarray]:
    """Dates are compared as finely as the value is written: all of 2019 is <= 2019."""
    stamps, swapped, _ = stack.dates(heading, quoted(heading))
    unit = 1 if stamp % 100 else 100 if stamp % YEAR else YEAR
    compare = _ORDERINGS.get(sign, operator.eq)
    passing, otherwise = ((own > 0) & compare(own // unit, stamp // unit) for own in (stamps, swapped))
    cause = f"where={quoted(condition.text)} depends on whether the day or the month comes first"
    stack.refuse(passing != otherwise, cause, 'Set date_order="dmy" or date_order="mdy".', heading)
    return passing, stamps


def _check_comparable(
    stack: Stack, condition: Condition, heading: str, unreadable: np.ndarray, blank: np.ndarray, noun: str
) -> None:
    cause = f"{quoted(heading)} is not a {noun}, as where={quoted(condition.text)} needs,"
    stack.refuse(unreadable, cause, "Correct those cells, or name their text in missing=.", heading)
    if (blank & stack.used).any():
        stack.notes.append(
            f"{quoted(heading)} is blank in {stack.listed(blank)}, left out by {quoted(condition.text)}."
        )
