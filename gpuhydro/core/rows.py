"""Gathers and sparse products over the rows of (rows, candidates) arrays, with indices fixed on the host."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from scipy.sparse import csc_array, sparray

from gpuhydro.core.tiles import on_cpu

_MAX_SELECTS = 24  # a longer table is gathered from, not walked
_BLOCKS = 16  # of rows, that one kernel reads
_MAX_LAYERS = 14  # XLA fuses no more gathers of one array
# What a scattered term costs, and what it costs to scatter at all, in terms that are gathered.
_SCATTERED_TERM = 4
_SCATTER = 48
_LAUNCH = 16  # a guess at how many times dearer a GPU finds a step, in items
# `pack` tries steps up to this wide, or up to so many times the cost of starting one if that is more.
_WIDEST_STEP = 1024
_WIDEST_STEP_IN_STARTS = 32


def take(rows: ArrayLike, index: ArrayLike) -> jax.Array:
    """`rows[index]`, without the bounds checks that stop the gather from vectorising."""
    rows = jnp.asarray(rows)
    if isinstance(index, np.ndarray) and np.array_equal(index, np.arange(len(rows))):
        return rows
    return rows.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def column(values: np.ndarray, like: jax.Array) -> np.ndarray:
    """One value for each row, in the precision of `like`, ready to broadcast over candidates."""
    with np.errstate(over="ignore"):
        return values.astype(like.dtype)[:, None]


def greater(first: ArrayLike, second: ArrayLike) -> jax.Array:
    """The maximum, for values that are never NaN. It is one instruction on a CPU, where `jnp.maximum` is five."""
    return jnp.where(jnp.greater(first, second), first, second)


def lesser(first: ArrayLike, second: ArrayLike) -> jax.Array:
    """The minimum, likewise."""
    return jnp.where(jnp.less(first, second), first, second)


def greatest(rows: jax.Array) -> jax.Array:
    """The greatest magnitude in each column. A NaN may be passed over.

    XLA's own reduction is several times slower on a CPU than one kernel that reads a few blocks of rows.
    """
    return _folded(greater, rows, jnp.abs) if on_cpu() else jnp.abs(rows).max(0)


def least(rows: jax.Array) -> jax.Array:
    """The least in each column of finite values, likewise."""
    return stored(_folded(lesser, rows, jnp.asarray)) if on_cpu() else rows.min(0)


def _folded(
    either: Callable[[jax.Array, jax.Array], jax.Array], rows: jax.Array, read: Callable[[jax.Array], jax.Array]
) -> jax.Array:
    while len(rows) > 1:
        size = -(-len(rows) // _BLOCKS)
        starts = [*range(0, len(rows) - size, size), len(rows) - size]
        rows = reduce(either, (read(rows[start : start + size]) for start in starts))
    return read(rows[0])


def look_up(table: np.ndarray | jax.Array, choice: jax.Array, keys: np.ndarray | None = None) -> jax.Array:
    """The entry for each (rows, candidates) choice, from a table of (entries,) or (rows, entries).

    A choice is an entry's number, or else its value among the rising `keys`. Beyond either end it is clipped.
    A chain of selections vectorises, where a gather of single values does not.
    """
    values = table.astype(jnp.result_type(float)).reshape(-1, table.shape[-1])
    edges = (np.arange(1, values.shape[1]) if keys is None else (keys[1:] + keys[:-1]) / 2).astype(choice.dtype)
    if edges.size > _MAX_SELECTS:
        entry = jnp.clip(choice, 0, edges.size) if keys is None else jnp.searchsorted(edges, choice, "right")
        return jnp.take_along_axis(values, entry.astype(jnp.int32), axis=1)
    found = jnp.broadcast_to(values[:, :1], choice.shape)
    for at, edge in enumerate(edges, 1):
        found = jnp.where(choice >= edge, values[:, at : at + 1], found)
    return found


def pack(levels: Sequence[list[Any]], step_cost: int, padding: Any = None) -> np.ndarray:
    """Cut levels of independent items into (steps, width, ...), at the width that costs least.

    On a CPU, starting a step costs as much as `step_cost` items. On a GPU it costs far more, so steps are few and wide.
    A short one is filled with `padding`, or its own last item.
    """
    sizes = np.array([len(level) for level in levels], int)
    if not on_cpu():
        step_cost *= _LAUNCH
    widest = max(_WIDEST_STEP, _WIDEST_STEP_IN_STARTS * step_cost)
    widths = range(1, min(sizes.max(initial=1), widest) + 1)
    width = min(widths, key=lambda width: (-(-sizes // width)).sum() * (width + step_cost))
    items = [item for level in levels for item in level + [padding or level[-1]] * (-len(level) % width)]
    return np.array(items, np.int32).reshape(-1, width, *np.shape(padding))


def stored(values: jax.Array) -> jax.Array:
    """`values`, computed once. Any that are infinite may become NaN.

    On a CPU, XLA repeats cheap arithmetic in every kernel that uses its result, but never a division.
    """
    return values / (values * 0 + 1) if on_cpu() else values


def written_out(rows: jax.Array) -> jax.Array:
    """As `stored`, for a transpose or a lookup, which would stop even that division from being vectorised.

    XLA fuses nothing across a scatter, and this one adds to no row.
    """
    if not on_cpu() or not len(rows):
        return rows
    nowhere = np.full(2, len(rows), np.int32)
    return rows.at[nowhere].add(jnp.zeros((2, *rows.shape[1:]), rows.dtype), mode="drop", wrap_negative_indices=False)


@dataclass(frozen=True, eq=False)
class RowSums:
    """A fixed sparse matrix, to multiply a (rows, candidates) array by."""

    size: int
    target: np.ndarray
    source: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, matrix: sparray) -> Self:
        entries = csc_array(matrix).tocoo()
        return cls(entries.shape[0], entries.row.astype(np.int32), entries.col.astype(np.int32), entries.data)

    def __call__(self, rows: jax.Array) -> jax.Array:
        """Whole rows are gathered, and added into place. The transpose of this is as short a program."""
        return self._added_to(jnp.zeros((self.size, *rows.shape[1:]), rows.dtype), rows)

    def in_layers(self, rows: jax.Array) -> jax.Array:
        """The same product, sooner, where it is not differentiated and one value that is not finite may spoil a column.

        Layer k has the kth term of each sum, padded. One kernel gathers the fuller layers, and the rest are scattered.
        """
        layer = self._layer_of_each_term()
        layers = min(range(_MAX_LAYERS + 1), key=lambda layers: self._work(layers, (layer >= layers).sum()))
        if not layers:
            return self(rows)
        total = reduce(jnp.add, (self._terms(layer == at)._gathered(rows) for at in range(layers)))
        rest = self._terms(layer >= layers)
        return rest._added_to(total, rows) if rest.target.size else stored(total)

    def transposed(self, size: int) -> "RowSums":
        """`size` is the number of rows that this one multiplies."""
        return RowSums(size, self.source, self.target, self.weight)

    def _layer_of_each_term(self) -> np.ndarray:
        order = np.argsort(self.target, kind="stable")
        in_order = self.target[order]
        layer = np.empty_like(order)
        layer[order] = np.arange(order.size) - np.searchsorted(in_order, in_order)
        return layer

    def _work(self, layers: int, scattered: int) -> int:
        launch = _SCATTER if on_cpu() else _SCATTER * _LAUNCH**2
        return layers * self.size + _SCATTERED_TERM * scattered + (launch if scattered else 0)

    def _terms(self, chosen: np.ndarray) -> "RowSums":
        return RowSums(self.size, self.target[chosen], self.source[chosen], self.weight[chosen])

    def _gathered(self, rows: jax.Array) -> jax.Array:
        """The product, where no sum has more than one term."""
        source = np.zeros(self.size, np.int32)
        source[self.target] = self.source
        weight = np.zeros(self.size)
        weight[self.target] = self.weight
        return take(rows, source) * column(weight, rows)

    def _added_to(self, total: jax.Array, rows: jax.Array) -> jax.Array:
        terms = take(rows, self.source)
        if (self.weight != 1).any():
            terms = terms * column(self.weight, rows)
        return total.at[self.target].add(terms, mode="promise_in_bounds", wrap_negative_indices=False)
