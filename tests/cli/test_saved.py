import json
import math

import pytest

import jaxloss as jl


@pytest.fixture
def saved(run, claims_file, tmp_path):
    path = tmp_path / "fit.json"
    assert run("fit", claims_file, "--loss", "amount", "--model", "exponential", "--save", path).exit_code == 0
    return path


def test_price_reads_a_saved_fit(run_json, saved):
    assert jl.load(saved).params["scale"] == pytest.approx(4000 / 6)
    (layer,) = run_json("price", saved, "--layer", "unlimited xs 1000")["layers"]
    assert layer["prices"] == {"exponential": pytest.approx(4000 / 6 * math.exp(-1.5))}


def test_a_plain_listing_is_saved_so_that_the_first_release_opens_it(saved):
    assert json.loads(saved.read_text())["version"] == 1


def test_other_models_are_fitted_to_the_saved_claims(run_json, saved):
    document = run_json("price", saved, "--layer", "100 xs 1000", "--model", "lognormal")
    assert (document["claims"]["n"], document["models"][0]["model"]) == (6, "lognormal")


def test_options_for_a_listing_are_refused(run, saved):
    result = run("price", saved, "--layer", "100 xs 1000", "--deductible", "5")
    assert result.exit_code == 2
    assert "--deductible does not apply" in result.stderr


def test_the_input_is_never_overwritten(run, claims_file):
    before = claims_file.read_text()
    assert run("fit", claims_file, "--loss", "amount", "--save", claims_file).exit_code == 2
    assert claims_file.read_text() == before
