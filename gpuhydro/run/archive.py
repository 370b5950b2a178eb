"""The best designs that one run has seen, kept for the check in float64."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from gpuhydro.core.scores import Scores, beats, best_index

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


def empty(design: jax.ShapeDtypeStruct) -> Archive:
    worst = jnp.full(_ROWS, jnp.inf, jnp.float32)
    return Archive(jnp.zeros((len(worst), *design.shape), design.dtype), worst, worst, jnp.zeros(len(worst), bool))


def update(archive: Archive, designs: jax.Array, scores: Scores) -> Archive:
    """Offer a generation's best design to each part of the archive."""
    cost, violation = archive.cost[:_LEADERS], archive.violation[:_LEADERS]
    # Equal scores stand for equal designs, which saves comparing every variable.
    known = ((scores.cost[:, None] == cost) & (scores.violation[:, None] == violation)).any(1)
    weakest = best_index(Scores(-cost, -violation))
    archive = _offer(archive, weakest, designs, scores, ~known)
    # Where nothing can be solved, the run still has a design to explain that with.
    first = jnp.where(archive.filled[0], archive.designs[0], designs[0])
    archive = archive._replace(designs=archive.designs.at[0].set(first), filled=archive.filled.at[0].set(True))
    gained = scores.cost + _STRIDE * jnp.abs(scores.cost) < archive.cost[_MILESTONE]
    archive = _offer(archive, _MILESTONE, designs, scores, gained & (scores.violation == 0))
    return archive if scores.clear is None else _offer(archive, _CLEAR, designs, scores, scores.clear)


def _offer(archive: Archive, row: jax.Array | int, designs: jax.Array, scores: Scores, allowed: jax.Array) -> Archive:
    cost, violation = (jnp.where(allowed, part, jnp.inf) for part in (scores.cost, scores.violation))
    at = best_index(Scores(cost, violation))
    better = beats(Scores(cost[at], violation[at]), Scores(archive.cost[row], archive.violation[row]))
    place = better & (jnp.arange(len(archive.cost)) == row)
    return Archive(
        jnp.where(place[:, None], designs[at], archive.designs),
        jnp.where(place, cost[at], archive.cost),
        jnp.where(place, violation[at], archive.violation),
        place | archive.filled,
    )
