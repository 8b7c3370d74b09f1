import shlex
import shutil
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxloss.cli.shells import command_text

USUAL = ["my run.csv", "2m xs 3m", "Line=Motor,Fleet", "Year>=2015", "1@100%,1@50%", r"C:\runs\a.csv", "Montant réglé"]
AWKWARD = ["Paid $", 'a "b" & c', "it's", "%PATH%", "ends\\"]


def test_usual_words_make_one_line_with_no_single_quote():
    line = command_text(["jaxloss", "--seed", "0", *USUAL])
    assert line == "jaxloss --seed 0 " + " ".join(f'"{word}"' for word in USUAL)


def test_words_that_no_one_quoting_protects_get_a_line_for_each_shell():
    _, posix, _, powershell, _, prompt = command_text(["jaxloss", *AWKWARD]).split("\n")
    assert shlex.split(posix) == ["jaxloss", *AWKWARD]
    assert powershell == r"""jaxloss 'Paid $' 'a "b" & c' 'it''s' '%PATH%' 'ends\'"""
    assert prompt == r"""jaxloss "Paid $" ^"a \^"b\^" ^& c^" it's ^%PATH^% ends""" + "\\"


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")
@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.text(" a%$'\"\\!*~#,=é(", max_size=4), min_size=1, max_size=3))
def test_a_real_shell_reads_back_the_same_words(words):
    line = next(line for line in command_text(["printf", "%s|", *words]).split("\n") if line.startswith("printf"))
    assert subprocess.check_output(["sh", "-c", line], encoding="utf-8") == "".join(f"{word}|" for word in words)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pwsh"), reason="needs PowerShell")
@pytest.mark.parametrize(("words", "line"), [(USUAL, 0), ([*USUAL, *AWKWARD, "d\u2019\u00e9t\u00e9"], 3)])
def test_powershell_reads_back_the_same_words(words, line, tmp_path):
    (tmp_path / "echo.py").write_text("import sys; print(ascii(sys.argv[1:]))")
    command = "& " + command_text([sys.executable, "echo.py", *words]).split("\n")[line]
    assert subprocess.check_output(
        ["pwsh", "-NoProfile", "-Command", command], cwd=tmp_path, text=True
    ).strip() == ascii(words)
