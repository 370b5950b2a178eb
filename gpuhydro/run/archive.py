"""The best designs that one run has seen, kept for the check in float64."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import take
from gpuhydro.core.scores import Scores, best_index, outranks

_LEADERS = 7  # stand-ins for a best design that fails in float64. With the other two they fit one tile of that check
_MILESTONES = _LEADERS + 1  # the first of their rows, after that of the design which is clear
# The share by which a milestone must be cheaper than the last. A deep archive has one of each, and so fills the tile.
_STRIDES = np.array([1e-4, 5e-4, 1.5e-3, 4e-3, 0.01, 0.03, 0.1, 1e3], np.float32)


class Archive(NamedTuple):
    """A few distinct leaders, the best design that is clear of every limit, and the last milestone.

    Optima sit on their limits, so a leader may turn out to be infeasible in float64. The others stand in.
    A milestone is the first design to gain a real amount, from before the search crept up to float32's edge.
    Where limits jump, all the leaders may sit on one edge. A deep archive also has milestones from further back.
    """

    designs: jax.Array
    cost: jax.Array
    violation: jax.Array
    filled: jax.Array
    found: jax.Array
    """When each was found, by the clock of the run's record."""


def empty(design: jax.ShapeDtypeStruct, deep: bool = False) -> Archive:
    rows = _MILESTONES + (_STRIDES.size if deep else 1)
    worst = jnp.full(rows, jnp.inf, jnp.float32)
    designs = jnp.zeros((rows, *design.shape), design.dtype)
    return Archive(designs, worst, worst, jnp.zeros(rows, bool), jnp.zeros(rows, jnp.int32))


def update(archive: Archive, designs: jax.Array, scores: Scores, clock: jax.Array) -> Archive:
    """Offer the best design of the generation that ends at `clock` to each part of the archive."""
    # Equal scores stand for equal designs, which saves comparing every variable.
    leaders = Scores(archive.cost[:_LEADERS], archive.violation[:_LEADERS])
    same_cost = scores.cost[:, None] == leaders.cost
    same_violation = scores.violation[:, None] == leaders.violation
    known = (same_cost & same_violation).any(1)
    milestones = archive.cost[_MILESTONES:, None]
    gained = scores.cost + _STRIDES[: len(milestones), None] * jnp.abs(scores.cost) < milestones
    clear = jnp.zeros_like(known) if scores.clear is None else scores.clear
    eligible = jnp.vstack([~known, clear, gained & (scores.violation == 0)])  # (parts, population)
    offered = Scores(jnp.where(eligible, scores.cost, jnp.inf), jnp.where(eligible, scores.violation, jnp.inf))

    rows = np.arange(archive.cost.size)
    part = np.maximum(rows - _LEADERS + 1, 0)  # of each row: 0 for leaders, 1 for the clear one, then the milestones
    chosen = jax.vmap(best_index)(offered)[part]
    offer = Scores(offered.cost[part, chosen], offered.violation[part, chosen])
    weakest_leader = rows == best_index(Scores(-leaders.cost, -leaders.violation))
    replaceable = weakest_leader | (part > 0)
    improved = replaceable & outranks(offer, Scores(archive.cost, archive.violation))
    # Where nothing can be solved, the run still has a design to explain that with.
    first_ever = (rows == 0) & ~archive.filled
    written = improved | first_ever
    return Archive(
        designs=jnp.where(written[:, None], take(designs, chosen), archive.designs),
        cost=jnp.where(improved, offer.cost, archive.cost),
        violation=jnp.where(improved, offer.violation, archive.violation),
        filled=written | archive.filled,
        found=jnp.where(written, clock, archive.found),
    )
