"""Erlang mixtures against sums of SciPy's gammas, and Verbelen's premiums for the Secura claims."""

import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxloss import distributions as d
from jaxloss.errors import InputError

from .programs import compiled

SECURA = d.ErlangMixture([5, 16], 360096.1, [0.9710323, 0.0289677])
BATCH = d.ErlangMixture([[1, 6], [2, 40]], [3, 0.5], [0.8, 0.2])
# Retention in millions: premium per claim above 1.2 million.
PREMIUMS = {1.25: 981483.1, 1.5: 760912.9, 1.75: 582920.1, 2: 444466.6, 2.25: 339821.4, 2.5: 262314.6, 3: 163987.7}
PREMIUMS |= {3.5: 110118.5, 4: 77747.6, 4.5: 55746.3, 5: 39451.6, 7.5: 4018.6, 10: 159.6}


def exact(law, method, x):
    parts = stats.gamma(law.shape, scale=np.asarray(law.scale)[..., None])
    return (law.weight * getattr(parts, method)(np.asarray(x)[..., None])).sum(-1)


def test_the_published_premiums():
    found = SECURA.layer(1e6 * np.array(list(PREMIUMS)), above=1.2e6)
    # The published figures have one decimal, and the parameters seven digits.
    assert_allclose(found, list(PREMIUMS.values()), rtol=3e-7, atol=0.1)


@pytest.mark.slow
def test_a_batch_has_values_quantiles_gradients_and_draws():
    x, levels = np.array([[1e-3], [4], [90]]), np.array([[1e-30], [0.4]])

    def everything(law):
        slope = jax.grad(lambda law: law.sf(x).sum())(law).scale
        return law.pdf(x), law.sf(x), slope, law.isf(levels), law.moment(2), law.sample(400, 0, lower=5)

    pdf, sf, slope, amounts, second, draws = compiled(everything)(BATCH)
    assert_allclose([pdf, sf], [exact(BATCH, "pdf", x), exact(BATCH, "sf", x)], rtol=1e-11)
    assert_allclose(slope, (x * exact(BATCH, "pdf", x)).sum(0) / BATCH.scale, rtol=1e-11)
    assert_allclose(exact(BATCH, "sf", amounts), np.tile(levels, 2), rtol=1e-10)
    assert_allclose(second, (BATCH.shape * (BATCH.shape + 1)) @ BATCH.weight * BATCH.scale**2)
    for uniform in (exact(BATCH, "sf", draws) / exact(BATCH, "sf", 5)).T:
        assert stats.kstest(uniform, "uniform").pvalue > 0.01


@pytest.mark.parametrize("retention", [0, 3e6, [1e6, 9e7]])
def test_the_excess_is_an_erlang_mixture(retention):
    law, x = SECURA.excess(retention), np.array([[1e4], [2e6], [3e7]])
    assert isinstance(law, d.ErlangMixture)
    assert_allclose(
        exact(law, "sf", x), exact(SECURA, "sf", x + retention) / exact(SECURA, "sf", retention), rtol=1e-11
    )


def test_erlang_mixtures_are_values():
    copies = {SECURA, pickle.loads(pickle.dumps(SECURA)), eval(repr(SECURA), vars(d)), SECURA._checked()}
    assert len(copies | {d.ErlangMixture(count=2), d.ErlangMixture()}) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.5, 2], 1, [0.5, 0.5]), "whole numbers"),
        (([1, 2], -1, [0.5, 0.5]), "positive amount"),
        (([1, 2], 1, [1]), "2 weights"),
        ((None, 1, [1]), "need their shapes"),
        (([1, 2], 1), "weight not set"),
    ],
)
def test_bad_erlang_mixtures(arguments, message):
    with pytest.raises(InputError, match=message):
        d.ErlangMixture(*arguments).mean()
