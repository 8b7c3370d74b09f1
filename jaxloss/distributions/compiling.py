"""Shorter compiling for plain calls, where a user waits for the compiler far longer than for the arithmetic."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxloss.runtime import compiler_options


@functools.lru_cache(maxsize=128)
def quickly_compiled(program: Callable[..., Any]) -> Callable[..., Any]:
    """The program for use outside any JAX transformation: only an outermost `jit` may carry options."""
    return jax.jit(program, compiler_options=compiler_options())
