"""Every name, argument, member, flag and JSON key of each release is still there. More may be added."""

import importlib
import json
import pkgutil
import re
from typing import NamedTuple

import pytest

import jaxloss as jl
from tests.release import observing

pytestmark = pytest.mark.filterwarnings("ignore::jaxloss.FitWarning")
RELEASES = [observing.recorded(path) for path in sorted(observing.HERE.glob("*.json"))]
QUICK_RESULTS = {"Claims", "describe", "devices.available", "gamma_mixed", "Distribution.excess", "fit", "Fit.optima"}
QUICK_RESULTS |= {"rank", "tails.survival", "tails.hill"}
QUICK_RUNS = {"devices", "fit"}


def names_in(section):
    return list(dict.fromkeys(name for release in RELEASES for name, then in release[section].items() if then))


def records(section, name):
    return [release[section][name] for release in RELEASES if name in release[section]]


def slow_except(quick, names):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name not in quick)) for name in names]


class Parameter(NamedTuple):
    name: str
    kind: str
    default: str | None

    @classmethod
    def parse(cls, spelled):
        return cls(*re.fullmatch(r"(\w+): (\w+)(?: = (.*))?", spelled, re.S).groups())


def broken_calls(then, now):
    """The parameters through which a call that worked then would fail now, or mean something else."""
    then, now = ([Parameter.parse(own) for own in side] for side in (then, now))
    broken, kept = [], set()
    for position, old in enumerate(then):
        by_name = old.kind in ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")
        kinds = {old.kind} if old.kind.startswith("VAR") else {old.kind, "POSITIONAL_OR_KEYWORD"}
        places = now[position : position + 1] if "POSITIONAL" in old.kind else now
        new = next((own for own in places if own.kind in kinds and (own.name == old.name or not by_name)), None)
        kept.add(new)
        if new is None or old.default not in (None, new.default):
            broken.append(f"{old.name} is gone, has moved or has another default")
    required = [own for own in now if own not in kept and own.default is None and not own.kind.startswith("VAR")]
    return broken + [f"{own.name} is newly required" for own in required]


def broken_members(then, now):
    broken = []
    for name, parameters in then.items():
        if name not in now:
            broken.append(f"{name} is gone")
        elif (parameters is None) != (now[name] is None):
            broken.append(f"{name} has changed between method and attribute")
        elif parameters is not None:
            broken += [f"{name}: {own}" for own in broken_calls(parameters, now[name])]
    return broken


def accepts_as_before(then, now):
    """Whether an argument or a flag takes all that it took, and means the same when left out."""
    return (
        now["takes_value"] == then["takes_value"]
        and now["repeats"] >= then["repeats"]
        and (then["required"] or (not now["required"] and now["default"] == then["default"]))
        and (not now["choices"] or set() < set(then["choices"]) <= set(now["choices"]))
    )


@pytest.mark.parametrize(
    ("then", "now", "breaks"),
    [
        (lambda a, b=1: 0, lambda a=0, b=1, c=2, *, d=3, **more: 0, False),
        (lambda a, /, *, b: 0, lambda renamed, b: 0, False),
        (lambda a, b=1: 0, lambda a: 0, True),
        (lambda a, b=1: 0, lambda a, b=2: 0, True),
        (lambda a, b=1: 0, lambda a, b: 0, True),
        (lambda a, b=1: 0, lambda a, renamed=1: 0, True),
        (lambda a, b=1: 0, lambda a, c=0, b=1: 0, True),
        (lambda a, b=1: 0, lambda a, *, b=1: 0, True),
        (lambda a, b=1: 0, lambda a, b=1, *, c: 0, True),
        (lambda *rest: 0, lambda a=0, *rest: 0, True),
        (lambda **more: 0, lambda a=0: 0, True),
    ],
)
def test_additions_are_told_from_breaks(then, now, breaks):
    assert bool(broken_calls(observing.parameters(then), observing.parameters(now))) == breaks


@pytest.mark.parametrize("name", names_in("modules"))
def test_a_module_exports_what_it_did(name):
    module = importlib.import_module(name)
    for then in records("modules", name):
        assert [own for own in then if own not in module.__all__ or not hasattr(module, own)] == []


@pytest.mark.parametrize("name", names_in("imports"))
def test_what_the_manual_imported_is_where_it_was(name):
    module = importlib.import_module(name)
    for then in records("imports", name):
        assert [own for own in then if not hasattr(module, own)] == []


@pytest.mark.parametrize("name", names_in("interfaces"))
def test_a_function_or_class_keeps_its_arguments_and_members(name):
    now = observing.interface(pkgutil.resolve_name(name))
    for then in records("interfaces", name):
        if "parameters" in then:
            assert broken_calls(then["parameters"], now["parameters"]) == []
        if "members" in then:
            assert set(then["ancestors"]) <= set(now["ancestors"])
            assert broken_members(then["members"], now["members"]) == []


@pytest.mark.parametrize("name", slow_except(QUICK_RESULTS, names_in("results")))
def test_a_result_keeps_its_members_fields_and_columns(name):
    now = observing.result_interface(observing.RESULTS[name]())
    for then in records("results", name):
        assert broken_members(then["members"], now["members"]) == []
        assert now["fields"][: len(then["fields"])] == then["fields"]
        assert set(then["columns"]) <= set(now["columns"])


def test_the_datasets_keep_their_names():
    assert {name for release in RELEASES for name in release["datasets"]} <= set(jl.datasets.names())


@pytest.mark.parametrize("name", names_in("commands"), ids=lambda name: name or "jaxloss")
def test_a_command_keeps_its_arguments_and_flags(name):
    now = observing.commands()[name]
    for then in records("commands", name):
        assert len(now["arguments"]) >= len(then["arguments"])
        old, new = (dict(enumerate(side["arguments"])) | side["flags"] for side in (then, now))
        assert [key for key in old if key not in new or not accepts_as_before(old[key], new[key])] == []
        assert [key for key in new if key not in old and new[key]["required"]] == []


@pytest.mark.parametrize("name", slow_except(QUICK_RUNS, names_in("json")))
def test_json_output_keeps_its_keys(name, tmp_path):
    for arguments, keys in {(tuple(own["arguments"]), tuple(own["keys"])) for own in records("json", name)}:
        now = observing.key_paths(json.loads(observing.run(arguments, tmp_path)))
        assert [key for key in keys if key not in now] == []
