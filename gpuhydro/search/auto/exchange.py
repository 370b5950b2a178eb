"""Exchanges: several changes to the base at once, screened on a model before any is scored.

The model takes the effects that probes measured to add up. Short greedy walks on it propose the exchanges.
"""

from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.reductions import UNREACHABLE, largest, rising_order, tag_of, tagged
from gpuhydro.core.rows import greater, least, stored, take
from gpuhydro.core.tiles import on_cpu
from gpuhydro.search.auto.descent import Base
from gpuhydro.search.auto.probes import Changes
from gpuhydro.search.auto.tuning import EXCHANGE

DRAWS_PER_WALK = 2
"""The uniform draws that a walk needs, beyond one for each known change."""


class _Model(NamedTuple):
    """The base and its known changes, with only the constraints that are most at risk."""

    base: Base
    known: Changes
    constraints: jax.Array
    """(modelled,) their values at the base."""
    effect: jax.Array
    """(modelled, changes)"""


class _Walks(NamedTuple):
    """Arrays have a column for each walk."""

    slack: jax.Array
    """(modelled, walks) the constraints' negatives, after the changes made."""
    added_cost: jax.Array
    barred: jax.Array
    """(changes, walks) infinite for those that are unknown, or whose variable the walk has changed, and otherwise 0."""


class _Preferences(NamedTuple):
    """Each walk weighs changes in its own way, so that the walks find different exchanges."""

    reduced_cost: jax.Array
    """(changes, walks)"""
    penalty: jax.Array
    """(walks,) for a unit of excess."""


def proposals(draws: jax.Array, base: Base, known: Changes, count: int) -> jax.Array:
    """(count, variables) the designs of the best exchanges found, by one walk for each row of uniform `draws`."""
    chex.assert_shape(draws, (None, known.cost.size + DRAWS_PER_WALK))
    columns = draws.T
    change_draws = columns[DRAWS_PER_WALK:]
    model = _model(base, known)
    preferences = _Preferences(
        reduced_cost=_reduced_costs(columns[1], change_draws, base, known),
        penalty=_penalties(columns[0], base),
    )
    unknown = jnp.where(jnp.isfinite(known.cost), 0, jnp.inf)
    at_base = _Walks(
        slack=jnp.tile(-model.constraints[:, None], len(draws)),
        added_cost=jnp.zeros(len(draws)),
        barred=jnp.tile(unknown[:, None], len(draws)),
    )
    first = _least_change(change_draws + at_base.barred)
    step = partial(_step, model, preferences)
    # Unrolling spares a GPU the kernels that count the steps.
    _, trail = jax.lax.scan(step, (at_base, first), length=EXCHANGE.most_changes - 1, unroll=not on_cpu())
    return _best_designs(model, first, trail[:, 0], trail[:, 1], count)


def _model(base: Base, known: Changes) -> _Model:
    """Keep the constraints that are broken, and the first that each change would break."""
    constraints = base.scores.constraints
    if constraints.size <= EXCHANGE.modelled_constraints:
        return _Model(base, known, constraints, known.effect)

    slack = jnp.maximum(-constraints, 0) + EXCHANGE.least_slack
    per_slack = 1 / slack[:, None]
    greatest_use = jnp.maximum(-least(known.effect * -per_slack), EXCHANGE.threatening_use)
    weight = jnp.isfinite(known.cost) / greatest_use
    relative_use = largest(known.effect * weight, 1) / slack
    threat = jnp.maximum(relative_use, 0) ** EXCHANGE.threat_power
    priority = threat + EXCHANGE.tightness_weight * constraints
    priority += EXCHANGE.broken_priority * (constraints > 0)
    _, kept = jax.lax.top_k(priority, EXCHANGE.modelled_constraints)
    return _Model(base, known, take(constraints, kept), take(known.effect, kept))


def _reduced_costs(weight_draw: jax.Array, change_draws: jax.Array, base: Base, known: Changes) -> jax.Array:
    """A walk values the slack that a change makes at a random share of the multipliers, and misjudges its cost."""
    sensitivity = jnp.matmul(base.multipliers, known.effect, precision=jax.lax.Precision.HIGHEST)
    signed_draws = 2 * change_draws - 1
    cost = known.cost[:, None]
    return cost + weight_draw * sensitivity[:, None] + EXCHANGE.cost_noise * jnp.abs(cost) * signed_draws


