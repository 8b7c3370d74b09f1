"""Standard errors from the observed information."""

from typing import Any

import numpy as np

from jaxloss.distributions import Distribution, Pareto
from jaxloss.fitting.setup import Setup, Solved, Starts
from jaxloss.solvers.ascent import Options

_STEP = 1e-6


def flatten(params: dict[str, Any], batch_axes: int = 0) -> dict[str, Any]:
    """One entry for each number, labelled as `sigma` or `sigma[1]`."""
    flat = {}
    for key, value in params.items():
        if np.ndim(value) <= batch_axes:
            flat[key] = value
        else:
            flat |= {f"{key}[{k}]": value[..., k][()] for k in range(value.shape[-1])}
    return flat


def unflatten(values: np.ndarray, like: dict[str, Any]) -> dict[str, Any]:
    pieces = np.split(values, np.cumsum([np.size(value) for value in like.values()])[:-1])
    return {key: piece if np.ndim(like[key]) else float(piece[0]) for key, piece in zip(like, pieces, strict=True)}


def coordinate_covariance(setup: Setup, solved: Solved) -> np.ndarray | None:
    """The inverse information of the free coordinates, or None where it is not positive definite."""
    information = -solved.solution.hessian[np.ix_(setup.free, setup.free)]
    if not (np.diag(information) > 0).all():
        return None
    unit = 1 / np.sqrt(np.diag(information))
    curvature, axes = np.linalg.eigh(information * unit * unit[:, None])
    return (axes / curvature) @ axes.T * unit * unit[:, None] if (curvature > 0).all() else None


def laws_near(setup: Setup, solved: Solved, moves: np.ndarray, held_moves: Any = 0.0) -> Distribution:
    """The batch of distributions a small step away."""
    solution = solved.solution
    shift = (setup.layout.table(moves)[..., 1:] * solution.reference_slope.T).sum(-1)
    held = np.broadcast_to(solved.held + held_moves, shift.shape)
    return setup.law(solution.point + moves, held, solution.log_reference + shift)


def _jacobian(setup: Setup, solved: Solved, moves: np.ndarray, held_moves: np.ndarray) -> np.ndarray:
    """The change in every parameter along each small move, by central differences."""
    law = laws_near(setup, solved, np.r_[moves, -moves], np.r_[held_moves, -held_moves])
    values = np.stack(np.broadcast_arrays(*flatten(law._params(), 1).values())).astype(float)
    return (values[:, : len(moves)] - values[:, len(moves) :]) / 2


def _scale_error(setup: Setup, solved: Solved, k: int) -> tuple[float, np.ndarray]:
    """The standard error of the log of an estimated Pareto scale, and how the other coordinates move with it."""
    claims, scale = setup.sample.claims, solved.held[k]
    # On a claim, the scale is the least of those that could have been smaller: an exponential distance above the truth.
    eligible = solved.solution.observed[k] * claims.weight[claims.deductible < scale].sum() / claims.n
    error = 1 / (setup.components(solved.solution.point, solved.held)[k]._params()["shape"] * max(eligible, 1))
    if claims.exact.all() or scale in setup.sample.terms.points.lower:
        return error, np.zeros(len(setup.free))
    # Within a band the likelihood is smooth in the scale, and its profile gives the curvature.
    step = 2e-3
    held = solved.held * np.exp(np.outer([step, -step], np.arange(setup.layout.count) == k))
    near = setup.solve(Starts(np.tile(solved.solution.point, (2, 1)), held), Options()).solution
    curvature = (2 * solved.solution.value - near.value.sum()) / step**2
    return max(error, max(curvature, 1e-4) ** -0.5), (near.point[0] - near.point[1]) / (2 * step)


def covariance(setup: Setup, solved: Solved, regular: bool) -> np.ndarray:
    """The covariance of the flattened parameters: zero for a held one, infinite for all others if not `regular`."""
    steps = _STEP * setup.region.reach[setup.free]
    moves = np.eye(len(setup.free))[setup.free] * steps[:, None]
    inner = coordinate_covariance(setup, solved) if regular else None
    body = setup.estimated[: setup.layout.count - setup.layout.spliced]
    scales = [int(k) for k in np.flatnonzero(body) if isinstance(setup.parts[k], Pareto)]
    errors, drifts = np.ones(len(scales)), np.zeros((len(scales), len(setup.free)))
    for index, k in enumerate(scales if regular else []):
        errors[index], drifts[index] = _scale_error(setup, solved, k)
    held_moves = np.r_[
        np.zeros((len(moves), setup.layout.count)), np.eye(setup.layout.count)[scales] * solved.held * _STEP
    ]
    jacobian = _jacobian(setup, solved, np.r_[moves, drifts * _STEP], held_moves)
    if inner is None:
        fixed = ~(jacobian != 0).any(1)
        return np.where(fixed | fixed[:, None], 0, np.inf)
    smooth, edge = jacobian[:, : len(moves)] / steps, jacobian[:, len(moves) :] * errors / _STEP
    return smooth @ inner @ smooth.T + edge @ edge.T
