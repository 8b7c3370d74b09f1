"""Compiling dominates these tests, so each asks for everything at once from one lightly optimised program."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxloss.distributions import Amount
from jaxloss.runtime import Dual, on_host, xp
from jaxloss.runtime.programs import accepted


@functools.cache
def quick_options():
    """Options that shorten compiling, where this version of XLA has them."""
    options = {
        "xla_backend_optimization_level": 0,
        "xla_cpu_use_fusion_emitters": False,
        "xla_llvm_disable_expensive_passes": True,
    }
    return accepted(options)


def compiled(function, x64=True):
    """`function` under jit in the given precision, returning NumPy."""
    program = jax.jit(function, compiler_options=quick_options())

    def run(*arguments):
        with jax.enable_x64(x64):
            return jax.tree.map(np.asarray, program(*arguments))

    return run


def logs(law, x):
    """logpdf, logcdf and logsf, with the tails traced once."""
    at = Amount.of(xp.asarray(x, dtype=float))
    return xp.where(xp.isnan(x), np.nan, xp.stack([law._log_density(at), *law._log_tails(at)]))


def quantiles(law, levels):
    """ppf and isf as two rows, with any search compiled once."""
    small, large = xp.log(levels), xp.log1p(-levels)
    return law._quantile(xp.stack([small, large]), xp.stack([large, small]))


def derivatives(function, point):
    """The value, the gradient in each mode, and the Hessian of a function from a vector to a vector."""

    def reverse(point):
        value, pull_back = jax.vjp(function, point)
        pair = value, jax.vmap(pull_back)(jnp.eye(len(value)))[0]
        return pair, pair

    (forward, hessian), (value, backward) = jax.jacfwd(reverse, has_aux=True)(point)
    return {"value": value, "forward": forward, "reverse": backward, "hessian": hessian}


def dual_derivatives(function, point):
    """The same by dual numbers in NumPy, for a function of several parameters. These have a forward mode only."""
    found = on_host(function, *(Dual(np.float64(value), {(j,): 1.0}) for j, value in enumerate(point)))
    forward, hessian = (np.zeros((*found.shape, *[len(point)] * order)) for order in (1, 2))
    for key, term in found.terms.items():
        target = forward if len(key) == 1 else hessian
        target[..., *key] = target[..., *key[::-1]] = term
    return {"value": found.value, "forward": forward, "hessian": hessian}
