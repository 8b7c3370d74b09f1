"""Every family against its definition in mpmath."""

import functools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jaxloss.distributions.family import FAMILIES

from .programs import compiled, derivatives, dual_derivatives, logs, quantiles
from .table import DIGITS, TABLE, exact_derivatives, exact_logs, relative_error

LEVELS = np.array([1e-100, 1e-20, 1e-5, 0.05, 0.45, 0.9, 0.0, 1.0])
INNER = slice(6)
EDGES = np.array([-np.inf, -5.0, 0.0, np.inf, np.nan])
EXTREMES = np.array([1e-25, 1e25])
DRAWS = 400

every_family = pytest.mark.parametrize("name", TABLE)
# Compiling is slow, so the quick tests compile only these.
QUICK = ("lognormal", "weibull", "gpd")
every_case = pytest.mark.parametrize(
    ("name", "case", "library"),
    [
        pytest.param(name, case, library, marks=[pytest.mark.slow] * (library == "jax" and name not in QUICK))
        for name, row in TABLE.items()
        for case in row.cases
        for library in ("numpy", "jax")
    ],
    ids=str,
)


def orders(name):
    return [0, 1, 2, 5] if name == "normal" else [0, 1, 2, 2.5, -0.5, -1]


@functools.cache
def program(name):
    family = TABLE[name].family

    def everything(parameters, x, lower, upper):
        law = family(*parameters)
        slopes, amounts = jax.jacfwd(lambda p: (quantiles(family(*p), LEVELS),) * 2, has_aux=True)(parameters)
        return {
            **jax.vmap(lambda x: derivatives(lambda parameters: logs(family(*parameters), x), parameters))(x),
            "quantiles": amounts,
            "quantile_slopes": slopes,
            **moments_and_draws(law, name, lower, upper),
        }

    return compiled(everything)


def moments_and_draws(law, name, lower, upper):
    return {"moments": [law.moment(k) for k in orders(name)], "draws": law.sample(3 * DRAWS, 1, lower, upper)}


@functools.cache
def survey(name, case, library):
    family = TABLE[name].family
    law = family(*case)
    amounts = np.stack([law.ppf(LEVELS), law.isf(LEVELS)])
    x = np.concatenate([amounts[:, INNER].ravel(), EXTREMES, EDGES])
    # Draws from the whole law, from far in the upper tail, and from a window low in the body.
    lower = np.repeat([-np.inf, amounts[1, 1], amounts[0, 2]], DRAWS)
    upper = np.repeat([np.inf, np.inf, amounts[0, 3]], DRAWS)
    if library == "jax":
        return {"x": x, **program(name)(np.array(case, dtype=float), x, lower, upper)}
    duals = dual_derivatives(lambda *values: logs(family._of(**dict(zip(family.kinds, values, strict=True))), x), case)
    found = {key: np.moveaxis(values, 0, 1) for key, values in duals.items()}
    found |= {"dual": found["value"], "value": np.c_[law.logpdf(x), law.logcdf(x), law.logsf(x)]}
    if case == TABLE[name].cases[0]:
        return {"x": x, "quantiles": amounts, **found, **moments_and_draws(law, name, lower, upper)}
    return {"x": x, "quantiles": amounts, **found, "moments": [law.moment(k) for k in orders(name)]}


def kinds(found, *names):
    """Those of the names that this library gives."""
    return [name for name in names if name in found]


def units(case):
    return np.where(np.abs(case) < 1e-8, 1.0, np.abs(case))


@functools.cache
def reference(name, case):
    """The rows of the survey clear of the ends of the support, and their exact values and derivatives."""
    row, x = TABLE[name], survey(name, case, "numpy")["x"][: -len(EDGES)]
    low, high = row.support(*case)
    # Differences step each parameter by 1e-20 units, which must stay small beside the distance to an end that moves.
    clearance = 1e-12 if row.support(*np.add(case, 1))[0] != low else 0
    moderate = np.abs(x) < (1e15 if case[0] == 0 else np.inf)
    rows = np.flatnonzero((x > low * (1 + 1e-7) + clearance) & (x < high * (1 - 1e-3)) & moderate)
    exact = [exact_derivatives(lambda *p, i=i: exact_logs(row, x[i], p), case, units(case)) for i in rows]
    values, gradients, hessians = map(np.array, zip(*exact, strict=True))
    representable = np.abs(values).max(1) < 1e290
    return rows[representable], values[representable], gradients[representable], hessians[representable]


def test_the_table_covers_every_family():
    assert {name: row.family for name, row in TABLE.items()} == FAMILIES


@every_case
def test_values_in_the_body_and_both_tails(name, case, library):
    rows, values, _, _ = reference(name, case)
    assert len(rows) >= 4
    found = survey(name, case, library)
    for kind in kinds(found, "value", "dual"):
        assert_allclose(relative_error(found[kind][rows], values), 0, atol=2e-11)


@every_case
def test_gradients_and_hessians(name, case, library):
    rows, _, gradients, hessians = reference(name, case)
    found, unit = survey(name, case, library), units(case)
    for mode in kinds(found, "forward", "reverse"):
        assert_allclose(relative_error(found[mode][rows] * unit, gradients, axis=-1), 0, atol=1e-10)
    # In relative units a curvature that is small beside the slope is known only to the slope's accuracy.
    curvature = (found["hessian"][rows] * unit * unit[:, None]).reshape(len(rows), 3, -1)
    pairs = [np.concatenate([h.reshape(curvature.shape), gradients], -1) for h in (curvature, hessians)]
    assert_allclose(relative_error(*pairs, axis=-1), 0, atol=1e-9)


