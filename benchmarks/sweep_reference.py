"""Each family's likelihood written again with SciPy alone, in logs, and SciPy's search for its maximum."""

from collections.abc import Iterable

import numpy as np
from scipy import optimize, special

import jaxloss as jl

Params = dict[str, float]
# The log of each family's amounts is a line in the log of a gamma variable, or of a ratio of two. By family: the sign
# and size of the slope, and the two shapes. A name is a parameter, and None leaves out the second variable.
POWERS: dict[str, tuple[int, str | int, str | int, str | int | None]] = {
    "exponential": (1, 1, 1, None),
    "inverse_exponential": (-1, 1, 1, None),
    "gamma": (1, 1, "shape", None),
    "inverse_gamma": (-1, 1, "shape", None),
    "weibull": (1, "shape", 1, None),
    "inverse_weibull": (-1, "shape", 1, None),
    "generalized_gamma": (1, "shape2", "shape1", None),
    "lomax": (1, 1, 1, "shape"),
    "inverse_pareto": (-1, 1, 1, "shape"),
    "loglogistic": (1, "shape", 1, 1),
    "paralogistic": (1, "shape", 1, "shape"),
    "inverse_paralogistic": (-1, "shape", 1, "shape"),
    "burr": (1, "shape2", 1, "shape1"),
    "inverse_burr": (-1, "shape2", 1, "shape1"),
    "gb2": (1, "shape2", "shape3", "shape1"),
}
# Beyond shapes of exp(12), these plain formulas lose their digits.
_FARTHEST = 12
_SEARCH_ROWS = 120


def _power_logs(family: str, p: Params, x: np.ndarray, tails: bool) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    sign, power, a, b = (p[own] if isinstance(own, str) else own for own in POWERS[family])
    z = sign * power * (np.log(x) - np.log(p["scale"]))
    if not tails:
        if b is None:
            return a * z - np.exp(z) - special.gammaln(a) + np.log(power / x)
        return -a * np.logaddexp(0, -z) - b * np.logaddexp(0, z) - special.betaln(a, b) + np.log(power / x)
    if a == 1:
        high = -np.exp(z) if b is None else -b * np.logaddexp(0, z)
        return (np.log(-np.expm1(high)), high)[::sign]
    if b is None:
        return (np.log(special.gammainc(a, np.exp(z))), np.log(special.gammaincc(a, np.exp(z))))[::sign]
    small = special.expit(-np.abs(z))
    first, second = np.where(z < 0, a, b), np.where(z < 0, b, a)
    near, far = np.log(special.betainc(first, second, small)), np.log(special.betaincc(first, second, small))
    return np.where(z < 0, near, far), np.where(z < 0, far, near)


def _logs(family: str, p: Params, x: np.ndarray, tails: bool = False) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """The log-density, or with `tails` the logs of both tails."""
    if family in POWERS:
        return _power_logs(family, p, x, tails)
    if family in ("normal", "lognormal"):
        z = ((np.log(x) if family == "lognormal" else x) - p["mu"]) / p["sigma"]
        if tails:
            return special.log_ndtr(z), special.log_ndtr(-z)
        return -(z**2) / 2 - np.log(p["sigma"] * np.sqrt(2 * np.pi) * (x if family == "lognormal" else 1))
    if family == "inverse_gaussian":
        root = np.sqrt(p["shape"] / x)
        a, b = root * (x / p["mu"] - 1), root * (x / p["mu"] + 1)
        if not tails:
            return np.log(root / x / np.sqrt(2 * np.pi)) - a**2 / 2
        extra = 2 * p["shape"] / p["mu"] + special.log_ndtr(-b)
        above = special.log_ndtr(-a)
        return np.logaddexp(special.log_ndtr(a), extra), above + np.log(-np.expm1(extra - above))
    if family == "pareto":
        start, high = p["scale"], -p["shape"] * np.log(np.maximum(x / p["scale"], 1))
        hazard = np.log(p["shape"] / x)
    else:
        start = p["threshold"]
        growth = np.log1p(np.maximum(p["shape"] * np.maximum(x - start, 0) / p["scale"], -1))
        high, hazard = -growth / p["shape"], -growth - np.log(p["scale"])
    return (np.log(-np.expm1(high)), high) if tails else np.where(x < start, -np.inf, hazard + high)


class Rows:
    """Claims as counted amounts and intervals, in which a deductible has a negative count."""

    def __init__(self, claims: jl.Claims, most: int | None = None) -> None:
        exact, truncated = claims.exact, claims.deductible > 0
        order = np.argsort(claims.lower[exact])
        self.amounts, self.counts = claims.lower[exact][order], claims.weight[exact][order]
        if most and len(order) > most:
            # The extreme claims stay alone, since they decide where a law may begin and end.
            first = np.unique(((len(order) - 1) * np.sin(np.linspace(0, np.pi / 2, most)) ** 2).round().astype(int))
            counts = np.add.reduceat(self.counts, first)
            self.amounts, self.counts = np.add.reduceat(self.amounts * self.counts, first) / counts, counts
        lower = np.r_[claims.lower[~exact], claims.deductible[truncated]]
        upper = np.r_[claims.upper[~exact], np.full(truncated.sum(), np.inf)]
        self.ends, place = np.unique([lower, upper], axis=1, return_inverse=True)
        self.spans = np.bincount(place.ravel(), np.r_[claims.weight[~exact], -claims.weight[truncated]])

    def loglik(self, family: str, p: Params) -> float:
        with np.errstate(all="ignore"):
            total = self.counts @ _logs(family, p, self.amounts)
            if len(self.spans):
                low, high = _logs(family, p, self.ends, tails=True)
                low, high = np.where(self.ends == np.inf, 0, low), np.where(self.ends == np.inf, -np.inf, high)
                if family != "normal":
                    low, high = np.where(self.ends <= 0, -np.inf, low), np.where(self.ends <= 0, 0, high)
                # A tail this small has been through numbers that hold few digits.
                low, high = np.where(low < -450, -np.inf, low), np.where(high < -450, -np.inf, high)
                by_high = high[0] + np.log(-np.expm1(high[1] - high[0]))
                by_low = low[1] + np.log(-np.expm1(low[0] - low[1]))
                total += self.spans @ np.where(high[0] < low[1], by_high, by_low)
        return float(total) if np.isfinite(total) else -np.inf


