"""Sequences of updates to the rows of an array, packed into steps that a compiled loop runs."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import take
from gpuhydro.core.tiles import on_cpu
from gpuhydro.hydraulics.conditions import Rows
from gpuhydro.model.network import Ints

Update = tuple[int, ...]
"""The row that is added to, and then the rows that are read."""
NO_ROW = 2**30
"""A target past the end of any array, so that what is added to it is dropped."""

# A step's width, as a share of the updates that could run at once on average. On a CPU, wider steps are mostly
# padding. A GPU pays for each step and hardly for its width.
_CPU_WIDTH = 0.8
_GPU_WIDTH = 4.0


def schedule(updates: Sequence[Update], parts: int) -> Ints:
    """(steps, parts, width) updates, whose steps have the effect of the sequence. Padding adds to no row."""
    depth = len(_in_steps(updates, width=len(updates)))
    at_once = len(updates) / max(depth, 1)
    width = max(round(at_once * (_CPU_WIDTH if on_cpu() else _GPU_WIDTH)), 1)
    padding = (NO_ROW, *[0] * (parts - 1))
    steps = [step + [padding] * (width - len(step)) for step in _in_steps(updates, width)]
    return np.array(steps, np.int32).reshape(-1, width, parts).transpose(0, 2, 1)


def _in_steps(updates: Sequence[Update], width: int) -> list[list[Update]]:
    """Each update in the first step that has room, and that comes after what it must follow."""
    steps: list[list[Update]] = []
    first_with_room: list[int] = []  # for each step, a step no later than the next that has room
    final_from = defaultdict[int, int](int)
    last_read_in = defaultdict[int, int](int)
    for update in updates:
        target, *read = update
        earliest = max(last_read_in[target], *map(final_from.__getitem__, read))
        at = earliest
        while at < len(steps) and len(steps[at]) == width:
            at = max(first_with_room[at], at + 1)
        if at == len(steps):
            steps.append([])
            first_with_room.append(at)
        first_with_room[earliest] = at
        steps[at].append(update)
        final_from[target] = max(final_from[target], at + 1)
        for row in read:
            if last_read_in[row] < at:
                last_read_in[row] = at
    return steps


def added(rows: jax.Array, targets: jax.Array | np.ndarray, values: jax.Array) -> jax.Array:
    """`rows` with each of `values` added to its target. A target past the end takes nothing."""
    if not len(rows) or not len(values):
        return rows
    return rows.at[targets].add(values, mode="drop", wrap_negative_indices=False)


def with_first(rows: jax.Array, values: jax.Array) -> jax.Array:
    """`rows` with its first few replaced. XLA does this in place, where it would fuse a slice into slow kernels."""
    first = np.arange(len(values), dtype=np.int32)
    return rows.at[first].set(values, mode="promise_in_bounds", wrap_negative_indices=False) if first.size else rows


class Sweep:
    """Adds one row to another for each (target, source) pair in turn, as a sum along the branches of a tree does."""

    def __init__(self, pairs: Sequence[tuple[int, int]]) -> None:
        self._pairs = pairs

    @cached_property
    def _steps(self) -> Ints:
        return schedule(self._pairs, parts=2)

    def __call__(self, rows: Rows) -> Rows:
        if isinstance(rows, np.ndarray):
            total = rows.copy()
            for target, source in self._pairs:
                total[target] += total[source]
            return total

        def step(total: jax.Array, pairs: jax.Array) -> tuple[jax.Array, None]:
            targets, sources = pairs
            return added(total, targets, take(total, sources)), None

        return jax.lax.scan(step, rows, jnp.asarray(self._steps))[0]
