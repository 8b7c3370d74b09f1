"""Files that a release saved open whole, and give the figures that they gave then."""

import hashlib
import re

import pytest

import jaxloss as jl
from tests.release import observing
from tests.release.observing import HERE, recorded

pytestmark = pytest.mark.filterwarnings("ignore::jaxloss.FitWarning")
READ_BACK = {f"{path.parts[-3]}/{path.stem}": recorded(path) for path in sorted(HERE.glob("format_*/read_back/*.json"))}
SLOW_FIGURES = {"format_1/distribution_families"}


def opened(name):
    return jl.load(HERE / f"{name}.json")


def assert_holds(now, then, where, rel=1e-12):
    """`now` has all that `then` had. It may have more keys, and a `repr` may show more fields."""
    if isinstance(then, dict):
        assert then.keys() <= now.keys(), where
        for key in then:
            assert_holds(now[key], then[key], f"{where}.{key}", rel)
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{where}[{index}]", rel)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=rel, abs=1e-300), where
    elif where.endswith(".repr"):
        words = iter(re.findall(r"[\w.+-]+", now))
        assert all(word in words for word in re.findall(r"[\w.+-]+", then)), f"{where}: {now} was {then}"
    elif where.endswith(".described"):  # the row numbers come from the file, but the wording is free
        assert re.findall(r"\d+", now) == re.findall(r"\d+", then), where
    else:
        assert now == then, where


@pytest.mark.parametrize("name", READ_BACK)
def test_a_saved_file_opens_whole_and_survives_being_saved_again(name, tmp_path):
    saved = opened(name)
    assert_holds(observing.contents(saved), READ_BACK[name]["contents"], name)
    jl.save(saved, tmp_path / "again.json")
    assert_holds(observing.contents(jl.load(tmp_path / "again.json")), READ_BACK[name]["contents"], f"{name} again")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW_FIGURES))
        for name, then in READ_BACK.items()
        if "figures" in then
    ],
)
def test_a_saved_file_gives_the_same_figures(name):
    assert_holds(observing.figures(opened(name)), READ_BACK[name]["figures"], name, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", observing.PROFILES)
def test_a_saved_fit_is_refitted_with_its_held_parameters_and_labels(name):
    profile = observing.plain(opened(f"format_1/{name}").profile(*observing.PROFILES[name]))
    assert_holds(profile, READ_BACK[f"format_1/{name}"]["profile"], name, rel=1e-6)


@pytest.mark.parametrize(
    ("patterns", "digest"),
    [
        (
            "0.1.0.json format_1/**/*.json manual_0.1.0/*",
            "1336fed1959d379e6f660459ba9896c3da0e74d05c9c01e108cbf7ba895cd1f4",
        ),
        ("0.2.0.json format_2/**/*.json", "c3e364fbebe118d5ca6c74a77152e029421e397d4f115da3256318a0fa056eeb"),
    ],
    ids=["0.1.0", "0.2.0"],
)
def test_the_records_of_a_release_are_never_rewritten(patterns, digest):
    files = [file for pattern in patterns.split() for file in HERE.glob(pattern)]
    whole = b"".join(file.read_text("utf-8").encode() for file in sorted(files, key=lambda file: file.as_posix()))
    assert hashlib.sha256(whole).hexdigest() == digest
