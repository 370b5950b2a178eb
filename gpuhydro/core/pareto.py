"""A front of fixed size that a compiled search keeps up to date."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.reductions import any_of
from gpuhydro.core.rows import take
from gpuhydro.core.scores import Scores, when
from gpuhydro.core.spaces import Choices, Space


class Pareto(NamedTuple):
    """Feasible designs that no other has dominated, by rising cost. The rows that are left have an infinite cost."""

    designs: jax.Array
    cost: jax.Array
    second: jax.Array
    """The other objective, of which less is better."""

    @property
    def points(self) -> jax.Array:
        """How many rows are filled."""
        return jnp.isfinite(self.cost).sum()


def empty(space: Space, rows: int) -> Pareto:
    is_narrow = isinstance(space, Choices) and max(space.counts) <= np.iinfo(np.int8).max
    dtype = jnp.int8 if is_narrow else jnp.int32 if isinstance(space, Choices) else jnp.float32
    unfilled = jnp.full(rows, jnp.inf, jnp.float32)
    return Pareto(jnp.zeros((rows, space.variables), dtype), unfilled, unfilled)


def second_objective(scores: Scores) -> jax.Array:
    """(population,) and zero where there is none."""
    return jnp.zeros_like(scores.cost) if scores.objectives is None else scores.objectives[:, 0]


def merged(front: Pareto, designs: jax.Array, scores: Scores) -> Pareto:
    """With these designs offered to it. If it overflows, the points that add least to its hypervolume go."""
    second = second_objective(scores)
    known = any_of((front.cost <= scores.cost[:, None]) & (front.second <= second[:, None]), 1)
    enters = (scores.violation == 0) & ~known
    offered = Pareto(designs.astype(front.designs.dtype), jnp.where(enters, scores.cost, jnp.inf), second)
    return when(enters.any(), lambda: _with_offered(front, offered), front)


def _with_offered(front: Pareto, offered: Pareto) -> Pareto:
    rows = len(front.cost)
    designs, cost, second = jax.tree.map(lambda *parts: jnp.concatenate(parts), front, offered)
    order = _order(front, offered)
    in_order = take(second, order)
    least_before = _shifted(jax.lax.cummin(in_order), 1, jnp.inf)
    order = _kept(order, (in_order < least_before) & jnp.isfinite(take(cost, order)))

    def values(unordered: jax.Array, order: jax.Array) -> jax.Array:
        return unordered.at[order].get(mode="fill", fill_value=jnp.inf, wrap_negative_indices=False)

    def thinned() -> jax.Array:
        surplus = (order < len(order)).sum() - rows
        dropped = _least_missed(values(cost, order), values(second, order), surplus, len(offered.cost))
        return _kept(order, ~dropped)

    order = when(order[rows] < len(order), thinned, order)[:rows]
    return Pareto(designs.at[order].get(mode="clip"), values(cost, order), values(second, order))


def _order(front: Pareto, offered: Pareto) -> jax.Array:
    """The positions of both together, by cost and then by the second objective. Counting is quicker than a sort."""

    def precedes(first: Pareto, other: Pareto) -> jax.Array:
        same_cost = first.cost[:, None] == other.cost
        return (first.cost[:, None] < other.cost) | (same_cost & (first.second[:, None] < other.second))

    def count(marked: jax.Array, axis: int) -> jax.Array:
        return jnp.where(marked, np.float32(1), np.float32(0)).sum(axis).astype(jnp.int32)

    rows = len(front.cost)
    own = np.arange(len(offered.cost))
    ahead = precedes(offered, offered)
    ahead |= ~ahead.T & (own[:, None] < own)
    offer_first = precedes(offered, front)
    of_front = np.arange(rows) + count(offer_first, 0)
    of_offered = count(ahead, 0) + count(~offer_first, 1)
    places = jnp.concatenate([of_front, of_offered])
    return jnp.zeros_like(places).at[places].set(np.arange(len(places)), mode="promise_in_bounds")


def _kept(order: jax.Array, keep: jax.Array) -> jax.Array:
    """The positions to keep, and after them one that is past the end."""
    end = len(order)
    place = jnp.where(keep, jnp.cumsum(keep) - 1, end)
    return jnp.full_like(order, end).at[place].set(order, mode="drop", wrap_negative_indices=False)


def _least_missed(cost: jax.Array, second: jax.Array, surplus: jax.Array, most: int) -> jax.Array:
    """Which `surplus` points of a front to drop, of at `most` so many. Its two ends stay.

    Each of two close points adds little while the other is there, so neighbours both go only if they must.
    """
    area = (_shifted(cost, -1, jnp.inf) - cost) * (_shifted(second, 1, jnp.inf) - second)
    area = jnp.where(jnp.isfinite(area), area, jnp.inf)
    is_least_nearby = (area <= _shifted(area, 1, jnp.inf)) & (area < _shifted(area, -1, jnp.inf))
    _, first = jax.lax.top_k(jnp.where(is_least_nearby, 1 / area, -area), most)
    return jnp.zeros(len(cost), bool).at[first].set(np.arange(most) < surplus)


def _shifted(values: jax.Array, places: int, fill: float) -> jax.Array:
    """Each value moved one place on, or one place back."""
    padding = jnp.full(1, fill, values.dtype)
    return jnp.concatenate([padding, values[:-1]] if places > 0 else [values[1:], padding])
