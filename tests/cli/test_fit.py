import math
import warnings

import pytest
from scipy import optimize

import jaxloss as jl


# The exponential's estimate is the total exposure above the deductibles over the number of exact claims.
@pytest.mark.parametrize(
    ("options", "scale", "counts"),
    [
        ("--loss amount", 4000 / 6, (6, 0, 0, 0)),
        ("--loss amount --deductible 100", 3400 / 6, (6, 0, 6, 0)),
        ("--loss amount --deductible excess", 2900 / 6, (6, 0, 5, 0)),
        ("--loss amount --deductible 100 --limit 800", 2700 / 4, (6, 2, 6, 0)),
        ("--loss amount --deductible 100 --max-loss 800", 2500 / 4, (6, 2, 6, 0)),
        ("--loss amount --censored open", 4000 / 4, (6, 2, 0, 0)),
        ("--loss amount --weight count", 5550 / 9, (9, 0, 0, 0)),
        ("--loss amount --deductible 200 --below-deductible drop", 2850 / 5, (5, 0, 5, 1)),
        ("--paid paid --deductible 100", 3400 / 6, (6, 0, 6, 0)),
        ("--paid paid --deductible 100 --coinsurance 0.5", 6800 / 6, (6, 0, 6, 0)),
        ("--paid amount --deductible 100 --franchise", 3400 / 6, (6, 0, 6, 0)),
        ("--lower amount --upper top", 4000 / 4, (6, 2, 0, 0)),
    ],
)
def test_each_data_option_reaches_the_fit(run_json, claims_file, options, scale, counts):
    document = run_json("fit", claims_file, *options.split(), "--model", "exponential")
    assert document["claims"] == dict(zip(["n", "censored", "truncated", "dropped"], counts, strict=True))
    assert document["models"][0]["params"] == {"scale": pytest.approx(scale, rel=1e-6)}


def test_upper_truncation_reaches_the_fit(run_json, claims_file):
    document = run_json("fit", claims_file, "--loss", "amount", "--upper-truncation", 2000, "--model", "exponential")
    expected = optimize.brentq(lambda scale: scale - 2000 / math.expm1(2000 / scale) - 4000 / 6, 100, 1e5)
    assert document["models"][0]["params"]["scale"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_json_holds_every_model_best_first(run_json, claims_file, criterion):
    models = ["--model", "lognormal", "--model", "exponential"]
    fits = run_json("fit", claims_file, "--loss", "amount", *models, "--criterion", criterion, "--seed", 3)["models"]
    assert len(fits) == 2
    assert fits[0][criterion] <= fits[1][criterion]
    exponential = next(fit for fit in fits if fit["model"] == "exponential")
    loglik = -6 * (math.log(4000 / 6) + 1)
    assert exponential["loglik"] == pytest.approx(loglik)
    assert exponential["aic"] == pytest.approx(2 - 2 * loglik)
    assert exponential["bic"] == pytest.approx(math.log(6) - 2 * loglik)
    assert exponential["stderr"] == {"scale": pytest.approx(4000 / 6 / math.sqrt(6), rel=1e-5)}
    assert exponential["converged"] is True
    assert exponential["warnings"] == []


def test_text_shows_the_claims_then_the_ranking_then_the_best_fit(run, claims_file):
    claims = jl.read_claims(claims_file, loss="amount", deductible=200, below_deductible="drop")
    ranking = jl.rank(claims, ["exponential"])
    options = "--loss amount --deductible 200 --below-deductible drop --model exponential"
    result = run("fit", claims_file, *options.split())
    assert (result.exit_code, result.stderr) == (0, "")
    read, fitted = result.stdout.split("\n\n", 1)
    assert read.splitlines()[3].split() == ["5", "0", "5", "1"]
    assert claims.notes[0] in " ".join(read.split())
    assert fitted == f"{ranking}\n\n{ranking.best}\n"


def test_a_doubtful_fit_warns_in_the_output_alone(run_json, claims_file):
    # These losses have a lighter tail than any Lomax, so its likelihood has no maximum.
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        (fit,) = run_json("fit", claims_file, "--loss", "amount", "--model", "lomax")["models"]
    assert fit["converged"] is False
    assert fit["warnings"]
    assert not [warning for warning in raised if warning.category is jl.FitWarning]


def test_one_failure_does_not_stop_the_other_models(run_json, tmp_path):
    path = tmp_path / "recoveries.csv"
    path.write_text("amount\n-20\n10\n35\n50\n80\n120\n")
    document = run_json("fit", path, "--loss", "amount", "--model", "lognormal", "--model", "normal")
    assert [fit["model"] for fit in document["models"]] == ["normal"]
    assert list(document["failures"]) == ["lognormal"]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("--loss incurred", "--loss 'incurred' is not a column"),
        ("--loss amount --deductible 200", "as --paid. Otherwise choose --below-deductible drop (such"),
        ("--loss amount --deductible 200", "or --below-deductible censor (they"),
        ("--loss amount --paid paid", "Got --loss, --paid."),
        ("--loss amount --limit 800 --max-loss 900", "Give --limit (the largest payment) or --max-loss ("),
        ("--loss amount --upper-truncation 800", "use --max-loss instead"),
        ("--paid paid --max-loss 900", "--max-loss cannot be used with --paid"),
        ("--paid paid --deductible 100 --franchise", "leave out --franchise."),
        ("--loss max_loss=", "--loss 'max_loss=' is not a column"),
        ("--loss amount --model lognormol", "lognormol"),
        ("--loss [bold]\x1b[2J", "[bold]"),
    ],
)
def test_bad_input_gets_one_message(run, claims_file, options, named):
    result = run("fit", claims_file, *options.split(), "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    (message,) = result.stderr.splitlines()
    assert named in message
    assert "\x1b" not in message


@pytest.mark.parametrize("name", ["absent.csv", "empty.csv", "folder", "max_loss", "limit=5.csv"])
def test_an_unreadable_file_gets_one_message(run, tmp_path, name):
    (tmp_path / "empty.csv").touch()
    (tmp_path / "folder").mkdir()
    result = run("fit", tmp_path / name, "--loss", "amount")
    assert (result.exit_code, result.stdout) == (2, "")
    (message,) = result.stderr.splitlines()
    assert name in message


def test_an_unwritable_cache_is_harmless(run_json, claims_file, monkeypatch):
    monkeypatch.setenv("JAXLOSS_CACHE_DIR", str(claims_file / "cache"))
    (fit,) = run_json("fit", claims_file, "--loss", "amount", "--model", "exponential")["models"]
    assert fit["params"]["scale"] == pytest.approx(4000 / 6)