@every_case
def test_amounts_outside_the_support(name, case, library):
    found = survey(name, case, library)
    x, (low, high) = found["x"], TABLE[name].support(*case)
    below, above = (x < low) | (x == -np.inf), (x > high) | (x == np.inf)
    assert_array_equal(found["value"][below], [[-np.inf, -np.inf, 0]] * below.sum())
    assert_array_equal(found["value"][above], [[-np.inf, 0, -np.inf]] * above.sum())
    assert (found["value"][x == low, 1:] == [-np.inf, 0]).all()
    assert np.isnan(found["value"][-1]).all()
    for kind in kinds(found, "forward", "reverse", "hessian"):
        assert np.isfinite(found[kind][-len(EDGES) : -1, 1:]).all()


@every_case
def test_the_density_at_zero_is_its_limit(name, case, library):
    row, found = TABLE[name], survey(name, case, library)
    near, nearer = (float(exact_logs(row, x, case)[0].real) for x in (1e-40, 1e-80))
    limit = near if np.isclose(near, nearer, rtol=1e-14) else np.inf if nearer > near else -np.inf
    assert_allclose(found["value"][-3, 0], limit if row.support(*case)[0] <= 0 else -np.inf, rtol=1e-12)


@every_case
def test_quantiles_and_their_gradients(name, case, library):
    row, found = TABLE[name], survey(name, case, library)
    low, high = row.support(*case)
    assert_allclose(found["quantiles"][:, -2:], [[low, high], [high, low]], rtol=1e-15)
    rows, values, gradients, _ = reference(name, case)
    for side, sign in enumerate([1, -1]):
        for column, level in enumerate(LEVELS[INNER]):
            x = found["quantiles"][side, column]
            ends = x + np.array([-1e-12, 1e-12]) * abs(x)
            tails = [
                float(exact_logs(row, end, case)[1 + side]) if low < end < high else np.log(1e-300) for end in ends
            ]
            assert sign * tails[0] <= sign * np.log(level) <= sign * tails[1]
            for i in np.flatnonzero((rows == 6 * side + column) & ("quantile_slopes" in found)):
                slope = -sign * gradients[i, 1 + side] * np.exp(values[i, 1 + side] - values[i, 0])
                assert relative_error(found["quantile_slopes"][side, column] * units(case), slope, axis=-1) < 1e-9


@every_case
def test_moments(name, case, library):
    with mp.workdps(DIGITS):
        exact = [float(TABLE[name].moment(mp.mpf(k), *map(mp.mpf, case))) for k in orders(name)]
    assert_allclose(survey(name, case, library)["moments"], exact, rtol=1e-11)


@every_family
@pytest.mark.parametrize("library", ["numpy", pytest.param("jax", marks=pytest.mark.slow)])
def test_draws_follow_the_truncated_law(name, library):
    row = TABLE[name]
    case = row.cases[0]
    whole, far, window = survey(name, case, library)["draws"].reshape(3, DRAWS)

    def tail(draws, side):
        with mp.workdps(20):
            return np.array([float(row.law(mp.mpf(x), *map(mp.mpf, case))[side]) for x in draws])

    for uniform in (tail(whole, 1), tail(far, 2) / 1e-20, (tail(window, 1) - 1e-5) / (0.05 - 1e-5)):
        assert ((uniform > 0) & (uniform < 1)).all()
        assert stats.kstest(uniform, "uniform").pvalue > 0.01


@every_family
@pytest.mark.slow
def test_float32_under_jit_vmap_and_grad_with_array_parameters(name):
    row = TABLE[name]
    case = row.cases[0]
    found, rows = survey(name, case, "jax"), [3, 4, 5, 7, 8, 9]
    x = np.append(found["x"][rows], [0, np.inf])

    def single(parameters, x):
        def total(columns):
            values = logs(row.family(*columns), x)
            return jnp.where(jnp.isfinite(values), values, 0).sum(), values

        gradient, values = jax.grad(total, has_aux=True)(parameters)
        return values, gradient, jax.vmap(row.family(*parameters[:, 0]).isf)(np.float32(LEVELS[1:4]))

    values, gradient, amounts = compiled(single, x64=False)(np.outer(case, np.ones(len(x))), x)
    assert values.dtype == gradient.dtype == amounts.dtype == np.float32
    # A tail of 1e-20 magnifies the rounding of log x several hundred times.
    assert_allclose(values.T[:-2], found["value"][rows], rtol=1e-3)
    exact = found["reverse"][rows].sum(1) * units(case)
    assert_allclose(relative_error(gradient.T[:-2] * units(case), exact, axis=-1), 0, atol=1e-3)
    assert np.isfinite(gradient).all()
    assert_allclose(amounts, found["quantiles"][1, 1:4], rtol=1e-4)


def test_a_very_skewed_inverse_gaussian_keeps_its_digits_in_the_tail():
    row, case, amounts = TABLE["inverse_gaussian"], (3e6, 20), np.geomspace(1e3, 1e12, 40)
    exact = [float(exact_logs(row, amount, case)[2]) for amount in amounts]
    assert_allclose(row.family(*case).logsf(amounts), exact, rtol=0, atol=2e-13)
