"""The best designs that one run has seen, kept for the check in float64."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import take
from gpuhydro.core.scores import Scores, best_index, outranks

_LEADERS = 7
_CLEAR, _MILESTONE, _ROWS = range(_LEADERS, _LEADERS + 3)
_STRIDE = 1e-4  # the share by which each milestone must be cheaper than the last


class Archive(NamedTuple):
    """A few distinct leaders, the best design that is clear of every limit, and the last milestone.

    Optima sit on their limits, so a leader may turn out to be infeasible in float64. The others stand in.
    A milestone is the first design to gain a real amount, from before the search crept up to float32's edge.
    """

    designs: jax.Array
    cost: jax.Array
    violation: jax.Array
    filled: jax.Array
    found: jax.Array
    """The generations that it took to find each."""


def empty(design: jax.ShapeDtypeStruct) -> Archive:
    worst = jnp.full(_ROWS, jnp.inf, jnp.float32)
    designs = jnp.zeros((_ROWS, *design.shape), design.dtype)
    return Archive(designs, worst, worst, jnp.zeros(_ROWS, bool), jnp.zeros(_ROWS, jnp.int32))


def update(archive: Archive, designs: jax.Array, scores: Scores, generations: jax.Array) -> Archive:
    """Offer the best design of the last of so many generations to each part of the archive."""
    cost, violation = archive.cost[:_LEADERS], archive.violation[:_LEADERS]
    # Equal scores stand for equal designs, which saves comparing every variable.
    known = ((scores.cost[:, None] == cost) & (scores.violation[:, None] == violation)).any(1)
    gained = scores.cost + _STRIDE * jnp.abs(scores.cost) < archive.cost[_MILESTONE]
    clear = jnp.zeros_like(known) if scores.clear is None else scores.clear
    allowed = jnp.stack([~known, clear, gained & (scores.violation == 0)])
    offered = Scores(*(jnp.where(allowed, part, jnp.inf) for part in (scores.cost, scores.violation)))
    part = np.maximum(np.arange(_ROWS) - _LEADERS + 1, 0)
    at = jax.vmap(best_index)(offered)[part]
    offer = Scores(offered.cost[part, at], offered.violation[part, at])
    weakest = np.arange(_ROWS) == best_index(Scores(-cost, -violation))
    place = (weakest | (part > 0)) & outranks(offer, Scores(archive.cost, archive.violation))
    # Where nothing can be solved, the run still has a design to explain that with.
    fill = place | (np.arange(_ROWS) == 0) & ~archive.filled
    return Archive(
        jnp.where(fill[:, None], take(designs, at), archive.designs),
        jnp.where(place, offer.cost, archive.cost),
        jnp.where(place, offer.violation, archive.violation),
        fill | archive.filled,
        jnp.where(fill, generations, archive.found),
    )