class Rival:
    """SciPy's search for one family, in coordinates relative to the claims. `held` is where a tail family starts."""

    def __init__(self, family: str, claims: jl.Claims, held: Params) -> None:
        self.family, self.held, self.rows, self.few = family, held, Rows(claims), Rows(claims, _SEARCH_ROWS)
        self.names = [name for name in jl.distributions.FAMILIES[family].kinds if name not in held]
        amounts = np.where(claims.lower > 0, claims.lower, claims.upper / 2) - held.get("threshold", 0)
        values = amounts if family == "normal" else np.log(np.maximum(amounts, amounts.max() * 1e-9))
        self.centre = np.average(values, weights=claims.weight)
        self.width = np.sqrt(np.average((values - self.centre) ** 2, weights=claims.weight)) or 1.0
        self.power = POWERS.get(family, (1, 1))[1]

    def params(self, point: np.ndarray) -> Params:
        own = dict(zip(self.names, point, strict=True))
        if self.family in ("normal", "lognormal"):
            sigma = self.width * np.exp(own["sigma"])
            return {"mu": self.centre + own["mu"] * sigma**2 / self.width, "sigma": sigma}
        if self.family == "inverse_gaussian":
            return {name: np.exp(self.centre + value) for name, value in own.items()}
        p = {name: np.exp(value) / (self.width if name == self.power else 1) for name, value in own.items()}
        if self.family == "gpd":
            p["shape"] -= 1
        if "scale" in own:
            p["scale"] = np.exp(
                self.centre + own["scale"] / min(p.get(self.power, 1), 1 / self.width if self.power != 1 else 1)
            )
        return p | self.held

    def point(self, p: Params) -> np.ndarray:
        if self.family in ("normal", "lognormal"):
            return np.array([(p["mu"] - self.centre) * self.width / p["sigma"] ** 2, np.log(p["sigma"] / self.width)])
        if self.family == "inverse_gaussian":
            return np.log([p["mu"], p["shape"]]) - self.centre
        shapes = [name for name in self.names if name != "scale"]
        point = [
            np.log(max(p[name] + (self.family == "gpd"), 1e-300) * (self.width if name == self.power else 1))
            for name in shapes
        ]
        slope = min(p.get(self.power, 1), 1 / self.width if self.power != 1 else 1)
        return np.array(point + [(np.log(p["scale"]) - self.centre) * slope] * ("scale" in self.names))

    def value(self, point: np.ndarray, rows: Rows | None = None) -> float:
        with np.errstate(all="ignore"):
            p = self.params(point)
            farthest = _FARTHEST / 2 if "sigma" in p else _FARTHEST
            near = all(
                abs(at) < farthest for name, at in zip(self.names, point, strict=True) if name not in ("scale", "mu")
            )
            return (
                (rows or self.rows).loglik(self.family, p) if near and 1e-290 < p.get("scale", 1) < 1e290 else -np.inf
            )

    def climb(self, point: np.ndarray, rows: Rows | None = None, size: float = 0.5) -> np.ndarray:
        if self.value(point, rows) == -np.inf:
            return point
        simplex = point + size * np.r_[np.zeros((1, len(point))), np.eye(len(point))]
        options = {"initial_simplex": simplex, "xatol": 3e-3, "fatol": 1e-4, "maxfev": 30 * len(point) ** 2 + 30}
        return optimize.minimize(lambda at: -self.value(at, rows), point, method="Nelder-Mead", options=options).x

    def best(self, known: Iterable[Params], rng: np.random.Generator) -> list[np.ndarray]:
        """Where searches end from these laws, from the claims' own centre and spread, and from random points."""
        size = len(self.names)
        points = [*map(self.point, known), np.zeros(size), *rng.normal(0, 1.5, (1 + (size > 2), size))]
        return [self.climb(point, self.few) for point in points]

    def is_strict_maximum(self, point: np.ndarray) -> bool:
        """Whether the likelihood curves down in every direction here, with its peak close by."""
        step, signs = 2e-3, [(1, 1), (1, -1), (-1, 1), (-1, -1)]
        moves = step * np.eye(len(point))
        corners = np.array([[[self.value(point + s * a + t * b) for s, t in signs] for a in moves] for b in moves])
        if not np.isfinite(corners).all():
            return False
        information, gradient = -corners @ [1, -1, -1, 1] / (4 * step**2), np.diag(corners @ [1, 0, 0, -1]) / (4 * step)
        curvature, axes = np.linalg.eigh(information)
        # Rounding can pass for a slight curvature, but not for the same one over a longer step.
        longer = sum(self.value(point) - self.value(point + side * 0.03 * axes[:, 0]) for side in (1, -1)) / 0.03**2
        real = curvature[0] > 1e-3 and 0.5 < longer / curvature[0] < 2
        return bool(real and np.abs(np.linalg.solve(information, gradient)).max() < 0.05)
