"""Reductions in the forms that XLA runs quickly on a CPU.

XLA gives a reduction of floats to a vector library, with any plain arithmetic that leads to it. The library reduces
quickly, but does that arithmetic ten times as slowly as a compiled kernel. It takes no selection, so one keeps the two
apart. Flags, and `argmin`, are reduced one value at a time.
"""

import jax
import jax.numpy as jnp
import numpy as np

UNREACHABLE = 1e36
"""A `tagged` value above this stands for one that was infinite or NaN."""
_HUGE = np.float32(10 * UNREACHABLE)
_TINY = np.float32(1e-30)  # a CPU flushes far smaller numbers to zero, with any position in their bits


def total(values: jax.Array, axis: int) -> jax.Array:
    """As `values.sum(axis)`."""
    return _apart(values).sum(axis)


def largest(values: jax.Array, axis: int) -> jax.Array:
    """As `values.max(axis)`."""
    return _apart(values).max(axis)


def any_of(marked: jax.Array, axis: int) -> jax.Array:
    """As `marked.any(axis)`."""
    return jnp.where(marked, np.float32(1), np.float32(0)).sum(axis) > 0


def tagged(values: jax.Array, tags: jax.Array | np.ndarray, count: int) -> jax.Array:
    """Finite float32 values, with whole numbers below `count` in place of their last bits. NaN counts as the greatest.

    The `min` of these is an `argmin` too, which may take either of two values that are nearly equal.
    """
    bounded = jnp.where(values < _HUGE, jnp.where(values > -_HUGE, values, -_HUGE), _HUGE)
    normal = bounded + _TINY
    bits = jax.lax.bitcast_convert_type(normal, jnp.int32)
    return jax.lax.bitcast_convert_type(bits & ~_mask(count) | tags, jnp.float32)


def tag_of(values: jax.Array, count: int) -> jax.Array:
    """The tags of some `tagged` values."""
    return jax.lax.bitcast_convert_type(values, jnp.int32) & _mask(count)


def rising_order(values: jax.Array, count: int | None = None) -> jax.Array:
    """As `argsort(values)[:count]`, with no comparison to compile."""
    return jax.lax.top_k(-values, count or len(values))[1]


def _mask(count: int) -> int:
    return (1 << (count - 1).bit_length()) - 1


def _apart(values: jax.Array) -> jax.Array:
    return jnp.where(jnp.isnan(values), jnp.nan, values)
