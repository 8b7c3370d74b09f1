"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from jaxloss.errors import InputError


def writable_target(path: str | os.PathLike[str], source: Path | None = None) -> Path:
    """The file that writing to `path` would replace or make. Call it before long work, to fail early."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the name of a file to write, not {path!r:.60}.")
    shown = repr(str(path))
    try:
        target = Path(path).expanduser().resolve()
        exists = target.exists()
        is_input = (
            exists and source is not None and source.expanduser().exists() and target.samefile(source.expanduser())
        )
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"Cannot write {shown}: {error}. Choose another name.") from None
    if is_input:
        raise InputError(f"{shown} is the input file, which is never overwritten. Choose another name.")
    if exists and not target.is_file():
        raise InputError(f"{shown} is not an ordinary file. Give the name of a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {shown}: its folder does not exist. Make it, or choose another.")
    return target


@contextmanager
def atomically(target: Path) -> Iterator[TextIO]:
    """A UTF-8 file that replaces `target` only once all of it is on the disk."""
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("x", encoding="utf-8", newline="") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {str(target)!r}: {error.strerror}. Choose another place.") from None
    finally:
        draft.unlink(missing_ok=True)
