"""A column as its distinct texts and a code for each row, so that each text is examined once."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from jaxloss.basics import quoted
from jaxloss.reading.grid import STORED_NUMBER, Texts, distinct_cells
from jaxloss.reading.sheet import Column, plain_heading

_MOST_LISTED = 20


@dataclass(frozen=True)
class Labels:
    """`names[codes[row]]` is the row's text, without the space around it. A blank is ""."""

    codes: np.ndarray
    names: list[str]

    @classmethod
    def of(cls, columns: Iterable[Column]) -> "Labels":
        """The labels of several columns, laid end to end."""
        known: defaultdict[str, int] = defaultdict(count().__next__)
        pieces = [
            np.fromiter(map(known.__getitem__, names), np.int32, len(names))[index]
            for column in columns
            for names, index in _blocks(column)
        ]
        return cls(np.concatenate(pieces), list(known))

    def where(self, passed: Sequence[bool] | np.ndarray) -> np.ndarray:
        """Mark the rows, given a mark for each name."""
        return np.asarray(passed, dtype=bool)[self.codes]

    def present(self, rows: np.ndarray) -> np.ndarray:
        """Mark the names that some marked row has."""
        return np.bincount(self.codes[rows], minlength=len(self.names)) > 0

    def merged(self) -> "Labels":
        """With names that differ only in case or spacing taken as one, under the first spelling."""
        first: dict[str, int] = {}
        leaders = [first.setdefault(plain_heading(name), code) for code, name in enumerate(self.names)]
        kept, codes = np.unique(leaders, return_inverse=True)
        return Labels(codes[self.codes], [self.names[code] for code in kept])

    def listing(self, rows: np.ndarray) -> str:
        """Quote the commonest names among the marked rows."""
        counts = np.bincount(self.codes[rows], minlength=len(self.names))
        commonest = np.argsort(-counts, kind="stable")[:_MOST_LISTED]
        shown = sorted(self.names[code] for code in commonest if counts[code])
        more = np.count_nonzero(counts) - len(shown)
        return ", ".join(map(quoted, shown)) + (f" and {more:,} more" if more else "")


def _blocks(column: Column) -> Iterator[tuple[list[str], np.ndarray | slice]]:
    if isinstance(column, Texts):
        for block in column.blocks():
            cells, index = distinct_cells(block)
            text = b"\0".join(cells).decode(errors="replace").replace(STORED_NUMBER, "")
            yield list(map(str.strip, text.split("\0"))), index
    else:
        values, index = np.unique(column, return_inverse=True)
        yield ["" if value != value else str(value).removesuffix(".0") for value in values.tolist()], index
