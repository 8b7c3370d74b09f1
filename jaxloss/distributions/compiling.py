"""Shorter compiling for plain calls, where a user waits for the compiler far longer than for the arithmetic."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp


@functools.cache
def _options() -> dict[str, Any]:
    """XLA's older CPU code generator takes under half the time, where this version still has it."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(jnp.negative, compiler_options=options).lower(1.0).compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options


@functools.lru_cache(maxsize=128)
def quickly_compiled(program: Callable[..., Any]) -> Callable[..., Any]:
    """The program for use outside any JAX transformation: only an outermost `jit` may carry options."""
    return jax.jit(program, compiler_options=_options())
