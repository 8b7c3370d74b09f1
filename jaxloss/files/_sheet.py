"""A table as its source gave it: what every format's reader returns."""

import difflib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxloss.claims.wording import quoted
from jaxloss.errors import InputError

_MOST_HEADINGS_LISTED = 40


@dataclass(frozen=True)
class Sheet:
    """Headings, a way to get the cells at a column's position, and the source's own row numbers."""

    name: str
    headings: tuple[str, ...]
    cells: Callable[[int], Any]
    row_numbers: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    verbatim: Callable[[], list[list[str]]] | None = None  # of a CSV file: all its rows, exactly as written

    @classmethod
    def from_frame(cls, frame: Any) -> "Sheet":
        """Wrap a pandas or polars data frame."""
        by_position = frame.iloc if hasattr(frame, "iloc") else frame
        headings = tuple(str(heading).strip() for heading in frame.columns)
        return cls("the table", headings, lambda position: by_position[:, position])

    def column(self, heading: str, keyword: str) -> Any:
        """Return the cells of the one column with this heading."""
        positions = [position for position, found in enumerate(self.headings) if found == heading]
        if len(positions) > 1:
            raise InputError(
                f"{keyword}={quoted(heading)} is ambiguous: {len(positions)} columns of {self.name} have that heading "
                f"(columns {', '.join(str(position + 1) for position in positions)}). Rename all but one."
            )
        if not positions:
            by_lower_case = {found.casefold(): found for found in self.headings}
            nearest = difflib.get_close_matches(heading.casefold(), by_lower_case, n=1, cutoff=0.5)
            hint = f" Did you mean {quoted(by_lower_case[nearest[0]])}?" if nearest else ""
            raise InputError(f"{keyword}={quoted(heading)} is not a column of {self.name}.{hint} {self.listing()}")
        return self.cells(positions[0])

    def listing(self) -> str:
        """Write a sentence that lists the columns."""
        shown = ", ".join(map(quoted, self.headings[:_MOST_HEADINGS_LISTED])) or "none"
        more = len(self.headings) - _MOST_HEADINGS_LISTED
        return f"Its columns are: {shown}{f' and {more:,} more' if more > 0 else ''}."
