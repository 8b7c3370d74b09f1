"""Every family's definition in mpmath, written from its textbook form. A new family joins the tests by one row."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import mpmath as mp
import numpy as np

from jaxloss import distributions as d

DIGITS = 70


class Row(NamedTuple):
    family: type
    # (x, *parameters) -> (pdf, cdf, sf), each tail exact in its own right.
    law: Callable
    # (k, *parameters) -> E[X ** k]
    moment: Callable
    # Parameters in the order of the constructor. The first set is ordinary, and later ones are awkward.
    cases: list[tuple[float, ...]]
    support: Callable = lambda *_: (0.0, np.inf)


def from_hazard(rate, cumulative):
    return rate * mp.exp(-cumulative), -mp.expm1(-cumulative), mp.exp(-cumulative)


def gamma_tails(a, z):
    if z < a:
        lower = mp.exp(a * mp.log(z) - z - mp.loggamma(a + 1)) * mp.hyp1f1(1, a + 1, z, maxterms=10**7)
        return lower, 1 - lower
    upper = mp.gammainc(a, z, mp.inf, regularized=True)
    return 1 - upper, upper


def beta_tails(p, q, odds):
    if odds > (p + 1) / (q + 1):
        return beta_tails(q, p, 1 / odds)[::-1]
    x = odds / (1 + odds)
    lower = x**p * (1 + odds) ** -q / (p * mp.beta(p, q)) * mp.hyp2f1(p + q, 1, p + 1, x)
    return lower, 1 - lower


def weibull(x, shape, scale):
    return from_hazard(shape / x * (x / scale) ** shape, (x / scale) ** shape)


def burr(x, alpha, power, scale):
    v = (x / scale) ** power
    return from_hazard(alpha * power * v / (x * (1 + v)), alpha * mp.log1p(v))


def transformed_gamma(x, alpha, power, scale):
    v = (x / scale) ** power
    return power * v**alpha * mp.exp(-v) / (x * mp.gamma(alpha)), *gamma_tails(alpha, v)


def gb2(x, alpha, power, tau, scale):
    v = (x / scale) ** power
    return power * v**tau / (x * (1 + v) ** (alpha + tau) * mp.beta(alpha, tau)), *beta_tails(tau, alpha, v)


def normal(x, mu, sigma):
    return mp.npdf(x, mu, sigma), mp.ncdf((x - mu) / sigma), mp.ncdf((mu - x) / sigma)


def lognormal(x, mu, sigma):
    density, *tails = normal(mp.log(x), mu, sigma)
    return density / x, *tails


def inverse_gaussian(x, mu, shape):
    with mp.extradps(60):
        root = mp.sqrt(shape / x)
        z, reflected = root * (x / mu - 1), mp.exp(2 * shape / mu) * mp.ncdf(-root * (x / mu + 1))
        return root / x * mp.npdf(z), mp.ncdf(z) + reflected, mp.ncdf(-z) - reflected


def gpd(x, shape, scale, threshold):
    excess = (x - threshold) / scale
    return from_hazard(1 / (scale * (1 + shape * excess)), mp.log1p(shape * excess) / shape if shape else excess)


def gpd_moment(k, shape, scale, threshold):
    if (k > 0 and k * shape >= 1) or (threshold == 0 and k <= -1):
        return mp.inf

    def integrand(root):
        hazard = root**2
        amount = threshold + scale * (mp.expm1(shape * hazard) / shape if shape else hazard)
        return 2 * root * amount**k * mp.exp(-hazard)

    with mp.workdps(20):
        return mp.quad(integrand, [0, 1, 4, 15, 100])


def normal_moment(k, mu, sigma):
    return sum(mp.binomial(k, j) * mu ** (k - j) * sigma**j * mp.fac2(j - 1) for j in range(0, int(k) + 1, 2))


def inverse_gaussian_moment(k, mu, shape):
    return mu**k * mp.besselk(k - 0.5, shape / mu) / mp.besselk(0.5, shape / mu)


def gamma_moment(k, alpha, power, scale):
    return scale**k * mp.rf(alpha, k / power) if alpha + k / power > 0 else mp.inf


def gb2_moment(k, alpha, power, tau, scale):
    return gamma_moment(k, tau, power, scale) * gamma_moment(-k, alpha, power, 1)


def inverse(family, row, cases):
    """The row for scale ** 2 / X."""

    def law(x, *parameters):
        mirrored = parameters[-1] ** 2 / x
        density, cdf, sf = row.law(mirrored, *parameters)
        return density * mirrored / x, sf, cdf

    return Row(family, law, lambda k, *rest: rest[-1] ** (2 * k) * row.moment(-k, *rest), cases)


def burr_row(family, as_burr, cases):
    def moment(k, *parameters):
        alpha, power, scale = as_burr(*parameters)
        return gb2_moment(k, alpha, power, 1, scale)

    return Row(family, lambda x, *parameters: burr(x, *as_burr(*parameters)), moment, cases)


ROWS = [
    exponential := Row(d.Exponential, lambda x, s: weibull(x, 1, s), lambda k, s: gamma_moment(k, 1, 1, s), [(900,)]),
    weibull_row := Row(d.Weibull, weibull, lambda k, *p: gamma_moment(k, 1, *p), [(1.7, 900), (0.4, 3e6), (40, 2)]),
    gamma := Row(
        d.Gamma,
        lambda x, a, s: transformed_gamma(x, a, 1, s),
        lambda k, a, s: gamma_moment(k, a, 1, s),
        [(2.3, 900), (0.4, 3e6), (300.5, 2)],
    ),
    Row(d.GeneralizedGamma, transformed_gamma, gamma_moment, [(2.3, 0.8, 900), (0.15, 5, 3e6), (60.5, 0.2, 1e-6)]),
    general := burr_row(d.Burr, lambda *p: p, [(2.3, 1.7, 900), (0.05, 14, 3e6), (1e5, 0.6, 2e9)]),
    lomax := burr_row(d.Lomax, lambda a, s: (a, 1, s), [(3.3, 900), (0.6, 2), (1e8, 1e11)]),
    burr_row(d.LogLogistic, lambda a, s: (1, a, s), [(3.3, 900), (0.6, 3e6)]),
    paralogistic := burr_row(d.Paralogistic, lambda a, s: (a, a, s), [(2.3, 900), (0.8, 3e6)]),
    inverse(d.InverseExponential, exponential, [(900,)]),
    inverse(d.InverseWeibull, weibull_row, [(3.3, 900), (0.6, 3e6)]),
    inverse(d.InverseGamma, gamma, [(3.3, 900), (0.6, 2), (300.5, 3e6)]),
    inverse(d.InverseBurr, general, [(2.3, 3.3, 900), (0.05, 14, 3e6), (1e5, 0.6, 1e-5)]),
    inverse(d.InversePareto, lomax, [(2.3, 900), (1e8, 1e-5)]),
    inverse(d.InverseParalogistic, paralogistic, [(3.3, 900), (0.8, 3e6)]),
    Row(d.GB2, gb2, gb2_moment, [(2.3, 1.7, 0.8, 900), (0.06, 12, 0.11, 3e6), (45.2, 0.4, 20.7, 2)]),
    Row(d.Normal, normal, normal_moment, [(900, 400), (-3, 0.01)], lambda *_: (-np.inf, np.inf)),
    Row(d.LogNormal, lognormal, lambda k, mu, s: mp.exp(k * mu + (k * s) ** 2 / 2), [(7, 1.3), (-2, 0.02), (12, 5)]),
    Row(d.InverseGaussian, inverse_gaussian, inverse_gaussian_moment, [(900, 500), (2, 4e3), (3e6, 20)]),
    Row(
        d.Pareto,
        lambda x, a, s: from_hazard(a / x, a * mp.log(x / s)),
        lambda k, a, s: a * s**k / (a - k) if k < a else mp.inf,
        [(3.3, 900), (0.6, 3e6)],
        lambda a, s: (s, np.inf),
    ),
    Row(
        d.GPD,
        gpd,
        gpd_moment,
        [(0.3, 900, 200), (1.2, 3e6, 0), (0, 900, 0), (1e-9, 900, 0), (-0.25, 900, 0), (0.39, 2, 1), (-2.5, 9, 1)],
        lambda shape, scale, start: (start, start - scale / shape if shape < 0 else np.inf),
    ),
]
TABLE = {row.family.name: row for row in ROWS}


def log_pair(cdf, sf):
    return [mp.log(cdf), mp.log1p(-cdf)] if cdf < sf else [mp.log1p(-sf), mp.log(sf)]


def exact_logs(row, x, parameters):
    """[logpdf, logcdf, logsf] at an amount inside the support."""
    with mp.workdps(DIGITS):
        density, cdf, sf = row.law(mp.mpf(x), *map(mp.mpf, parameters))
        return [mp.log(density), *log_pair(cdf, sf)]


def exact_derivatives(function, point, units):
    """Values, gradients and Hessians of a list-valued function by central differences, per `units` of each argument."""
    with mp.workdps(DIGITS):
        step, axes = mp.mpf(10) ** -20, np.eye(len(point), dtype=int)

        def at(moves):
            shifted = (mp.mpf(v) + int(m) * step * mp.mpf(u) for v, m, u in zip(point, moves, units, strict=True))
            return np.array(function(*shifted), dtype=object)

        centre, up, down = at(0 * axes[0]), [at(axis) for axis in axes], [at(-axis) for axis in axes]
        bend = [high + low - 2 * centre for high, low in zip(up, down, strict=True)]
        hessian = np.empty((len(centre), len(point), len(point)))
        for i, j in itertools.combinations_with_replacement(range(len(point)), 2):
            both = 4 * bend[i] if i == j else at(axes[i] + axes[j]) + at(-axes[i] - axes[j]) - 2 * centre
            hessian[:, i, j] = hessian[:, j, i] = (both - bend[i] - bend[j]) / (2 * step**2)
        gradient = (np.array(up) - np.array(down)).T / (2 * step)
        return centre.astype(float), gradient.astype(float), hessian


def relative_error(actual, expected, axis=()):
    """The error over the largest expected size along `axis`. Sizes near underflow count as 1e-290."""
    size = np.maximum(np.abs(expected).max(axis), 1e-290)
    with np.errstate(invalid="ignore"):
        return np.where(actual == expected, 0, np.abs(actual - expected)).max(axis) / np.where(np.isinf(size), 1, size)
