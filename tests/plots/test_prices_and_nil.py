import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxloss as jl
from jaxloss import plots

pytestmark = pytest.mark.filterwarnings("ignore::jaxloss.FitWarning")
LOSSES = stats.lognorm(1.5, scale=1000).ppf(np.linspace(0.002, 0.998, 200))


def test_the_picture_of_a_price_marks_the_burning_cost_and_a_contradicted_model(ax):
    prices = jl.price(jl.rank(LOSSES, ["lognormal", "exponential"]), ["1k xs 1k", "20k xs 20k"])
    plots.prices(prices, ax, layer="20k xs 20k")
    marks = {line.get_marker(): line.get_xydata()[0] for line in ax.lines}
    scale = LOSSES.mean()
    assert_allclose(marks["D"], [prices.recommended[1], 0])
    assert_allclose(marks["s"], [np.clip(LOSSES - 20_000, 0, 20_000).mean(), 1])
    assert_allclose(marks["x"], [scale * (np.exp(-20_000 / scale) - np.exp(-40_000 / scale)), 3], rtol=1e-6)
    for layer, message in {2: "from 0 to 1", "5 xs 5": "Choose from"}.items():
        with pytest.raises(jl.InputError, match=message):
            plots.prices(prices, ax, layer=layer)


@pytest.mark.parametrize("plot", [plots.density, plots.survival, plots.qq, plots.pp, plots.mean_excess])
def test_a_fit_with_a_mass_at_zero_is_drawn_as_that_of_the_other_claims(new_axes, plot):
    with_nil = plot(jl.fit(np.r_[np.zeros(50), LOSSES], "zero+lognormal"), new_axes())
    without = plot(jl.fit(LOSSES, "lognormal"), new_axes())
    for one, other in zip(with_nil.lines, without.lines, strict=True):
        assert_allclose(one.get_xydata(), other.get_xydata(), rtol=1e-6)
    assert "without 50 nil claims" in with_nil.texts[0].get_text()
