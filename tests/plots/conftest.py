import pytest
from matplotlib.figure import Figure

import jaxloss as jl


@pytest.fixture
def new_axes():
    """Axes that pyplot never sees, so that nothing has to be closed."""
    return lambda: Figure(layout="constrained").add_subplot()


@pytest.fixture
def ax(new_axes):
    return new_axes()


@pytest.fixture(scope="session")
def policy_fit(simulate):
    """A lognormal fit to about 350 claims, each with its own deductible and limit."""
    return jl.fit(simulate(jl.LogNormal(8, 1.2), 400, "policy"), "lognormal")


@pytest.fixture(scope="session")
def banded_fit():
    claims = jl.Claims.from_intervals([0, 100, 300, 1000], [100, 300, 1000, None], weight=[20, 40, 30, 10])
    return jl.fit(claims, "lognormal")
