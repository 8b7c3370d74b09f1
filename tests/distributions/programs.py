"""Compiling dominates these tests, so each asks for everything at once from one lightly optimised program."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxloss.distributions.base import _log_tails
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
    return jnp.stack([law.logpdf(x), *law._run(_log_tails, x)])


def quantiles(law, levels):
    """ppf and isf as two rows, with any search compiled once."""
    small, large = jnp.log(levels), jnp.log1p(-levels)
    return law._quantile(jnp.stack([small, large]), jnp.stack([large, small]))


def derivatives(function, point):
    """The value, the gradient in each mode, and the Hessian of a function from a vector to a vector."""

    def reverse(point):
        value, pull_back = jax.vjp(function, point)
        pair = value, jax.vmap(pull_back)(jnp.eye(len(value)))[0]
        return pair, pair

    (forward, hessian), (value, backward) = jax.jacfwd(reverse, has_aux=True)(point)
    return {"value": value, "forward": forward, "reverse": backward, "hessian": hessian}
