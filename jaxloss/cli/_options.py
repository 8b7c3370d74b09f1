"""Options that several commands share."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxloss as jl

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


def check_needed(options: dict[str, Any], needed: str, present: bool) -> None:
    """Refuse options that would be ignored for want of another."""
    if not present and (given := [flag for flag, value in options.items() if value is not None]):
        raise jl.InputError(f"{given[0]} has no effect without {needed}. Add that, or leave it out.")


def checked_level(level: float | None) -> float:
    from jaxloss.fitting.profiles import check_level

    return 0.95 if level is None else check_level(level)


def check_replicates(flag: str, count: int | None) -> None:
    from jaxloss.fitting.driver import check_whole
    from jaxloss.resampling.refitting import MAX_REPLICATES

    if count is not None:
        check_whole(flag, count, 1, MAX_REPLICATES)


class BelowDeductible(StrEnum):
    error = "error"
    drop = "drop"
    censor = "censor"


def _column(meaning: str) -> Any:
    return typer.Option(metavar="COL", help=meaning)


def _term(meaning: str) -> Any:
    return typer.Option(metavar="COL|NUMBER", help=meaning)


@dataclass(frozen=True)
class ClaimsFile:
    """A file and how to read claims from it. Each field is an option, and a keyword of `read_claims`."""

    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table with one row per claim or band.")]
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

    def read(self) -> jl.Claims:
        given = {name: value for name, value in asdict(self).items() if value not in (None, False)}
        return jl.read_claims(given.pop("file"), **given)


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
