"""Writing a command so that it can be pasted into a POSIX shell, PowerShell or the Windows Command Prompt."""

import re
import shlex
import subprocess
from collections.abc import Sequence

_BARE = re.compile(r"[\w./:=+-]+", re.ASCII)
# What one of the three would still act on between double quotes: variables, history, escapes and further quotes.
_ACTIVE = re.compile(r'[$`"!\u201c-\u201e\x00-\x1f]|\\\\|\\$|%[A-Za-z_][^%]*%')


def command_text(words: Sequence[str]) -> str:
    r"""One line for every shell, or else a headed line for each.

    >>> print(command_text(["jaxloss", "price", r"C:\runs\2024.csv", "--layer", "2m xs 3m", "--where", "Year>2015"]))
    jaxloss price "C:\runs\2024.csv" --layer "2m xs 3m" --where "Year>2015"
    """
    if not any(_ACTIVE.search(word) for word in words):
        return " ".join(word if _BARE.fullmatch(word) else f'"{word}"' for word in words)
    lines = {"macOS and Linux": shlex.quote, "PowerShell 7": _for_powershell, "Command Prompt": _for_cmd}
    return "\n".join(f"# {shell}\n{' '.join(map(quote, words))}" for shell, quote in lines.items())


def _for_powershell(word: str) -> str:
    # It reads curly single quotes as straight ones, and a doubled one as itself.
    return word if _BARE.fullmatch(word) else "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"


def _for_cmd(word: str) -> str:
    """Quote for the program's own parser, then hide from the prompt everything that it would act on."""
    quoted = subprocess.list2cmdline([word])
    if not re.search(r'["%]', word) and quoted.startswith('"'):
        return quoted
    return re.sub(r'[()%!^"<>&|]', r"^\g<0>", quoted)
