import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from scipy import special, stats

import jaxloss as jl

CHECKOUT = Path(__file__).resolve().parents[1]

# A first example may compile for seconds, so nothing is timed.
settings.register_profile("jaxloss", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("jaxloss")

# Compiling is most of the suite's time. Command-line subprocesses find the same cache through the variable.
os.environ.setdefault("JAXLOSS_CACHE_DIR", str(CHECKOUT / ".jax_cache"))


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of real claims and reference results beside the checkout."""
    folder = CHECKOUT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("needs the real claims and reference results in ../shared, which are not distributed with jaxloss")
    return folder


@pytest.fixture(scope="session")
def hard_cases():
    """The cases of hard_cases.json, by id."""
    cases = json.loads((CHECKOUT / "tests" / "hard_cases.json").read_text(encoding="utf-8"))["cases"]
    return {case["id"]: case for case in cases}


@pytest.fixture(scope="session")
def hard_claims(hard_cases):
    """`hard_claims(id)`: the claims of a hard case."""

    def claims_of(name):
        given = hard_cases[name]["input"]
        terms = {key: given[key] for key in ("deductible", "censored", "weight") if key in given}
        if "loss" in given:
            return jl.Claims(np.array(given["loss"], given.get("dtype", float)), **terms)
        return jl.Claims.from_intervals(given["lower"], np.array(given["upper"], float), **terms)

    return claims_of


@pytest.fixture(scope="session")
def injury_amounts():
    """The 348 Massachusetts injury claims, read-only."""
    amounts = jl.datasets.load("massachusetts_bi")["amount"].to_numpy(copy=True)
    amounts.flags.writeable = False
    return amounts


@pytest.fixture(scope="session")
def injury_fit(injury_amounts):
    """The default fit of three lognormals to the injury claims."""
    return jl.fit(injury_amounts, "lognormal:3")


@pytest.fixture(scope="session")
def quiet_fit():
    """`jl.fit` with its `FitWarning`s silenced, and with NumPy's floating-point warnings as errors."""

    def fit(*arguments, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jl.FitWarning)
            warnings.simplefilter("error", RuntimeWarning)
            return jl.fit(*arguments, **options)

    return fit


class _ScipyGB2:
    """A power of SciPy's beta prime law."""

    def __init__(self, law):
        self.base, self.power, self.scale = stats.betaprime(law.shape3, law.shape1), law.shape2, law.scale

    def _reduced(self, x):
        return (np.maximum(x, 0) / self.scale) ** self.power

    def logpdf(self, x):
        return self.base.logpdf(self._reduced(x)) + np.log(self.power * self._reduced(x) / x)

    def cdf(self, x):
        return self.base.cdf(self._reduced(x))

    def sf(self, x):
        return self.base.sf(self._reduced(x))

    def rvs(self, size, random_state):
        return self.scale * self.base.rvs(size, random_state=random_state) ** (1 / self.power)


_IN_SCIPY = {
    "exponential": lambda law: stats.expon(scale=law.scale),
    "inverse_exponential": lambda law: stats.invweibull(1, scale=law.scale),
    "normal": lambda law: stats.norm(law.mu, law.sigma),
    "lognormal": lambda law: stats.lognorm(law.sigma, scale=np.exp(law.mu)),
    "gamma": lambda law: stats.gamma(law.shape, scale=law.scale),
    "weibull": lambda law: stats.weibull_min(law.shape, scale=law.scale),
    "pareto": lambda law: stats.pareto(law.shape, scale=law.scale),
    "lomax": lambda law: stats.lomax(law.shape, scale=law.scale),
    "gpd": lambda law: stats.genpareto(law.shape, law.threshold or 0, law.scale),
    "loglogistic": lambda law: stats.fisk(law.shape, scale=law.scale),
    "paralogistic": lambda law: stats.burr12(law.shape, law.shape, scale=law.scale),
    "inverse_gamma": lambda law: stats.invgamma(law.shape, scale=law.scale),
    "inverse_weibull": lambda law: stats.invweibull(law.shape, scale=law.scale),
    "inverse_pareto": lambda law: stats.burr(1, law.shape, scale=law.scale),
    "inverse_paralogistic": lambda law: stats.burr(law.shape, law.shape, scale=law.scale),
    "inverse_gaussian": lambda law: stats.invgauss(law.mu / law.shape, scale=law.shape),
    "burr": lambda law: stats.burr12(law.shape2, law.shape1, scale=law.scale),
    "inverse_burr": lambda law: stats.burr(law.shape2, law.shape1, scale=law.scale),
    "generalized_gamma": lambda law: stats.gengamma(law.shape1, law.shape2, scale=law.scale),
    "gb2": _ScipyGB2,
}


def _scipy_parts(law):
    parts, weight = (law.components, law.weight) if isinstance(law, jl.Mixture) else ([law], [1.0])
    return [_IN_SCIPY[part.name](part) for part in parts], np.asarray(weight)


@pytest.fixture(scope="session")
def scipy_loglik():
    """`scipy_loglik(law, claims)`: the log-likelihood of a family or a mixture, by SciPy alone. Not for far tails."""

    def loglik(law, claims):
        claims = claims if isinstance(claims, jl.Claims) else jl.Claims(claims)
        parts, weight = _scipy_parts(law)

        def log_between(lower, upper):
            def mass(part):
                above = part.sf(lower)
                return np.where(above < 0.5, above - part.sf(upper), part.cdf(upper) - part.cdf(lower))

            return np.log(weight @ [mass(part) for part in parts])

        exact, values = claims.exact, np.empty(len(claims))
        with np.errstate(divide="ignore"):
            densities = [part.logpdf(claims.lower[exact]) for part in parts]
            values[exact] = special.logsumexp(densities, axis=0, b=weight[:, None])
            values[~exact] = log_between(claims.lower[~exact], claims.upper[~exact])
            windows = log_between(np.where(claims.deductible > 0, claims.deductible, -np.inf), claims.upper_truncation)
        return float(claims.weight @ (values - windows))

    return loglik


@pytest.fixture(scope="session")
def simulate():
    """`simulate(law, n, terms, seed)`: what is recorded of `n` losses that SciPy draws. Nothing is compiled.

    The terms are "exact"; "policy", for each claim's own deductible and limit; "left", which reports losses below
    those deductibles as small; "upper", for deductibles and upper truncation; "intervals", where a third of the
    policy's claims are known only roughly; and "bands", for counts in twenty bands.
    """

    def claims_of(law, n=1000, terms="policy", seed=0):
        rng = np.random.default_rng(seed)
        parts, weight = _scipy_parts(law)
        draws = np.array([part.rvs(size=n, random_state=rng) for part in parts])
        loss = draws[rng.choice(len(parts), n, p=weight), np.arange(n)]
        deductible = rng.choice([0, *np.quantile(loss, [0.051, 0.151, 0.301])], n)
        top = rng.choice([*np.quantile(loss, [0.901, 0.971]), np.inf], n)
        kept = loss >= deductible
        match terms:
            case "exact":
                return jl.Claims(loss)
            case "policy":
                return jl.Claims(loss[kept], deductible[kept], max_loss=top[kept])
            case "left":
                return jl.Claims(loss, deductible, max_loss=top, below_deductible="censor")
            case "upper":
                kept &= loss <= top
                return jl.Claims(loss[kept], deductible[kept], upper_truncation=top[kept])
        edges = np.r_[0, np.quantile(loss, np.linspace(0.021, 0.981, 19)), np.inf]
        band = np.searchsorted(edges, loss) - 1
        match terms:
            case "bands":
                return jl.Claims.from_intervals(edges[:-1], edges[1:], weight=np.bincount(band, minlength=20))
            case "intervals":
                ends = np.where(rng.random(n) < 1 / 3, [edges[band], edges[band + 1]], loss)
                return jl.Claims.from_intervals(*ends[:, kept], deductible[kept])
        raise ValueError(f"unknown terms {terms!r}")

    return claims_of
