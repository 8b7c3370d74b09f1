"""`--report`: the option, its early check, and the command line that the page quotes."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxloss as jl
from jaxloss.cli.options import ClaimsFile
from jaxloss.cli.shells import command_text

if TYPE_CHECKING:
    from jaxloss.report import Result

Report = Annotated[
    Path | None, typer.Option(metavar="OUT.html", help="Also write a report with plots, as one self-contained page.")
]


def check_report(path: Path | None, source: ClaimsFile, *other_outputs: Path | None) -> None:
    """Refuse a destination that cannot be written, before the wait for the fits."""
    if path is not None:
        from jaxloss.report import check_destination
        from jaxloss.saving import writable_target

        if check_destination(path, source.file) in [writable_target(other) for other in other_outputs if other]:
            raise jl.InputError(f"Two outputs are both named {str(path)!r}. Give --report another name.")


def write_report(
    path: Path | None, results: list[Result], source: ClaimsFile, context: typer.Context, level: float | None = None
) -> None:
    if path is not None:
        jl.write_report(results, path, source=source.file, command=_command(context), level=level)


def _command(context: typer.Context) -> str:
    """The options that differ from their defaults, and always the seed."""
    words = ["jaxloss", str(context.info_name)]
    for parameter in context.command.params:
        value = context.params.get(str(parameter.name))
        if value is None or value is False or (value == parameter.default and parameter.name != "seed"):
            continue
        flag = parameter.opts[:1] if parameter.param_type_name == "option" else []
        for each in value if isinstance(value, list | tuple) else [value]:
            words += flag if each is True else [*flag, str(each)]
    return command_text(words)
