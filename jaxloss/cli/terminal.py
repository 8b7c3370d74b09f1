"""What every command says on standard error: progress, and one message for bad input."""

import functools
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

import typer

from jaxloss.basics import printable
from jaxloss.cli.options import with_flags
from jaxloss.errors import FitWarning, InputError

BAD_INPUT = 2
INTERRUPTED = 130
_ERASE_LINE_AND_SHOW_CURSOR = b"\r\x1b[2K\x1b[?25h"


def with_plain_errors(command: Callable[..., None]) -> Callable[..., None]:
    """Make bad input end `command` with one message and no traceback."""

    @functools.wraps(command)
    def guarded(**options: object) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)  # the tables and the JSON carry them
                command(**options)
        except BrokenPipeError:
            raise  # the reader has left, as `head` does; typer exits quietly
        except (InputError, OSError) as error:
            message = with_flags(str(error)) if isinstance(error, InputError) else str(error)
            print(f"Error: {printable(message)}", file=sys.stderr)
            raise typer.Exit(BAD_INPUT) from None

    return guarded


def exit_on_interrupt() -> None:
    """Make Ctrl-C end the process.

    A KeyboardInterrupt would wait for worker threads, and is lost when it lands in JAX's garbage-collection hook.
    """

    def stop(signal_number: int, frame: FrameType | None) -> None:
        if sys.stderr.isatty():
            os.write(sys.stderr.fileno(), _ERASE_LINE_AND_SHOW_CURSOR)
        os._exit(INTERRUPTED)

    signal.signal(signal.SIGINT, stop)


@contextmanager
def progress_bar(action: str) -> Iterator[Callable[[int, int, str], None] | None]:
    """Give a `progress(done, total, name)` that draws on standard error, or None when that is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return

    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(action, total=None)

        def advance(done: int, total: int, name: str) -> None:
            bar.update(task, completed=done, total=total, description=f"{action} {printable(name)}", refresh=True)

        yield advance
