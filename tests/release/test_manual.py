"""The examples of the manual of 0.1.0 run as they were written."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import jaxloss as jl
from tests.release.observing import HERE

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxloss.FitWarning")]
RAYLEIGH = HERE / "manual_0.1.0" / "architecture.txt"


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    """Examples write files, and their subprocesses must find this jaxloss from there."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(jl.__file__).parents[1]), prepend=os.pathsep)


@pytest.mark.parametrize("page", sorted(set(RAYLEIGH.parent.glob("*.txt")) - {RAYLEIGH}), ids=lambda page: page.stem)
def test_a_page_runs(page):
    """In this process, so that pages share what has been compiled."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    try:
        runpy.run_path(str(page))
    finally:
        plt.close("all")


def test_the_rayleigh_example_runs():
    """In a process of its own, because it registers a family."""
    done = subprocess.run([sys.executable, RAYLEIGH], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
