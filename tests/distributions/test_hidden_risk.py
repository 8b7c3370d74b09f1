"""Gamma mixing against numerical integration over the hidden parameter."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from jaxloss import distributions as d
from jaxloss.errors import InputError

SHAPE, RATE, LOSS = 4.726, 0.8, np.array([0.05, 2, 30])


@pytest.mark.parametrize(
    ("family", "censored", "likelihood"),
    [
        ("inverse_exponential", False, lambda scale: scale / LOSS**2 * np.exp(-scale / LOSS)),
        (d.Exponential, False, lambda rate: rate * np.exp(-rate * LOSS)),
        (d.Exponential(), True, lambda rate: np.exp(-rate * LOSS)),
    ],
)
def test_the_law_and_the_posteriors(family, censored, likelihood):
    def joint(hidden):
        return likelihood(hidden) * stats.gamma.pdf(hidden, SHAPE, scale=1 / RATE)

    mixed = d.gamma_mixed(family, SHAPE, RATE)
    marginal = [integrate.quad(lambda h, i=i: joint(h)[i], 0, 100, epsabs=0, epsrel=1e-12)[0] for i in range(3)]
    assert_allclose((mixed.distribution.sf if censored else mixed.distribution.pdf)(LOSS), marginal, rtol=1e-9)
    for source in (mixed.distribution, SimpleNamespace(distribution=mixed.distribution)):
        posterior, hidden = d.gamma_mixed(source).posterior(LOSS, censored), np.array([[0.1], [3]])
        assert isinstance(posterior, d.Gamma)
        assert_allclose(
            stats.gamma.pdf(hidden, posterior.shape, 0, posterior.scale), joint(hidden) / marginal, rtol=1e-9
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: d.gamma_mixed("weibull", 1, 1), "Cannot mix"),
        (lambda: d.gamma_mixed("exponential", 1), "needs rate"),
        (lambda: d.gamma_mixed("exponential", -1, 1), "needs shape"),
        (lambda: d.gamma_mixed(d.Lomax(2, 1), 1, 1), "already settles"),
        (lambda: d.gamma_mixed(d.Lomax()), "not set"),
        (lambda: d.gamma_mixed(d.Lomax(2, 1)).posterior([1, np.nan]), "1 of 2 losses"),
        (lambda: d.gamma_mixed(d.Lomax(2, 1)).posterior(1, 0.5), "true or false"),
        (lambda: d.gamma_mixed(d.InversePareto(2, 1)).posterior(1, True), "no gamma posterior"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
