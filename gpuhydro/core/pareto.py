"""A front of fixed size that a compiled search keeps up to date."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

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
    unfilled = jnp.full(rows, jnp.inf, jnp.float32)
    return Pareto(jnp.zeros((rows, space.variables), _narrowest_type(space)), unfilled, unfilled)


def _narrowest_type(space: Space) -> DTypeLike:
    if not isinstance(space, Choices):
        return jnp.float32
    return jnp.int8 if max(space.counts) <= np.iinfo(np.int8).max else jnp.int32


def second_objective(scores: Scores) -> jax.Array:
    """(population,) and zero where there is none."""
    return jnp.zeros_like(scores.cost) if scores.objectives is None else scores.objectives[:, 0]


def merged(front: Pareto, designs: jax.Array, scores: Scores) -> Pareto:
    """With these designs offered to it. If it overflows, the points that add least to its hypervolume go."""
    second = second_objective(scores)
    no_dearer = jnp.searchsorted(front.cost, scores.cost, side="right", method="scan_unrolled")
    rival = jnp.maximum(no_dearer - 1, 0)  # of those, the best in the second objective
    dominated = (no_dearer > 0) & (take(front.second, rival) <= second)
    enters = (scores.violation == 0) & ~dominated

    def with_entrants() -> Pareto:
        offered = Pareto(designs.astype(front.designs.dtype), jnp.where(enters, scores.cost, jnp.inf), second)
        cheaper = no_dearer - (take(front.cost, rival) == scores.cost)
        order = _order(offered, jnp.where(enters, cheaper, len(front.cost)), len(front.cost))
        return _best(jax.tree.map(lambda *parts: jnp.concatenate(parts), front, offered), order, len(front.cost))

    return when(enters.any(), with_entrants, front)


def _order(offered: Pareto, cheaper: jax.Array, rows: int) -> jax.Array:
    """The positions of a front's rows and then the offered ones, by cost and then by the second objective.

    Each offered design has so many `cheaper` ones on the front, which is in order already.
    """
    among_offered = jnp.lexsort((offered.second, offered.cost))
    of_offered = take(cheaper, among_offered) + np.arange(len(cheaper))
    inserted = jnp.zeros(rows, jnp.int32).at[cheaper].add(1, mode="drop", wrap_negative_indices=False)
    places = jnp.concatenate([np.arange(rows) + jnp.cumsum(inserted), of_offered])
    positions = jnp.concatenate([np.arange(rows), rows + among_offered])
    return jnp.zeros_like(places).at[places].set(positions, mode="promise_in_bounds")


def _best(pool: Pareto, order: jax.Array, rows: int) -> Pareto:
    """The front of a pool's rows, which are taken in this `order`."""
    designs, cost, second = pool
    in_order = take(second, order)
    least_before = _shifted(jax.lax.cummin(in_order), 1, jnp.inf)
    order = _kept(order, (in_order < least_before) & jnp.isfinite(take(cost, order)))

    def values(unordered: jax.Array, order: jax.Array) -> jax.Array:
        return unordered.at[order].get(mode="fill", fill_value=jnp.inf, wrap_negative_indices=False)

    def thinned() -> jax.Array:
        surplus = (order < len(order)).sum() - rows
        return _kept(order, ~_least_missed(values(cost, order), values(second, order), surplus, len(order) - rows))

    order = when(order[rows] < len(order), thinned, order)[:rows]
    return Pareto(designs.at[order].get(mode="clip"), values(cost, order), values(second, order))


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
