"""Run a kernel over any number of designs, a tile at a time, with the candidates on the last axis."""

import math
from collections.abc import Callable
from typing import TypeVar

import chex
import jax
import jax.numpy as jnp

from gpuhydro.core.compiling import wide_jit
from gpuhydro.errors import InputError

Out = TypeVar("Out")

LANES = 16
"""Tiles are a multiple of this wide, so that vector loops have no remainder."""
_CPU_VALUES = 2**15  # in each of a tile's arrays, so that several fit in a core's cache
GPU_VALUES = 2**25
"""In each of a tile's arrays on a GPU: enough to keep one busy."""
_NARROWEST = 64  # below this, starting a kernel costs more than its arithmetic
_WIDEST_ON_CPU = 256


def on_cpu() -> bool:
    """Whether arrays go to the CPU by default."""
    return jax.default_backend() == "cpu"


def tile_width(rows: int) -> int:
    """Candidates to take at once, where the kernel's arrays have about this many rows.

    A CPU wants a tile that stays in its cache, and a GPU the widest that its memory holds with ease.
    """
    width = min(_CPU_VALUES // rows, _WIDEST_ON_CPU) if on_cpu() else GPU_VALUES // rows
    return max(width, _NARROWEST) // LANES * LANES


def tiled(kernel: Callable[..., Out], variables: int, rows: int, cpu_width: int | None = None) -> Callable[..., Out]:
    """Turn a kernel on (variables, candidates) designs into a compiled function on (..., variables).

    In the kernel's further arguments and its pytree of results, too, the candidates are last; outside they are first.
    Under `vmap` the new axis joins them. `rows` sets the width of a tile, unless on a CPU the kernel names its own.
    """

    def plain(designs: jax.Array, *more: jax.Array) -> Out:
        if designs.shape[-1:] != (variables,):
            raise InputError(f"Designs must have shape (..., {variables}), not {designs.shape}.")
        inputs = [one.reshape(math.prod(designs.shape[:-1]), one.shape[-1]) for one in (designs, *more)]
        flat = _over_tiles(kernel, inputs, cpu_width if cpu_width and on_cpu() else tile_width(rows))
        return jax.tree.map(lambda values: values.reshape(designs.shape[:-1] + values.shape[1:]), flat)

    apply = jax.custom_batching.custom_vmap(plain)

    @apply.def_vmap
    def _(size: int, batched: list[bool], *inputs: jax.Array) -> tuple[Out, Out]:
        pairs = zip(inputs, batched, strict=True)
        out = apply(*(one if is_batched else jnp.broadcast_to(one, (size, *one.shape)) for one, is_batched in pairs))
        return out, jax.tree.map(lambda _: True, out)

    # JAX cannot take a gradient through a custom batching rule, so derivatives go round it.
    differentiable = jax.custom_jvp(lambda *inputs: apply(*inputs))
    differentiable.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return wide_jit(differentiable)


def _over_tiles(kernel: Callable[..., Out], inputs: list[jax.Array], widest: int) -> Out:
    count = len(inputs[0])
    chex.assert_equal_shape_prefix(inputs, 1)
    tiles = max(math.ceil(count / widest), 1)
    width = max(math.ceil(count / (tiles * LANES)), 1) * LANES

    def one_tile(*parts: jax.Array) -> Out:
        return jax.tree.map(lambda values: jnp.moveaxis(values, -1, 0), kernel(*(part.T for part in parts)))

    if tiles == 1:
        padded = (jnp.pad(one, ((0, width - count), (0, 0)), mode="edge" if count else "constant") for one in inputs)
        return jax.tree.map(lambda values: values[:count], one_tile(*padded))

    # The last tile is clamped to overlap the one before, which saves making a padded copy of the input.
    traced = jax.jit(one_tile)

    def fill(tile: jax.Array, out: Out) -> Out:
        start = tile * width
        part = traced(*(jax.lax.dynamic_slice_in_dim(one, start, width) for one in inputs))
        return jax.tree.map(lambda whole, new: jax.lax.dynamic_update_slice_in_dim(whole, new, start, 0), out, part)

    shapes = jax.eval_shape(traced, *(jax.ShapeDtypeStruct((width, one.shape[1]), one.dtype) for one in inputs))
    blank = jax.tree.map(lambda part: jnp.zeros((count, *part.shape[1:]), part.dtype), shapes)
    return jax.lax.fori_loop(0, tiles, fill, blank)
