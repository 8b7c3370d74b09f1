"""Compiled programs on disk."""

import os
import subprocess
import sys

import numpy as np
import pytest

import jaxloss as jl
from jaxloss.runtime import Program

TRACED = []


def double(_, values):
    TRACED.append(1)
    return {"twice": 2 * values}


double.__module__ = "jaxloss.runtime"  # as if it were the package's own


def has_to_compile(size=3, static=None):
    """Call a new `Program`, as a new process would."""
    TRACED.clear()
    assert Program(double)(static, np.arange(float(size)))["twice"].tolist() == list(range(0, 2 * size, 2))
    return bool(TRACED)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXLOSS_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("JAXLOSS_CACHE_MB", raising=False)
    return tmp_path / "programs"


def test_a_program_is_compiled_once_for_each_shape_and_model():
    calls = [(3, None), (3, None), (4, None), (3, jl.Gamma), (3, jl.Weibull), (3, jl.Gamma)]
    assert [has_to_compile(*call) for call in calls] == [True, False, True, True, True, False]


@pytest.mark.parametrize("damage", [lambda whole: b"", lambda whole: whole[:-1], lambda whole: whole[:-9] + bytes(9)])
def test_a_damaged_entry_heals(folder, damage):
    has_to_compile()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [has_to_compile(), has_to_compile()] == [True, False]


def test_the_entries_longest_unused_make_room(folder, monkeypatch):
    monkeypatch.setenv("JAXLOSS_CACHE_MB", "1")
    folder.mkdir(mode=0o700)
    for age, name in enumerate(["recent", "old"], start=1):
        (folder / name).write_bytes(bytes(600_000))
        os.utime(folder / name, (1e9 - age, 1e9 - age))
    has_to_compile()
    assert [(folder / name).exists() for name in ("recent", "old")] == [True, False]
    assert not has_to_compile()


def test_it_can_be_turned_off(folder, monkeypatch):
    monkeypatch.setenv("JAXLOSS_CACHE_MB", "0")
    assert [has_to_compile(), has_to_compile(), folder.exists()] == [True, True, False]
    monkeypatch.setenv("JAXLOSS_CACHE_MB", "lots")
    with pytest.raises(jl.InputError, match="or 0 for no cache"):
        has_to_compile()


def test_an_unwritable_folder_is_only_slower(folder):
    folder.touch()
    assert [has_to_compile(), has_to_compile()] == [True, True]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_folder_that_others_can_write_to_is_not_used(folder):
    has_to_compile()
    folder.chmod(0o777)
    assert has_to_compile()


def test_a_family_from_outside_is_never_kept(folder):
    class Own(jl.Gamma):
        pass

    assert [has_to_compile(static=(Own,)), has_to_compile(static=(Own,))] == [True, True]


SCRIPT = """
import jax.numpy as jnp, numpy as np, jaxloss as jl
from jaxloss.distributions import Family, Kind, parameter

class Own(Family):
    scale: float = parameter()
    name, kinds = "own", dict(scale=Kind.SCALE)
    def logpdf_formula(self, at):
        return -jnp.log(FACTOR * self.scale) - at.x / (FACTOR * self.scale)
    @classmethod
    def guess(cls, centre, spread, tilt):
        return dict(scale=np.exp(centre))

print(jl.fit([100, 200, 600], "own").params["scale"])
"""


def output_of(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
def test_editing_a_formula_changes_the_fit():
    scales = [float(output_of(SCRIPT.replace("FACTOR", factor))) for factor in ("1", "2")]
    assert scales == pytest.approx([300, 150])


@pytest.mark.slow
def test_a_new_process_loads_the_whole_jitted_loop(folder, monkeypatch):
    monkeypatch.setenv("JAXLOSS_JIT", "1")
    script = "import jaxloss as jl; print(jl.fit([100, 200, 600], 'exponential').params['scale'])"
    assert float(output_of(script)) == pytest.approx(300)
    written = {entry: entry.stat().st_ino for entry in folder.iterdir()}
    assert float(output_of(script)) == pytest.approx(300)
    assert written
    assert {entry: entry.stat().st_ino for entry in folder.iterdir()} == written
