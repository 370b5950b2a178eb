"""Run a kernel over any number of designs, a tile at a time, with the candidates on the last axis."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp

from gpuhydro.errors import InputError

Out = TypeVar("Out")

LANES = 16
"""Tiles are a multiple of this wide, so that vector loops have no remainder."""
_CPU_VALUES, _GPU_VALUES = 2**15, 2**25


def on_cpu() -> bool:
    """Whether arrays go to the CPU by default."""
    return jax.default_backend() == "cpu"


def tile_width(rows: int) -> int:
    """Candidates to take at once, where the kernel's arrays have about this many rows.

    A CPU wants a tile that stays in its cache, and a GPU the widest that its memory holds with ease.
    """
    width = min(max(_CPU_VALUES // rows, 64), 256) if on_cpu() else max(_GPU_VALUES // rows, 64)
    return width // LANES * LANES


def tiled(
    kernel: Callable[[jax.Array], Out], variables: int, rows: int, cpu_width: int | None = None
) -> Callable[[jax.Array], Out]:
    """Turn a kernel on (variables, candidates) into a compiled function on (..., variables).

    The kernel returns a pytree of (candidates,) arrays. Under `vmap` the new axis joins the candidates.
    `rows` sets the width of a tile, unless on a CPU the kernel names its own.
    """

    def plain(designs: jax.Array) -> Out:
        if designs.shape[-1:] != (variables,):
            raise InputError(f"Designs must have shape (..., {variables}), not {designs.shape}.")
        flat = _over_tiles(
            kernel, designs.reshape(-1, variables), cpu_width if cpu_width and on_cpu() else tile_width(rows)
        )
        return jax.tree.map(lambda values: values.reshape(designs.shape[:-1]), flat)

    apply = jax.custom_batching.custom_vmap(plain)

    @apply.def_vmap
    def _(size: int, batched: list[bool], designs: jax.Array) -> tuple[Out, Out]:
        out = apply(designs)
        return out, jax.tree.map(lambda _: True, out)

    # JAX cannot take a gradient through a custom batching rule, so derivatives go round it.
    differentiable = jax.custom_jvp(lambda designs: apply(designs))
    differentiable.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return jax.jit(differentiable)


def _over_tiles(kernel: Callable[[jax.Array], Out], designs: jax.Array, widest: int) -> Out:
    count = len(designs)
    tiles = max(-(-count // widest), 1)
    width = max(-(-count // (tiles * LANES)), 1) * LANES
    if tiles == 1:
        padded = jnp.pad(designs, ((0, width - count), (0, 0)), mode="edge" if count else "constant")
        return jax.tree.map(lambda values: values[:count], kernel(padded.T))

    # The last tile is clamped to overlap the one before, which saves making a padded copy of the input.
    kernel = jax.jit(kernel)

    def fill(tile: jax.Array, out: Out) -> Out:
        start = tile * width
        part = kernel(jax.lax.dynamic_slice_in_dim(designs, start, width).T)
        return jax.tree.map(lambda whole, new: jax.lax.dynamic_update_slice(whole, new, [start]), out, part)

    shapes = jax.eval_shape(kernel, jax.ShapeDtypeStruct((designs.shape[1], width), designs.dtype))
    return jax.lax.fori_loop(0, tiles, fill, jax.tree.map(lambda part: jnp.zeros(count, part.dtype), shapes))
