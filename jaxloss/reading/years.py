"""The year of each claim, and the years that the listing covers."""

from collections.abc import Mapping

import numpy as np

from jaxloss.basics import counted, quoted
from jaxloss.reading.dates import BLANK, UNREADABLE, YEAR, stamp_of
from jaxloss.reading.payments import Payments
from jaxloss.reading.stack import Stack

_SUSPICIOUS_GAP = 10  # years without a row
_ROWS_SAMPLED = 200


def read_years(
    stack: Stack, heading: str, payments: Payments | None, passing: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, tuple[int, ...]]:
    """The year of each row's claim, and those covered. `passing` marks the rows that meet each column's conditions."""
    label = f"date (column {quoted(heading)})"
    stamps, _, notes = stack.dates(heading, label)
    stack.notes += notes
    remedy = "Write dates from 1901 to 2099 with their year, as 2024 or 2024-03-31, or set date_order=."
    stack.refuse(stamps == UNREADABLE, f"{label} is not a date", remedy, heading)
    own = year = listed = np.where(stamps > BLANK, stamps // YEAR, np.nan)
    if payments is not None:
        year, listed = payments.least(own, stack.used), payments.least(own, stack.table)
        if (later := stack.used & (own > year)).any():
            claims = counted(len(np.unique(payments.claim[later])), "claim")
            stack.warn(
                f"{label} has several years within {claims} (first: {stack.cell(payments.heading, later)}), and the "
                "earliest was taken. If these are the dates of payments, name the date of the loss instead."
            )
    remedy = f'Fill in the dates, or leave those rows out with where="{heading}!=".'
    stack.refuse(np.isnan(year), f"{label} is missing", remedy, heading)

    in_period = stack.table.copy()
    for column, rows in passing.items():
        if column == heading or _tells_the_year(stack, column, own):
            in_period &= rows
    present, kept = (_distinct(listed[rows]) for rows in (stack.table, in_period))
    return year, _covered(stack, present, np.union1d(kept, _distinct(year[stack.used])), label)


def _distinct(years: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.bincount(years[~np.isnan(years)].astype(np.int64)))


def _tells_the_year(stack: Stack, heading: str, year: np.ndarray) -> bool:
    """Whether a condition on this column chooses a period, as one on the line of business does not."""
    rows = np.flatnonzero(stack.table & ~np.isnan(year))
    rows = rows[:: len(rows) // _ROWS_SAMPLED + 1]
    if stack.is_origin(heading):
        stamps = stack.dates(heading, heading)[0][rows]
    else:
        texts = [stack.text(heading, row) for row in rows.tolist()]
        stamps = np.array([max(stamp_of(text, order) for order in (None, "dmy")) for text in texts])
    return bool(2 * (np.abs(stamps // YEAR - year[rows]) <= 1).sum() > len(rows))


def _covered(stack: Stack, present: np.ndarray, kept: np.ndarray, label: str) -> tuple[int, ...]:
    """A year with no row is covered if the years on both sides of it are."""
    years = np.arange(kept[0], kept[-1] + 1)
    present = np.union1d(present, kept)
    before, after = present[np.searchsorted(present, years, "right") - 1], present[np.searchsorted(present, years)]
    covered = np.isin(before, kept) & np.isin(after, kept)
    if (gaps := np.where(covered, after - before, 0)).max() > _SUSPICIOUS_GAP:
        at = int(np.argmax(gaps))
        stack.warn(
            f"{label} jumps from {before[at]} to {after[at]}. Look for a mistyped date, or one that stands for none."
        )
    elif empty := years[covered & (gaps > 0)].tolist():
        stack.notes.append(f"No row is dated {', '.join(map(str, empty))}, which is taken to mean no claims.")
    return tuple(years[covered].tolist())
