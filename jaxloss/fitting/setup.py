"""A model bound to claims: which coordinates are free, where they may go, and the way to and from distributions."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxloss._devices import sizing
from jaxloss.distributions import GPD, Distribution, Pareto, Splice
from jaxloss.distributions.base import replace
from jaxloss.distributions.family import Family, Kind
from jaxloss.distributions.mixture import normalised
from jaxloss.fitting.sample import LARGE, Sample
from jaxloss.likelihood.layout import component, held_name, layout_of, log_shares, smooth_names, sticks_of
from jaxloss.likelihood.pointwise import log_between
from jaxloss.likelihood.rows import WHOLE_LINE, Rows
from jaxloss.solvers.ascent import Ascent, Options, Problem, Region, Settings, Solution
from jaxloss.solvers.protocol import take
from jaxloss.solvers.runner import CAPACITY, Runner

# A component narrower than this share of the claims' own spread is a spike.
SPREAD_FLOOR = 1e-3
# Beyond this a scale's square overflows inside a second derivative.
_LARGEST_LOG_SCALE = 340.0


class Starts(NamedTuple):
    """Points, with the values held during their solves, stacked along a first axis."""

    point: np.ndarray
    held: np.ndarray


class Solved(NamedTuple):
    """Where solves ended: one, or several along a first axis."""

    solution: Solution
    held: np.ndarray

    def take(self, index: Any) -> "Solved":
        return take(self, index)

    @property
    def starts(self) -> Starts:
        return Starts(np.atleast_2d(self.solution.point), np.atleast_2d(self.held))


def _coordinate(family: type[Family], name: str, value: Any) -> Any:
    with np.errstate(divide="ignore"):
        return np.log(value) if family._kinds[name].in_logs else value


class Setup:
    """One model and one set of claims. With `ground_up`, shares are the ground-up weights themselves."""

    def __init__(self, template: Distribution, sample: Sample, ground_up: bool = False) -> None:
        self.template, self.sample = template, sample
        self.parts, self.fixed_log_weight = template._parts()
        families: tuple[type, ...] = tuple(type(part) for part in self.parts)
        self.layout = layout = layout_of(families, isinstance(template, Splice))
        self.reference = WHOLE_LINE if ground_up or self.fixed_log_weight is not None else sample.reference
        self.fixed = np.full((layout.count, layout.width + 1), np.nan)
        if self.fixed_log_weight is not None:
            self.fixed[:, 0] = sticks_of(normalised(self.fixed_log_weight))
        for k, part in enumerate(self.parts):
            for j, name in enumerate(smooth_names(type(part)), start=1):
                if (value := getattr(part, name)) is not None:
                    self.fixed[k, j] = _coordinate(type(part), name, value)
        self.free = layout.vector(np.isnan(self.fixed))
        self.adjustable = (layout.table(self.free)[:, 1:] > 0).any(1) & ~np.array(
            [part._shares_scale for part in self.parts]
        )
        # `estimated` held values count as parameters. Pareto scales that no rule gives are `searched`.
        self.held, self.estimated, self.searched = map(
            np.array, zip(*map(self._held, range(layout.count)), strict=True)
        )
        self.n_params = int(self.free.sum() + self.estimated.sum())
        self.sketches = [sample.sketch(part._positive) for part in self.parts]
        if layout.spliced:
            cuts = [np.log(self.held[-1]) if part._positive else self.held[-1] for part in self.parts]
            self.sketches = [own.side(cuts[k], k == layout.count - 1) for k, own in enumerate(self.sketches)]
        self.region = self._region()

    def _held(self, k: int) -> tuple[float, bool, bool]:
        part, sample = self.parts[k], self.sample
        name = held_name(type(part))
        if name is None or getattr(part, name) is not None:
            return (0.0 if name is None else float(getattr(part, name))), False, False
        if part._kinds[name] is Kind.ORDER:
            return k + 1.0, True, False
        if self.layout.spliced and k == self.layout.count - 1:
            return float(np.exp(sample.logs.quantile(0.9))), True, False
        if isinstance(part, GPD):
            return sample.smallest_deductible, False, False
        peers = self.parts[: self.layout.count - self.layout.spliced]
        lowest = k == 0 and all(isinstance(other, Pareto) and other.scale is None for other in peers)
        if lowest and sample.smallest_deductible > 0:
            return sample.smallest_deductible, False, False
        points, intervals, _ = sample.terms
        smallest = float(min(points.lower.min(initial=np.inf), intervals.upper.min(initial=np.inf)))
        straddled = bool(((intervals.lower < smallest) & (intervals.upper < np.inf)).any())
        # A band that ends at the scale would have no probability.
        return smallest / 2 if straddled else smallest, True, straddled or not lowest

    def _region(self) -> Region:
        layout, logs, amounts = self.layout, self.sample.logs, self.sample.amounts
        width = logs.spread
        by_kind = {  # low, high, centre, reach
            None: (-np.inf, np.inf, 0, 2.5),
            Kind.SHAPE: (np.log(min(1e-10, width / 1e4)), np.log(max(1e8, 1e3 / width**2)), 0, 1),
            Kind.SCALE: (-_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE, logs.mean, 1.5 + width),
            Kind.LOG_LOCATION: (logs.mean - 1e5, logs.mean + 1e5, logs.mean, 2 * width),
            Kind.LOCATION: (
                amounts.mean - 1e5 * amounts.spread,
                amounts.mean + 1e5 * amounts.spread,
                amounts.mean,
                2 * amounts.spread,
            ),
            Kind.TAIL_INDEX: (-1, 1e4, 0, 0.5),
        }
        columns = np.array([by_kind[kind] for kind in layout.vector(layout.kinds)], dtype=float).T
        floors = np.log([SPREAD_FLOOR * sketch.spread for sketch in self.sketches])
        return Region(*columns, np.where(self.adjustable & (layout.count > 1), floors, -np.inf))  # type: ignore[call-arg]

    def rows(self, coarse: bool = False, local: bool = False) -> Rows:
        return self.sample.rows(self.reference, self.layout.spliced, coarse, local)

    @functools.cached_property
    def runner(self) -> Runner:
        solver = Ascent(self.layout, borrow=self.sample.terms.size <= LARGE)
        # Every pass fills a table of answers for the whole capacity, so a large model takes a smaller one.
        capacity = sizing().small_chunks if solver.row_pass.layout.kinds.size <= 12 else CAPACITY
        return Runner(solver, capacity, self.sample.mesh)

    def settings(self, options: Options) -> Settings:
        return Settings(self.region, Options(*(np.float64(option) for option in options)))

    def problems(self, starts: Starts, rows: Rows) -> Problem:
        count = len(starts.held)
        free, first = np.broadcast_to(self.free, starts.point.shape), np.zeros((count, 2), np.int32)
        return Problem(starts.point, free, starts.held, first, np.full(count, float(rows.log_jacobian)))

    def solve(self, starts: Starts, options: Options, coarse: bool = False) -> Solved:
        """Climb from every start."""
        rows = self.rows(coarse)
        runner = dataclasses.replace(self.runner, by_rows=self.sample.by_rows(coarse))
        solution = runner.run(rows, self.settings(options), self.problems(starts, rows))
        return Solved(solution, starts.held)

    def starts(self, shares: np.ndarray, table: np.ndarray, held: Any = None) -> Starts:
        """Starts from shares of the reference window and a table of the other coordinates. Fixed values prevail."""
        table = table.copy()
        table[..., 0] = sticks_of(shares)
        point = self.layout.vector(table).clip(self.region.low, self.region.high)
        point = np.where(self.free, point, self.layout.vector(self.fixed))
        held = np.broadcast_to(self.held if held is None else held, shares.shape)
        return Starts(point, held.astype(float))

    def tabulate(self, values: Sequence[dict[str, Any]], count: int) -> np.ndarray:
        """The table of coordinates for `count` starts, from each component's parameters."""
        table = np.zeros((count, self.layout.count, self.layout.width + 1))
        for k, (family, own) in enumerate(zip(self.layout.families, values, strict=True)):
            for j, name in enumerate(smooth_names(family), start=1):
                table[:, k, j] = _coordinate(family, name, own[name])
        return table

    def start_at(self, law: Distribution) -> Starts:
        """The start that is this distribution."""
        parts, log_weight = law._parts()
        held = self.held.copy()
        for k in np.flatnonzero(self.estimated):
            # A lone Pareto's scale is the smallest claim, wherever a start puts it.
            if self.searched[k] or k > 0 or not isinstance(parts[k], Pareto):
                held[k] = getattr(parts[k], held_name(type(parts[k])) or "")
        table = self.tabulate([part._given() for part in parts], 1)
        if len(parts) > 1 and (self.reference != WHOLE_LINE or self.layout.spliced):
            ranges = np.tile(self.reference, (len(parts), 1))
            if self.layout.spliced:
                ranges[:-1, 1] = held[-1]
            placed = self.components(self.layout.vector(table[0]), held)
            log_weight = log_weight + [log_between(part, *ends) for part, ends in zip(placed, ranges, strict=True)]
        return self.starts(normalised(np.maximum(log_weight, -600))[None], table, held)

    def components(self, point: Any, held: Any) -> list[Family]:
        """The components at a point, or at a batch of points. Fixed parameters keep their exact values."""
        table = self.layout.table(point)
        laws = []
        for k, part in enumerate(self.parts):
            law = component(type(part), [table[..., k, j + 1][()] for j in range(self.layout.width)], held[..., k][()])
            laws.append(replace(law, **{name: value + 0 * getattr(law, name) for name, value in part._given().items()}))
        return laws

    def law(self, point: Any, held: Any, log_reference: Any) -> Distribution:
        """The distribution at a point, or at a batch of points."""
        log_weight = log_shares(self.layout.table(point)[..., 0]) - log_reference
        return self.template._with_parts(self.components(point, held), log_weight)

    def law_of(self, solved: Solved) -> Distribution:
        law = self.law(solved.solution.point, solved.held, solved.solution.log_reference)
        return jax.tree.map(lambda leaf: leaf if np.ndim(leaf) else float(leaf), law)

    def shares(self, point: np.ndarray) -> np.ndarray:
        return np.exp(log_shares(self.layout.table(point)[..., 0]))

    def reordered(self, order: Sequence[int], ground_up: bool = False) -> "Setup":
        """The same model with its components in another order."""
        log_weight = None if self.fixed_log_weight is None else self.fixed_log_weight[list(order)]
        return Setup(self.template._with_parts([self.parts[k] for k in order], log_weight), self.sample, ground_up)
