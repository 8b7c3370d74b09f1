import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxloss as jl
from jaxloss import tails

LOSSES = 1000 / np.linspace(0.0025, 0.9975, 200) ** 0.5  # falling

# Verbelen's two tables of premiums for the Secura claims.
DEDUCTIBLE = 1_200_000
HIGH = pd.DataFrame(
    {
        "nonparametric": [161728.1, 108837.2, 74696.3, 53312.3, 35888.0, 1074.5, 0.0],
        "hill": [163367.4, 108227.2, 75581.4, 55065.8, 41481.6, 13944.5, 6434.0],
        "gpd": [166619.6, 111610.4, 79219.0, 58714.1, 45001.6, 16393.3, 8087.8],
        "erlang": [163987.7, 110118.5, 77747.6, 55746.3, 39451.6, 4018.6, 159.6],
    },
    index=[3e6, 3.5e6, 4e6, 4.5e6, 5e6, 7.5e6, 10e6],
)
LOW = pd.DataFrame(
    {
        "nonparametric": [981238.0, 760637.6, 583403.6, 445329.8, 340853.2, 263052.7],
        "exponential_pareto": [944217.8, 734371.6, 571314.1, 444275.5, 344965.2, 267000.7],
        "erlang": [981483.1, 760912.9, 582920.1, 444466.6, 339821.4, 262314.6],
    },
    index=[1.25e6, 1.5e6, 1.75e6, 2e6, 2.25e6, 2.5e6],
)
BOTH = pd.concat([LOW, HIGH])


@pytest.fixture(scope="module")
def secura(shared):
    return jl.read_claims(shared / "data" / "secura.csv", loss="size", deductible=DEDUCTIBLE)


def test_secura_nonparametric_premiums(secura):
    assert tails.survival(secura).layer(BOTH.index) == pytest.approx(BOTH["nonparametric"].to_numpy(), abs=0.051)


def test_secura_hill_premiums(secura):
    tail = tails.hill(secura, 95)
    assert (tail.threshold, tail.index, tail.exceedance) == pytest.approx((2_580_026, 0.2710874, 95 / 371), rel=2e-7)
    assert tail.layer(HIGH.index.to_numpy()) == pytest.approx(HIGH["hill"].to_numpy(), rel=0.003)


def test_secura_generalised_pareto_premiums(secura):
    tail = tails.peaks_over_threshold(secura, k=95)
    assert (tail.index, tail.fit.params["scale"]) == pytest.approx((0.296111, 682_019.6), rel=2e-6)
    premiums = tail.layer(HIGH.index.to_numpy())
    # At the root of the likelihood equation, by mpmath. The printed column is up to 0.124 below these.
    exact = [166619.656, 111610.508, 79219.114, 58714.159, 45001.669, 16393.424, 8087.870]
    assert premiums == pytest.approx(exact, abs=0.002)
    assert premiums == pytest.approx(HIGH["gpd"].to_numpy(), abs=0.13)


def test_secura_exponential_pareto_premiums(secura):
    premiums = tails.exponential_pareto(secura, 95).layer(LOW.index.to_numpy(), above=DEDUCTIBLE)
    assert premiums == pytest.approx(LOW["exponential_pareto"].to_numpy(), rel=0.008)


def test_secura_erlang_premiums(secura):
    premiums = jl.fit(secura, "erlang:auto").distribution.layer(BOTH.index.to_numpy(), above=DEDUCTIBLE)
    assert premiums == pytest.approx(BOTH["erlang"].to_numpy(), rel=0.002)


def test_the_path_is_the_mean_log_excess_for_every_k():
    path = tails.hill_path(LOSSES)
    assert path.index.tolist() == list(range(1, 200))
    assert path["index"].tolist() == pytest.approx([np.log(LOSSES[:k] / LOSSES[k]).mean() for k in range(1, 200)])


def test_hill_under_censoring_deductibles_and_counts():
    claims = jl.Claims([50, 100, 200, 800, 1600], [0, 0, 0, 400, 0], censored=[0, 0, 0, 0, 1], weight=[1, 1, 2, 1, 1])
    tail = tails.hill(claims, 4)
    assert (tail.threshold, tail.k) == (100, 4)
    assert tail.index == pytest.approx((2 + 1 + 4) * np.log(2) / 3)
    assert tail.exceedance == pytest.approx(3 / 5)
    assert tails.hill_path(claims).loc[4, "index"] == pytest.approx(tail.index)


def test_hills_premium_under_each_condition():
    tail = tails.hill(LOSSES, 50)
    shape = 1 / tail.index
    beyond = 3000 / (shape - 1) * (tail.threshold / 3000) ** shape
    assert tail.layer(3000) == pytest.approx(beyond * 50 / 200)
    assert tail.layer(3000, above=1500) == pytest.approx(beyond * 50 / (LOSSES > 1500).sum())
    assert tail.layer(3000, above=3000) == pytest.approx(3000 / (shape - 1))
    assert "largest 50 claims" in str(tail)


def test_peaks_agree_with_scipy():
    tail = tails.peaks_over_threshold(LOSSES, 2000)
    shape, _, scale = stats.genpareto.fit(LOSSES[:50] - 2000, floc=0)
    expected = 0.25 * stats.genpareto(shape, 2000, scale).expect(lambda x: x - 3000, lb=3000)
    assert tail.layer(3000) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: tails.hill(LOSSES, 200), "less than the count"),
        (lambda: tails.hill(LOSSES, 0.5), "whole number"),
        (lambda: tails.hill([1, 5, 5], 1), "all 5"),
        (lambda: tails.hill(jl.Claims([1, 2, 9], max_loss=5), 1), "all censored"),
        (lambda: tails.hill(jl.Claims(LOSSES, upper_truncation=1e6), 9), "upper truncation"),
        (lambda: tails.hill_path(jl.Claims.from_intervals([1, 2], [2, 3])), "intervals"),
        (lambda: tails.hill(LOSSES, 9).layer(1500), "attaches below"),
        (lambda: tails.peaks_over_threshold(LOSSES), "either threshold"),
        (lambda: tails.peaks_over_threshold(LOSSES, 1e9), "No claim"),
        (lambda: tails.peaks_over_threshold(jl.Claims(LOSSES, 1000), 500), "smallest deductible"),
        (lambda: tails.peaks_over_threshold(jl.Claims.from_intervals([1, 3], [3, 5]), 2), "both sides"),
    ],
)
def test_what_cannot_be_estimated_is_refused(ask, message):
    with pytest.raises(jl.InputError, match=message):
        ask()
