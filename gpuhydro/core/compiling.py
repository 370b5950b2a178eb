"""How the hot loops are compiled."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import get_opaque_trace_state

WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
"""XLA otherwise uses half of each AVX-512 register. Other processors, and GPUs, ignore this."""


def wide_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jit` with wide vectors, except inside another transformation: JAX allows options only at the top."""
    inner = jax.jit(function)
    top = jax.jit(inner, compiler_options=WIDE_VECTORS)
    with jax.core.eval_context():
        untraced = get_opaque_trace_state()
    return lambda *inputs: (top if get_opaque_trace_state() == untraced else inner)(*inputs)
