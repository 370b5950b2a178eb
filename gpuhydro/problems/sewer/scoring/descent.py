"""Go down the trees a few pipes at a time, in one compiled step that does not grow with the network."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import greater, pack, take
from gpuhydro.model.sewer import Layout

_STEP_COST = 3  # what starting a step costs, in pipes
_MAX_UNROLLED = 4  # pipes into one node: more are gathered at once, so that the program stays short


class Descent:
    """A schedule in which each pipe comes after those above it.

    What a pipe passes on is needed only by the next tier. It goes into a ring of rows, small enough for the cache.
    """

    def __init__(self, layout: Layout) -> None:
        steps = pack(layout.tiers, _STEP_COST)
        count, width = steps.shape
        self._place = np.unique(steps, return_index=True)[1]
        # An outfall counts as one step past the end, so that the pipes into it are still in the ring.
        step = np.append(self._place // width, count)
        self._ring = width * int((step[layout.onward] - step[:-1]).max())

        def rows_above(nodes: np.ndarray) -> np.ndarray:
            """(most arriving, nodes), padded with the row after the ring, which stands for no pipe."""
            rows = [self._place[layout.arriving[node]] % self._ring for node in nodes]
            above = np.full((len(rows), max(*map(len, rows), 1)), self._ring, np.int32)
            for padded, some in zip(above, rows, strict=True):
                padded[: some.size] = some
            return above.T

        # Each step finishes the pipes that the one before laid. In between they are stored, which stops XLA from
        # laying them again inside every kernel that uses them. So there is one step more than `steps` has.
        self._laying = np.vstack([steps, steps[-1]])
        self._finishing = np.vstack([steps[0], steps])
        self._counts = np.isin(np.arange(-width, steps.size), self._place).reshape(-1, width, 1)
        self._offsets = (np.arange(-1, count, dtype=np.int32) * width) % self._ring
        self._above = rows_above(layout.start)[:, self._laying].transpose(1, 0, 2)
        self._into_outfalls = rows_above(layout.outfalls)

    def __call__(
        self,
        lay: Callable[[Any, jax.Array, Any], Any],
        finish: Callable[[Any, Any], tuple[Any, Any]],
        table: Any,
        nothing: Any,
    ) -> tuple[Any, Any, Any]:
        """Lay every pipe. Returns what was laid by pipe, the sums over all pipes, and what arrives at each outfall.

        `table` is a pytree of host arrays by pipe. `lay(rows of it, pipe numbers, what arrives)` lays some pipes, and
        `finish(rows of it, what was laid)` gives what they pass on and what they add to the sums. What arrives is
        the greatest that the pipes above pass on, or else the (candidates,) arrays in `nothing`.
        """

        def step(carry: tuple[Any, Any, Any], rows: tuple[Any, ...]) -> tuple[tuple[Any, Any, Any], Any]:
            ring, laid, sums = carry
            offset, counts, finishing, laying, index, above = rows
            passed, added = finish(finishing, laid)
            sums = jax.tree.map(lambda total, more: total + jnp.where(counts, more, 0), sums, added)
            ring = jax.tree.map(lambda whole, new: _put(whole, new, offset), ring, passed)
            return (ring, lay(laying, index, _greatest(ring, above)), sums), laid

        ring = jax.tree.map(lambda row: jnp.broadcast_to(row, (self._ring + 1, row.size)), nothing)
        some = jax.tree.map(lambda whole: whole[self._laying[0]], table)

        def lay_first(ring: Any) -> Any:
            return lay(some, jnp.asarray(self._laying[0]), _greatest(ring, self._above[0]))

        laid = jax.eval_shape(lay_first, ring)
        _, sums = jax.eval_shape(finish, some, laid)
        start = (ring, *jax.tree.map(jnp.zeros_like, (laid, sums)))
        tables = [jax.tree.map(lambda whole, at=at: whole[at], table) for at in (self._finishing, self._laying)]
        by_step = (self._offsets, self._counts, *tables, self._laying, self._above)
        (ring, _, sums), laid = jax.lax.scan(step, start, by_step)
        by_pipe = jax.tree.map(self._in_pipe_order, laid)
        totals = jax.tree.map(lambda rows: rows.sum(0), sums)
        return by_pipe, totals, _greatest(ring, self._into_outfalls)

    def _in_pipe_order(self, by_step: jax.Array) -> jax.Array:
        """(pipes, candidates) from (steps, width, candidates). The first step has finished nothing."""
        _, width, candidates = by_step.shape
        return take(by_step.reshape(-1, candidates), self._place + width)


def _put(ring: jax.Array, rows: jax.Array, offset: jax.Array) -> jax.Array:
    return jax.lax.dynamic_update_slice_in_dim(ring, rows, offset, 0, allow_negative_indices=False)


def _greatest(ring: Any, above: np.ndarray | jax.Array) -> Any:
    if len(above) > _MAX_UNROLLED:
        return jax.tree.map(lambda whole: take(whole, above).max(0), ring)
    return jax.tree.map(lambda whole: reduce(greater, (take(whole, rows) for rows in above)), ring)
