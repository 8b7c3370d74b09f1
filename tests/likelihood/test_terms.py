import numpy as np
import pytest

import jaxloss as jl
from jaxloss.likelihood.terms import coarsen, merge


def test_tied_rows_merge_into_counts():
    claims = jl.Claims([300, 200, 300, 900, 950], [100, 0, 100, 150, 100], max_loss=800, weight=[1, 2, 0.5, 1, 3])
    points, intervals, windows = (np.c_[part.lower, part.upper, part.count].tolist() for part in merge(claims))
    assert points == [[200, 200, 2], [300, 300, 1.5]]
    assert intervals == [[800, np.inf, 4]]
    assert windows == [[100, np.inf, 4.5], [150, np.inf, 1]]


def test_coarse_rows_keep_every_count_and_a_heavy_tie():
    rng = np.random.default_rng(0)
    loss = np.r_[rng.lognormal(7, 1, 20_000), np.full(2000, 1500.0)]
    full = merge(jl.Claims(loss, loss * rng.random(len(loss)) / 2, censored=rng.random(len(loss)) < 0.1))
    coarse = coarsen(full)
    assert coarse.size < 1000
    for before, after in zip(full, coarse, strict=True):
        assert after.count.sum() == before.count.sum()
        assert after.count @ after.lower == pytest.approx(before.count @ before.lower)
    assert coarse.points.count[coarse.points.lower == 1500].sum() == full.points.count.max()


@pytest.mark.parametrize("rare", [[], [123.0]], ids=["menu", "one off the menu"])
def test_many_deductibles_are_counted_exactly(rare):
    deductible = np.r_[np.random.default_rng(0).choice([250.0, 500, 1000], 5001), rare]
    windows = merge(jl.Claims(deductible + 10, deductible)).windows
    np.testing.assert_equal((windows.lower, windows.count), np.unique(deductible, return_counts=True))
