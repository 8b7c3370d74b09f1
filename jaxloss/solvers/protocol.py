"""What the batch runner needs of a solver, and helpers for trees whose leaves have a first axis over problems."""

from collections.abc import Hashable
from typing import Any, Protocol


class Pass(Hashable, Protocol):
    """The compiled half of a solver. Solvers with equal passes share a program."""

    def evaluate(self, rows: Any, query: Any) -> Any:
        """Go over the rows, for one problem."""

    def threads_worth(self, rows: Any, problems: int) -> int:
        """How many threads the passes of this many problems would keep busy for longer than they take to wake."""

    def divide(self, rows: Any, query: Any, most: int) -> list[tuple[Any, Any]]:
        """Split a pass into at most this many shorter ones for threads, where that pays."""

    def combine(self, rows: Any, answers: list[Any]) -> Any:
        """The answer of the whole pass from those of its pieces."""

    def partition(self, rows: Any, split: Any, whole: Any) -> Any:
        """The tree of the rows, with `split` for what devices share out and `whole` for what each needs."""

    def add_over(self, axis: str, answer: Any) -> Any:
        """The answer of the whole pass from each device's, inside `shard_map`."""

    def bytes_per_lane(self, rows: Any) -> int:
        """Roughly, the working memory of one problem."""


class Solver(Hashable, Protocol):
    """An iteration over problems stacked along a first axis. A finished state has a non-zero `status`."""

    @property
    def row_pass(self) -> Pass: ...

    def init(self, problems: Any) -> Any: ...

    def query(self, problems: Any, state: Any) -> Any: ...

    def step(self, settings: Any, problems: Any, state: Any, answer: Any) -> Any: ...

    def result(self, state: Any) -> Any: ...
