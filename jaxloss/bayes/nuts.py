"""NumPyro's NUTS, compiled once and run in a thread for each chain, in coordinates whitened at a mode."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo

from jaxloss.bayes.target import Data, Mode, Sites, Target, potential, raw_key, raw_keys
from jaxloss.runtime import Array, Program, Tree, in_threads, join, take

WARMUP = 400
MAX_DEPTH = 10
# Iterations between looks at the progress bar and at Ctrl-C.
_SEGMENT = 100
# Vectors, and the sampler's statistics at each.
Trace = tuple[Array, dict[str, Array]]


class Chain(NamedTuple):
    """What stays fixed along one chain."""

    centre: Array
    root: Array
    start: ParamInfo
    key: Array
    acceptance: float


def _kernel(sites: Sites, data: Data, chain: Chain) -> tuple[HMCState, Callable[[HMCState], HMCState]]:
    begin, step = hmc(lambda z: potential(sites, data, chain.centre + chain.root @ z), algo="NUTS")
    with raw_keys():
        state = begin(
            chain.start,
            WARMUP,
            step_size=0.5,
            dense_mass=True,
            target_accept_prob=chain.acceptance,
            max_tree_depth=MAX_DEPTH,
            trajectory_length=None,
            rng_key=chain.key,
        )
    return state, step


def _segment(sites: Sites, data: Data, chain: Chain, state: HMCState) -> tuple[HMCState, Trace]:
    _, step = _kernel(sites, data, chain)

    def advance(state: HMCState, _: None) -> tuple[HMCState, Trace]:
        state = step(state)
        stats = {
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
        }
        return state, (chain.centre + chain.root @ state.z, stats)

    with raw_keys():
        return jax.lax.scan(advance, state, length=_SEGMENT)


def _strong(state: Tree) -> Tree:
    """The same values without weak types, so that the first segment and the later ones are one program."""
    return jax.tree.map(np.asarray, state)


_begin, _continue = Program(lambda sites, data, chain: _kernel(sites, data, chain)[0]), Program(_segment)


def _chain(target: Target, mode: Mode, seed: int, index: int, acceptance: float) -> Chain:
    z = np.random.default_rng([seed, index]).standard_normal(len(mode.point))
    # Starts are spread out, which R-hat needs, but not so far as to leave the posterior.
    while (slope := target.slope(mode.point + mode.root @ z))[0] > mode.potential + 5 * len(z):
        z /= 2
    start = ParamInfo(z, np.float64(slope[0]), mode.root.T @ slope[1])
    return Chain(mode.point, mode.root, start, raw_key(seed, index), np.float64(acceptance))


def run_chains(
    target: Target, modes: list[Mode], draws: int, seed: int, acceptance: float, report: Callable[[int, int], None]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """One chain from each mode. Returns the vectors and the sampler's statistics, shaped (chain, draw, ...)."""
    segments = -(-(WARMUP + draws) // _SEGMENT)
    stop, lock, done = threading.Event(), threading.Lock(), [0]

    def run(index: int) -> Trace:
        chain = _chain(target, modes[index], seed, index, acceptance)
        state = _begin(target.sites, target.data, chain)
        pieces: list[Trace] = []
        while len(pieces) < segments and not (pieces and stop.is_set()):
            state, piece = _strong(_continue(target.sites, target.data, chain, _strong(state)))
            pieces.append(piece)
            with lock:
                done[0] += _SEGMENT
                report(done[0], len(modes) * segments * _SEGMENT)
        return take(join(*pieces), slice(WARMUP, WARMUP + draws))

    try:
        return jax.tree.map(lambda *chains: np.stack(chains), *in_threads(run, range(len(modes))))
    finally:
        stop.set()
