"""`jaxloss devices`, and the `--device` option of the other commands."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated

import typer

import jaxloss as jl
from jaxloss.cli.options import AsJson
from jaxloss.cli.output import print_json, print_tables


class Kind(StrEnum):
    cpu = "cpu"
    gpu = "gpu"


Device = Annotated[Kind | None, typer.Option(help="Compute here. The default is a GPU if JAX finds one.")]


def with_device(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the option `--device`."""

    @functools.wraps(command)
    def placed(device: Kind | None = None, **options: object) -> None:
        if device is not None:
            jl.devices.use(device.value)
        command(**options)

    added = inspect.Parameter("device", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Device)
    parameters = [*inspect.signature(command, eval_str=True).parameters.values(), added]
    placed.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    placed.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return placed


def devices(as_json: AsJson = False) -> None:
    """List the devices that jaxloss would compute on."""
    found = jl.devices.available()
    if as_json:
        print_json({"devices": found.entries})
    else:
        print_tables(found)
