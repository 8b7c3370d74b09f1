"""Standard errors from the observed information."""

from typing import Any

import numpy as np

from jaxloss.distributions import Distribution, Pareto
from jaxloss.fitting.setup import Setup, Solved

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


def covariance(setup: Setup, solved: Solved, regular: bool) -> np.ndarray:
    """The covariance of the flattened parameters: zero for a fixed one, infinite for all others if not `regular`."""
    steps = _STEP * setup.region.reach[setup.free]
    moves = np.eye(len(setup.free))[setup.free] * steps[:, None]
    inner = coordinate_covariance(setup, solved) if regular else None
    # A Pareto scale is the smallest of its claims, whose log lies an exponential distance above the true scale's.
    scales = [k for k in np.flatnonzero(setup.estimated) if isinstance(setup.parts[k], Pareto)]
    parts = setup.components(solved.solution.point, solved.held)
    errors = [1 / (parts[k]._params()["shape"] * max(solved.solution.observed[k], 1)) for k in scales]
    held_moves = np.eye(setup.layout.count)[scales] * solved.held * _STEP
    jacobian = _jacobian(
        setup,
        solved,
        np.r_[moves, np.zeros((len(scales), len(setup.free)))],
        np.r_[np.zeros((len(moves), setup.layout.count)), held_moves],
    )
    if inner is None:
        fixed = ~(jacobian != 0).any(1)
        return np.where(fixed | fixed[:, None], 0, np.inf)
    smooth, edge = jacobian[:, : len(moves)] / steps, jacobian[:, len(moves) :] * errors / _STEP
    return smooth @ inner @ smooth.T + edge @ edge.T