def _penalties(draw: jax.Array, base: Base) -> jax.Array:
    """Log-uniform around the median."""
    median = EXCHANGE.walk_penalty * base.multipliers.max()
    width = EXCHANGE.walk_penalty_log_range
    return median * jnp.exp(width * draw - width / 2)


def _step(
    model: _Model, preferences: _Preferences, last: tuple[_Walks, jax.Array], _: None
) -> tuple[tuple[_Walks, jax.Array], jax.Array]:
    """Each walk makes the change that it last chose, and chooses another.

    It leaves a (2, walks) trail, `tagged` with changes: the merit of the best exchange that is one change away, and
    the loss of the change that it chose.
    """
    walks = _moved(model, *last)
    excess = _excess(walks.slack, model.effect)
    merit = _merit(model, walks, excess) + walks.barred
    loss = preferences.reduced_cost + preferences.penalty * excess + walks.barred
    if on_cpu():
        trail = jnp.stack([_least_change(merit), _least_change(loss)])
    else:  # one launch serves both
        trail = _least_change(jnp.stack([merit, loss], 1))
    return (walks, trail[1]), trail


def _excess(slack: jax.Array, effect: jax.Array) -> jax.Array:
    """(changes, walks) the sum of the broken constraints, after each further change."""
    if not on_cpu():
        return greater(effect[..., None] - slack[:, None], 0).sum(0)
    # max(effect - slack, 0) = max(effect, slack) - slack. Both sums go in one order, so they can cancel exactly.
    terms = [greater(one[:, None], left) for one, left in zip(effect, slack, strict=True)]
    return stored(_pairwise_sum(terms)) - stored(_pairwise_sum(list(slack)))


def _pairwise_sum(terms: list[jax.Array]) -> jax.Array:
    """On a CPU this is one kernel, in which few additions wait for another."""
    half = len(terms) // 2
    return _pairwise_sum(terms[:half]) + _pairwise_sum(terms[half:]) if half else terms[0]


def _least_change(values: jax.Array) -> jax.Array:
    """The least of (changes, ...) values, `tagged` with its change."""
    change = jax.lax.broadcasted_iota(jnp.int32, values.shape, 0)
    return least(tagged(values, change, len(values)))


def _moved(model: _Model, walks: _Walks, chosen: jax.Array) -> _Walks:
    """After the change with which each of `chosen` is tagged."""
    known = model.known
    change = tag_of(chosen, known.cost.size)
    variable = known.variable.astype(jnp.float32)  # so that it can be `stored`
    same_variable = stored(take(variable, change)) == variable[:, None]
    return _Walks(
        slack=walks.slack - take(model.effect.T, change).T,
        added_cost=walks.added_cost + take(known.cost, change),
        barred=jnp.where(same_variable, jnp.inf, walks.barred),
    )


def _merit(model: _Model, walks: _Walks, excess: jax.Array) -> jax.Array:
    """(changes, walks) of the exchange that each further change would complete."""
    added_cost = walks.added_cost + model.known.cost[:, None]
    penalty = EXCHANGE.proposal_penalty * model.base.multipliers.max()
    # The model may be wrong, so a saving that it finds barely infeasible is worth more than no saving.
    no_saving_penalty = EXCHANGE.no_saving_penalty * jnp.abs(model.base.scores.cost)
    return added_cost + penalty * excess + jnp.where(added_cost < 0, 0, no_saving_penalty)


def _best_designs(model: _Model, first: jax.Array, merits: jax.Array, losses: jax.Array, count: int) -> jax.Array:
    """The best exchange of each of the `count` best walks, from their first changes and (steps, walks) trails."""
    known = model.known
    steps = len(merits)
    step = np.arange(steps, dtype=np.int32)[:, None]
    best = least(tagged(merits, step, steps))
    last_step = tag_of(best, steps)
    later = jnp.where(step < last_step, losses, jnp.where(step == last_step, merits, jnp.inf))
    made = jnp.vstack([first, later])[:, rising_order(best, count)]

    change = tag_of(made, known.cost.size)
    variable = jnp.where(made < UNREACHABLE, take(known.variable, change), model.base.design.size)
    designs = jnp.tile(model.base.design, (count, 1))
    return designs.at[np.arange(count), variable].set(take(known.choice, change), mode="drop")
