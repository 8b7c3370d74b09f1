"""What is traced and compiled, and when."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxloss as jl
from jaxloss.fitting.models.bound import BoundModel
from jaxloss.fitting.models.sample import Sample
from jaxloss.fitting.searches.solving import problems_for, rows_of, settings_for
from jaxloss.fitting.searches.starts import single_starts
from jaxloss.runtime import programs
from jaxloss.solvers.ascent import Ascent, Options
from jaxloss.solvers.runner import Runner

TRUTH = jl.Mixture([jl.LogNormal(7, 0.5), jl.LogNormal(9, 0.6)], [0.7, 0.3])


@pytest.fixture
def traces():
    """The names of the functions that JAX traces or compiles meanwhile."""
    seen = []

    def listen(event, _, **details):
        if event.startswith("/jax/core/compile/"):
            seen.append(details.get("fun_name", event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.filterwarnings("ignore::jaxloss.FitWarning")
def test_a_second_data_set_compiles_nothing(simulate, traces):
    def job(claims):
        ranking = jl.rank(claims, ["lognormal", "burr", "lomax", "lognormal:2"])
        jl.price(jl.bootstrap(ranking.best, 50), "5000 xs 5000")

    job(simulate(TRUTH, 1900, seed=1))
    jax.jit(lambda x: x + 1)(1.0)
    assert traces, "the listener hears nothing"
    traces.clear()
    job(simulate(TRUTH, 2700, seed=2))
    assert traces == []


@pytest.mark.parametrize("family", [jl.Paralogistic, jl.Exponential])
def test_a_borrowed_program_gives_the_same_steps(simulate, family):
    bound = BoundModel(family(), Sample(simulate(TRUTH, 300)))
    arguments = (
        rows_of(bound),
        settings_for(bound, Options(em_steps=2, max_steps=4)),
        problems_for(bound, single_starts(bound), rows_of(bound)),
    )
    own, borrowed = (Ascent(bound.layout, borrow) for borrow in (False, True))
    assert own.row_pass != borrowed.row_pass
    for one, other in zip(Runner(own).run(*arguments), Runner(borrowed).run(*arguments), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-9)


def counting_program(calls):
    def double(_, values):
        calls.append(1)
        return {"twice": 2 * values}

    return programs.Program(double, lasting=True)


def test_a_lasting_program_is_traced_once_across_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(programs.traces, "folder", tmp_path)
    calls = []
    for _ in range(2):
        assert counting_program(calls)(None, np.arange(3.0))["twice"].tolist() == [0, 2, 4]
    assert len(calls) == 1
    next(tmp_path.iterdir()).write_bytes(b"cut short")
    assert counting_program(calls)(None, np.arange(3.0))["twice"].tolist() == [0, 2, 4]
    assert len(calls) == 2


def test_an_unwritable_folder_is_only_slower(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(programs.traces, "folder", tmp_path / "file" / "cache")
    assert counting_program([])(None, np.ones(1))["twice"].tolist() == [2]


def test_a_fit_loads_neither_numpyro_nor_arviz_nor_matplotlib():
    script = (
        "import sys, jaxloss as jl; jl.price(jl.bootstrap(jl.fit([1, 2, 6], 'exponential'), 50), '1 xs 1');"
        "print([name for name in ('numpyro', 'arviz', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"
