"""What only a process of its own can show: imports, signals, terminals and the compile cache."""

import contextlib
import json
import os
import signal
from importlib.metadata import version

import pytest

EXPONENTIAL = ["--loss", "amount", "--model", "exponential", "--json"]
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


def fitted_scale(stdout):
    return json.loads(stdout)["models"][0]["params"]["scale"]


def test_version(spawn):
    assert spawn("--version").communicate() == (f"jaxloss {version('jaxloss')}\n", "")


def test_help_loads_no_numerical_library(spawn):
    stdout, stderr = spawn("fit", "--help", PYTHONPROFILEIMPORTTIME=1).communicate()
    imported = {line.rpartition("|")[2].strip() for line in stderr.splitlines()}
    assert "--below-deductible" in stdout
    assert "typer" in imported
    assert not imported & {"jax", "numpy", "pandas"}


@pytest.mark.slow
def test_the_cache_is_filled_and_a_damaged_one_is_harmless(spawn, claims_file, tmp_path):
    cache = tmp_path / "cache"
    mixture = ["fit", claims_file, "--loss", "amount", "--model", "exponential:2", "--json"]
    first = spawn(*mixture, JAXLOSS_CACHE_DIR=cache).communicate()
    entries = list((cache / "programs").iterdir())
    assert entries
    for entry in entries:
        entry.write_bytes(b"cut short")
    assert spawn(*mixture, JAXLOSS_CACHE_DIR=cache).communicate() == (first[0], "")


@pytest.mark.slow
@needs_posix
def test_progress_goes_to_a_terminal_and_leaves_the_json_alone(spawn, claims_file):
    screen, terminal = os.openpty()
    process = spawn("fit", claims_file, *EXPONENTIAL, stderr=terminal, TERM="xterm", COLUMNS=100)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):  # Linux ends a closed terminal with an error
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    assert b"Fitting exponential" in shown
    assert fitted_scale(process.communicate()[0]) == pytest.approx(4000 / 6)


@needs_posix
def test_ctrl_c_exits_quietly_with_130(spawn):
    process = spawn("demo")
    process.stdout.readline()  # the heading comes before the fitting
    process.send_signal(signal.SIGINT)
    assert process.communicate()[1] == ""
    assert process.returncode == 130
