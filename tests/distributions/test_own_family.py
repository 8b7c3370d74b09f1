"""A family written outside the package works wherever one of ours does."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxloss as jl
from jaxloss.distributions import FAMILIES, Family, Kind, parameter


class HalfLogistic(Family):
    """S(x) = 2 / (1 + exp(x / scale))."""

    scale: float = parameter()

    name = "half_logistic"
    kinds = {"scale": Kind.SCALE}  # noqa: RUF012

    def logpdf_formula(self, at):
        z = at.x / self.scale
        return jnp.log(2 / self.scale) - z - 2 * jnp.logaddexp(0, -z)

    def log_tails_formula(self, at):
        z = at.x / self.scale
        return jnp.log(jnp.tanh(z / 2)), jnp.log(2) - jnp.logaddexp(0, z)

    @classmethod
    def guess(cls, centre, spread, tilt):
        return {"scale": np.exp(centre)}


del FAMILIES[HalfLogistic.name]
PEER = stats.halflogistic(scale=500)
LOSSES = PEER.rvs(400, random_state=0)


@pytest.fixture(autouse=True)
def _listed(monkeypatch):
    """Other tests in this process run over every listed family."""
    monkeypatch.setitem(FAMILIES, HalfLogistic.name, HalfLogistic)


def test_it_fits_by_name():
    best = stats.halflogistic.fit(LOSSES, floc=0)[1]
    assert jl.fit(LOSSES, "half_logistic").params["scale"] == pytest.approx(best, rel=1e-6)


@pytest.mark.slow
def test_its_quantiles_moments_and_layers_follow_from_its_tails():
    law = HalfLogistic(500)
    assert law.ppf([0.01, 0.999]) == pytest.approx(PEER.ppf([0.01, 0.999]), rel=1e-10)
    assert law.moment(2) == pytest.approx(PEER.moment(2), rel=1e-9)
    assert law.layer(1000, 2000) == pytest.approx(integrate.quad(PEER.sf, 1000, 3000)[0], rel=1e-9)


@pytest.mark.slow
def test_it_mixes():
    losses = np.r_[LOSSES, stats.halflogistic(scale=50_000).rvs(400, random_state=1)]
    fit = jl.fit(losses, "half_logistic:2")
    assert np.all(np.abs(fit.params["scale"] - [500, 50_000]) < 3 * fit.stderr["scale"])


@pytest.mark.slow
def test_its_bootstrap_and_posterior_agree_with_its_standard_error():
    fit = jl.fit(LOSSES, "half_logistic")
    for draws in (jl.bootstrap(fit, 400), jl.posterior(fit)):
        assert draws.params["scale"].std() == pytest.approx(fit.stderr["scale"], rel=0.12)
