"""Options that several commands share, and their names in messages."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxloss as jl

if TYPE_CHECKING:
    from jaxloss.reading import Sheet

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Seed of the random starts and of any simulation.")]


class BootstrapKind(StrEnum):
    parametric = "parametric"
    resample = "resample"


Replicates = Annotated[
    int | None, typer.Option("--bootstrap", metavar="N", help="Add intervals from N refits; 1000 is usual.")
]
Kind = Annotated[
    BootstrapKind | None,
    typer.Option("--bootstrap-kind", help="Simulate claims from the fit (the default), or resample them."),
]
Level = Annotated[float | None, typer.Option(metavar="P", help="The coverage of intervals. The default is 0.95.")]


def check_needed(options: dict[str, object], needed: str, present: bool) -> None:
    """Refuse options that would be ignored for want of another."""
    if not present and (given := [flag for flag, value in options.items() if value is not None]):
        raise jl.InputError(f"{given[0]} has no effect without {needed}. Add that, or leave it out.")


def checked_level(level: float | None) -> float:
    from jaxloss.basics import check_level

    return 0.95 if level is None else check_level(level)


def check_replicates(flag: str, count: int | None) -> None:
    from jaxloss.basics import check_whole
    from jaxloss.resampling import MAX_REPLICATES

    if count is not None:
        check_whole(flag, count, 1, MAX_REPLICATES)


class BelowDeductible(StrEnum):
    error = "error"
    drop = "drop"
    censor = "censor"


def _column(meaning: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="COL", help=meaning)


def _term(meaning: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="COL|NUMBER", help=meaning)


SheetName = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="A workbook's sheet, by name or by number from 1.")
]
HeaderRow = Annotated[int | None, typer.Option(min=0, metavar="ROW", help="The row of the headings; 0 for none.")]
Separator = Annotated[str | None, typer.Option(metavar="NAME", help="comma, semicolon, tab, pipe or none.")]
DecimalMark = Annotated[str | None, typer.Option(metavar="MARK", help="point or comma: what 1.234 and 1,234 mean.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The encoding of a text file, such as cp1250.")]
KeepRows = Annotated[str | None, typer.Option(metavar="ROWS", help="Rows to read though they look like totals.")]
SkipRows = Annotated[str | None, typer.Option(metavar="ROWS", help="Rows to set aside, as 7,12-15.")]

_LAYOUT = ("sheet", "header_row", "separator", "decimal", "encoding")
_NEVER_HEADINGS = ("file", "below_deductible", "drop", "blank_deductible", "keep_rows", "skip_rows", *_LAYOUT)


@dataclass(frozen=True)
class ClaimsFile:
    """A file and how to read claims from it. Each field is an option, and a keyword of `read_claims`."""

    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, a workbook or Parquet; - for standard input.")]
    loss: Annotated[str | None, _column("Ground-up losses.")] = None
    paid: Annotated[str | None, _column("Payments, after the deductible, coinsurance and limit.")] = None
    lower: Annotated[str | None, _column("Lower ends of the intervals that hold the losses.")] = None
    upper: Annotated[str | None, _column("Upper ends of those intervals.")] = None
    deductible: Annotated[str | None, _term("Losses below this were not recorded.")] = None
    limit: Annotated[str | None, _term("The largest payment.")] = None
    max_loss: Annotated[str | None, _term("The ground-up loss at which the limit is reached.")] = None
    censored: Annotated[str | None, _column("Marks losses known only to be at least the amount shown.")] = None
    weight: Annotated[str | None, _term("The number of claims that a row stands for.")] = None
    upper_truncation: Annotated[str | None, _term("Losses above this were not recorded.")] = None
    coinsurance: Annotated[str | None, _term("With --paid: the insurer's share, above 0 and at most 1.")] = None
    franchise: Annotated[
        bool, typer.Option("--franchise", help="With --paid: a loss above the deductible is paid in full.")
    ] = False
    below_deductible: Annotated[
        BelowDeductible | None,
        typer.Option(help="Refuse losses below their deductible (the default), drop them, or censor them as small."),
    ] = None
    drop: Annotated[
        list[str] | None,
        typer.Option(metavar="KINDS", help="Amounts to leave out: any of blank,zero,negative, or all."),
    ] = None
    blank_deductible: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="What an empty deductible stands for, such as 0.")
    ] = None
    keep_rows: KeepRows = None
    skip_rows: SkipRows = None
    sheet: SheetName = None
    header_row: HeaderRow = None
    separator: Separator = None
    decimal: DecimalMark = None
    encoding: Encoding = None

    def open(self) -> Sheet:
        """The table, for a command that needs more of it than the claims. Standard input can be read only once."""
        from jaxloss.reading import Layout, read_sheet, wanted_headings

        wanted = wanted_headings({name: value for name, value in asdict(self).items() if name not in _NEVER_HEADINGS})
        return read_sheet(self.file, Layout(wanted, **{name: getattr(self, name) for name in _LAYOUT}))

    def read(self, table: Sheet | None = None) -> jl.Claims:
        given = {name: value for name, value in asdict(self).items() if value is not None and name != "file"}
        claims = jl.read_claims(table or self.file, **given)
        return claims._replace(notes=tuple(map(with_flags, claims.notes)))


def with_claims_file(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the first parameter of `command`, a `ClaimsFile`, with one option for each of its fields."""
    shared = inspect.signature(ClaimsFile, eval_str=True).parameters
    _, *own = inspect.signature(command, eval_str=True).parameters.values()

    @functools.wraps(command)
    def expanded(**options: Any) -> None:
        source = ClaimsFile(**{name: options.pop(name) for name in shared})
        command(source, **options)

    # typer reads both the signature and the annotations.
    parameters = [*shared.values(), *own]
    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded


# The library's messages name Python keywords; on the command line they must name flags.
_KEYWORDS = [field.name for field in fields(ClaimsFile) if field.name != "file"] + ["group", "columns"]
_PHRASES = {
    'below_deductible="drop"': "--below-deductible drop",
    'or "censor"': "or --below-deductible censor",
    "Remove the nil claims,": "Leave out the nil claims with --drop zero,",
    "Remove recoveries,": "Leave out recoveries with --drop negative,",
    "remove those rows: read_claims does so with": "leave them out with",
    "pass franchise=False": "leave out --franchise",
    "limit (the largest payment)": "--limit (the largest payment)",
    "max_loss = deductible + limit": "the second is the deductible plus the first",
}
_PATTERN = re.compile(
    # A user's own text is quoted, and is matched first so that nothing inside it changes.
    r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
    rf"|{'|'.join(map(re.escape, _PHRASES))}"
    rf"|(?<!\S)(?P<assigned>{'|'.join(_KEYWORDS)})=(?:(?P<value>(?=['\"]))|(?=[.,]?(?:\s|$)))"
    rf"|(?<!\S)(?P<bare>{'|'.join(name for name in _KEYWORDS if '_' in name)})(?= \(| is )"
)


def with_flags(message: str) -> str:
    """Rewrite the keywords of `read_claims` in a message as the flags that set them.

    >>> with_flags("max_loss='paid=' is not a column. Try limit=.")
    "--max-loss 'paid=' is not a column. Try --limit."
    """

    def rewrite(match: re.Match[str]) -> str:
        if keyword := match["assigned"] or match["bare"]:
            return f"--{keyword.replace('_', '-')}{'' if match['value'] is None else ' '}"
        return _PHRASES.get(match[0], match[0])

    return _PATTERN.sub(rewrite, message)
