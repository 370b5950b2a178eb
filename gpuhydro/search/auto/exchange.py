"""Exchanges: several changes to the base at once, screened on a model before any is scored.

The model takes the effects that probes measured to add up. Short greedy walks on it propose the exchanges.
"""

from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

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
    """(changes, modelled)"""


class _Walks(NamedTuple):
    """Arrays have a row for each walk."""

    constraints: jax.Array
    """(walks, modelled) after the changes made."""
    added_cost: jax.Array
    made: jax.Array
    """(walks, changes)"""
    barred: jax.Array
    """(walks, changes) those that are unknown, or whose variable the walk has changed already."""
    best_merit: jax.Array
    best_exchange: jax.Array
    """(walks, changes) the changes that gave `best_merit`."""


class _Preferences(NamedTuple):
    """Each walk weighs changes in its own way, so that the walks find different exchanges."""

    reduced_cost: jax.Array
    """(walks, changes)"""
    penalty: jax.Array
    """(walks, 1) for a unit of excess."""


def proposals(draws: jax.Array, base: Base, known: Changes, count: int) -> jax.Array:
    """(count, variables) the designs of the best exchanges found, by one walk for each row of uniform `draws`."""
    chex.assert_shape(draws, (None, known.cost.size + DRAWS_PER_WALK))
    penalty_draw, weight_draw, change_draws = jnp.split(draws, [1, DRAWS_PER_WALK], axis=1)
    model = _model(base, known)
    preferences = _Preferences(
        reduced_cost=_reduced_costs(weight_draw, change_draws, base, known),
        penalty=_penalties(penalty_draw, base),
    )
    walks = _start(change_draws, model)
    step = partial(_step, model, preferences)
    walks, _ = jax.lax.scan(step, walks, length=EXCHANGE.most_changes - 1)

    best_walks = jnp.argsort(walks.best_merit)[:count]
    exchanges = walks.best_exchange[best_walks]
    shift = known.choice - base.design[known.variable]
    shifts = jnp.where(exchanges, shift, 0)
    designs = jnp.tile(base.design, (count, 1))
    return designs.at[:, known.variable].add(shifts)


def _model(base: Base, known: Changes) -> _Model:
    """Keep the constraints that are broken, and the first that each change would break."""
    constraints = base.scores.constraints
    usable = jnp.isfinite(known.cost)
    effect = jnp.where(usable[:, None], known.effect, 0)
    if constraints.size <= EXCHANGE.modelled_constraints:
        return _Model(base, known, constraints, effect)

    slack = jnp.maximum(-constraints, 0) + EXCHANGE.least_slack
    slack_used = effect / slack
    greatest_use = jnp.maximum(slack_used.max(1, keepdims=True), EXCHANGE.threatening_use)
    relative_use = jnp.maximum(slack_used / greatest_use, 0)
    threat = (relative_use**EXCHANGE.threat_power).max(0)
    priority = threat + EXCHANGE.tightness_weight * constraints
    priority += EXCHANGE.broken_priority * (constraints > 0)
    _, kept = jax.lax.top_k(priority, EXCHANGE.modelled_constraints)
    return _Model(base, known, constraints[kept], effect[:, kept])


def _reduced_costs(weight_draw: jax.Array, change_draws: jax.Array, base: Base, known: Changes) -> jax.Array:
    """A walk values the slack that a change makes at a random share of the multipliers, and misjudges its cost."""
    sensitivity = (known.effect * base.multipliers).sum(1)
    reduced_cost = known.cost + weight_draw * sensitivity
    magnitude = jnp.where(jnp.isfinite(known.cost), jnp.abs(known.cost), 0)
    signed_draws = 2 * change_draws - 1
    return reduced_cost + EXCHANGE.cost_noise * magnitude * signed_draws


def _penalties(draw: jax.Array, base: Base) -> jax.Array:
    """Log-uniform around the median."""
    median = EXCHANGE.walk_penalty * base.multipliers.max()
    width = EXCHANGE.walk_penalty_log_range
    return median * jnp.exp(width * draw - width / 2)


def _start(change_draws: jax.Array, model: _Model) -> _Walks:
    """Walks that have each made one change, taken at random."""
    count = len(change_draws)
    unknown = ~jnp.isfinite(model.known.cost)
    no_changes = jnp.zeros_like(change_draws, bool)
    at_base = _Walks(
        constraints=jnp.tile(model.constraints, (count, 1)),
        added_cost=jnp.zeros(count),
        made=no_changes,
        barred=jnp.tile(unknown, (count, 1)),
        best_merit=jnp.full(count, jnp.inf),
        best_exchange=no_changes,
    )
    walks = _make_change(model, at_base, change_draws)
    return walks._replace(best_exchange=walks.made)


def _step(model: _Model, preferences: _Preferences, walks: _Walks, _: None) -> tuple[_Walks, None]:
    """Note the best exchange that is one change away, and then make the change that the walk prefers."""
    # (modelled, walks, changes)
    constraints = walks.constraints.T[:, :, None] + model.effect.T[:, None, :]
    excess = jnp.maximum(constraints, 0).sum(0)
    walks = _keep_best_exchange(model, walks, excess)
    loss = preferences.reduced_cost + preferences.penalty * excess
    return _make_change(model, walks, loss), None


def _keep_best_exchange(model: _Model, walks: _Walks, excess: jax.Array) -> _Walks:
    added_cost = walks.added_cost[:, None] + model.known.cost
    penalty = EXCHANGE.proposal_penalty * model.base.multipliers.max()
    merit = added_cost + penalty * excess
    # The model may be wrong, so a saving that it finds barely infeasible is worth more than no saving.
    no_saving_penalty = EXCHANGE.no_saving_penalty * jnp.abs(model.base.scores.cost)
    merit += jnp.where(added_cost < 0, 0, no_saving_penalty)
    merit = jnp.where(walks.barred, jnp.inf, merit)

    least_merit = merit.min(1)
    exchange = walks.made | _one_hot(merit.argmin(1), model)
    improved = least_merit < walks.best_merit
    return walks._replace(
        best_merit=jnp.minimum(least_merit, walks.best_merit),
        best_exchange=jnp.where(improved[:, None], exchange, walks.best_exchange),
    )


def _make_change(model: _Model, walks: _Walks, loss: jax.Array) -> _Walks:
    """Each walk makes the change of least (walks, changes) `loss` that is not barred, if any is left."""
    known = model.known
    change = jnp.where(walks.barred, jnp.inf, loss).argmin(1)
    newly_made = _one_hot(change, model) & ~walks.barred
    same_variable = known.variable[change][:, None] == known.variable
    return walks._replace(
        constraints=walks.constraints + model.effect[change],
        added_cost=walks.added_cost + known.cost[change],
        made=walks.made | newly_made,
        barred=walks.barred | same_variable,
    )


def _one_hot(change: jax.Array, model: _Model) -> jax.Array:
    return change[:, None] == np.arange(len(model.effect))
