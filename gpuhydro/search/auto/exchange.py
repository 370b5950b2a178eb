"""Improve one design by exchanges: several changes at once, screened on a model before any is scored.

The prices say which single changes are nearly worth making. Probes score those, which gives the true effect of each
on every constraint. The model takes those effects to add up, and short greedy walks on it propose exchanges.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.scores import Scores

_DOUBT = 0.05  # the share of a change's cost by which its price may be wrong
_SPREAD = 0.25  # how far down the list of changes probes stray
_ROWS = 32  # constraints in the model
_STEPS = 7  # the most changes in an exchange
_JITTER = 0.18  # the share of its cost by which each walk misjudges a change
_HARD = 14.0  # the price of a broken limit in a proposal, over the greatest multiplier


class Base(NamedTuple):
    """A design, with all that is known of it."""

    design: jax.Array
    scores: Scores
    multipliers: jax.Array
    prices: jax.Array
    """(2, variables, choices), from this design or one close to it."""


class Changes(NamedTuple):
    """Single changes to the base. One that is unknown, or out of date, has an infinite cost."""

    variable: jax.Array
    choice: jax.Array
    cost: jax.Array
    effect: jax.Array
    """(changes, constraints)"""


def no_changes(count: int, constraints: int) -> Changes:
    none = jnp.zeros(count, jnp.int32)
    return Changes(none, none, jnp.full(count, jnp.inf, jnp.float32), jnp.zeros((count, constraints), jnp.float32))


def probes(luck: jax.Array, base: Base, known: Changes, count: int) -> tuple[jax.Array, jax.Array]:
    """The variables and choices of the changes, not yet known, that lose least at the base's prices.

    `luck` is (variables, 1) uniform numbers.
    """
    cost, price = base.prices - jnp.take_along_axis(base.prices, base.design[None, :, None], 2)
    skip = jnp.zeros(cost.shape, bool).at[known.variable, known.choice].max(jnp.isfinite(known.cost))
    skip |= jnp.arange(cost.shape[1]) == base.design[:, None]
    loss = (jnp.maximum(cost + price, 0) + _DOUBT * jnp.abs(cost)) * luck**_SPREAD
    least = jax.lax.top_k(jnp.where(skip, -jnp.inf, -loss).ravel(), min(count, cost.size))[1]
    return jnp.divmod(least[np.arange(count) % least.size], cost.shape[1])


def learn(known: Changes, base: Base, variable: jax.Array, choice: jax.Array, scores: Scores) -> Changes:
    """Put what these probes found in place of the oldest changes."""
    assert scores.constraints is not None and base.scores.constraints is not None
    useful = jnp.isfinite(scores.violation + base.scores.violation) & (base.design[variable] != choice)
    cost = jnp.where(useful, scores.cost - base.scores.cost, jnp.inf)
    found = Changes(variable, choice, cost, jnp.where(useful[:, None], scores.constraints - base.scores.constraints, 0))
    return jax.tree.map(lambda new, old: jnp.concatenate([new, old[: -len(new)]]), found, known)


class _Walks(NamedTuple):
    """Arrays have a row for each walk."""

    limits: jax.Array
    cost: jax.Array
    made: jax.Array
    barred: jax.Array
    best: jax.Array
    best_made: jax.Array


def proposals(luck: jax.Array, base: Base, known: Changes, count: int) -> jax.Array:
    """(count, variables) the best exchanges that the walks find. Each begins with a change taken at random.

    `luck` is (walks, changes + 2) uniform numbers.
    """
    usable, walks = jnp.isfinite(known.cost), len(luck)
    limits, effect = _threatened(base, jnp.where(usable[:, None], known.effect, 0))
    price, place = base.multipliers.max(), np.arange(usable.size)
    strictness, trust, luck = jnp.split(luck, [1, 2], axis=1)
    # A walk values the room that a change makes at some share of its price, and fears a broken limit in its own way.
    worth = known.cost + trust * (known.effect * base.multipliers).sum(1)
    worth += _JITTER * jnp.where(usable, jnp.abs(known.cost), 0) * (2 * luck - 1)
    weight = 2 * price * jnp.exp(3 * strictness - 1.5)

    def make(walk: _Walks, appeal: jax.Array) -> _Walks:
        change = jnp.where(walk.barred, jnp.inf, appeal).argmin(1)
        made = walk.made | (change[:, None] == place) & ~walk.barred
        barred = walk.barred | (known.variable[change][:, None] == known.variable)
        return _Walks(walk.limits + effect[change], walk.cost + known.cost[change], made, barred, *walk[4:])

    def step(walk: _Walks, _: None) -> tuple[_Walks, None]:
        excess = jnp.maximum(walk.limits.T[:, :, None] + effect.T[:, None, :], 0).sum(0)
        cost = walk.cost[:, None] + known.cost
        # The model may be wrong, so a saving that it finds barely infeasible is worth more than no saving.
        mark = cost + _HARD * price * excess + jnp.where(cost < 0, 0, 1e-3 * jnp.abs(base.scores.cost))
        mark = jnp.where(walk.barred, jnp.inf, mark)
        ending = walk.made | (mark.argmin(1)[:, None] == place)
        best_made = jnp.where((mark.min(1) < walk.best)[:, None], ending, walk.best_made)
        return make(
            walk._replace(best=jnp.minimum(mark.min(1), walk.best), best_made=best_made), worth + weight * excess
        ), None

    rows, none = partial(jnp.tile, reps=(walks, 1)), jnp.zeros_like(luck, bool)
    begun = make(_Walks(rows(limits), jnp.zeros(walks), none, rows(~usable), jnp.full(walks, jnp.inf), none), luck)
    ended = jax.lax.scan(step, begun._replace(best_made=begun.made), length=_STEPS - 1)[0]
    chosen = ended.best_made[jnp.argsort(ended.best)[:count]]
    shift = jnp.where(chosen, known.choice - base.design[known.variable], 0)
    return jnp.tile(base.design, (count, 1)).at[:, known.variable].add(shift)


def _threatened(base: Base, effect: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The model's constraints and the effects on them: those broken, and the first that each change would break."""
    limits = base.scores.constraints
    assert limits is not None
    if limits.size <= _ROWS:
        return limits, effect
    used = effect / (jnp.maximum(-limits, 0) + 1e-4)
    threat = (jnp.maximum(used / jnp.maximum(used.max(1, keepdims=True), 0.5), 0) ** 8).max(0)
    rows = jax.lax.top_k(threat + 1e-3 * limits + 2 * (limits > 0), _ROWS)[1]
    return limits[rows], effect[:, rows]
