"""Single changes to the base, scored to learn their true effect on the cost and on every constraint.

The sensitivities say which changes are nearly worth making, and those are the ones probed.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.power import power
from gpuhydro.core.reductions import largest
from gpuhydro.core.rows import greater, stored, take
from gpuhydro.core.scores import ConstrainedScores
from gpuhydro.core.tiles import on_cpu
from gpuhydro.search.auto.descent import Base
from gpuhydro.search.auto.tuning import PROBES


class Probes(NamedTuple):
    """(probes,) each sets one variable of the base to another choice."""

    variable: jax.Array
    choice: jax.Array


class Changes(NamedTuple):
    """What recent probes found."""

    variable: jax.Array
    choice: jax.Array
    cost: jax.Array
    """(changes,) what each adds to the base's cost. It is infinite for one that is unknown or out of date."""
    effect: jax.Array
    """(constraints, changes) what each adds to the base's constraints."""


def start(count: int, constraints: int) -> tuple[Probes, Changes]:
    """`count` probes that stand in until there is a base, and an empty memory for what probes find."""
    size = PROBES.memory * count
    zeros = jnp.zeros(size, jnp.int32)
    unknown = jnp.full(size, jnp.inf, jnp.float32)
    no_effect = jnp.zeros((constraints, size), jnp.float32)
    return Probes(zeros[:count], zeros[:count]), Changes(zeros, zeros, unknown, no_effect)


def designs(probes: Probes, base: Base) -> jax.Array:
    """(probes, variables)"""
    changed = probes.variable[:, None] == np.arange(base.design.size)
    return jnp.where(changed, probes.choice[:, None], base.design)


def choose(draws: jax.Array, base: Base, known: Changes, count: int, age: jax.Array) -> Probes:
    """The `count` changes of least reduced cost, leaving out those that will still be known once `learn` has these."""
    _, choices, variables = base.sensitivities.shape
    chex.assert_shape(draws, (variables,))
    at_base = base.sensitivities.at[:, base.design, np.arange(variables)].get(mode="promise_in_bounds")
    added_cost, sensitivity = base.sensitivities - stored(at_base)[:, None]
    reduced_cost = added_cost + sensitivity
    model_error = PROBES.model_error * jnp.abs(added_cost)
    loss = (greater(reduced_cost, 0) + model_error) * power(draws, PROBES.randomness)
    is_current = np.arange(choices)[:, None] == base.design
    priority = jnp.where(is_current, -jnp.inf, -loss).ravel()

    is_oldest = np.arange(known.cost.size) // count == age % PROBES.memory
    stays_known = jnp.isfinite(known.cost) & ~is_oldest
    known_cells = jnp.where(stays_known, known.choice * variables + known.variable, priority.size)
    priority = priority.at[known_cells].set(-jnp.inf, mode="drop", wrap_negative_indices=False)

    # A small problem may have fewer changes than there are probes, and then some repeat.
    distinct = min(count, priority.size)
    cells = _greatest_cells(priority.reshape(choices, variables), distinct)
    cells = take(cells, np.arange(count) % distinct)
    return Probes(variable=jax.lax.rem(cells, variables), choice=jax.lax.div(cells, variables))


def _greatest_cells(priority: jax.Array, count: int) -> jax.Array:
    """The flat positions of the `count` greatest in a (choices, variables) table.

    They lie among as many variables, so a CPU need not rank the whole of a wide table.
    """
    variables = priority.shape[1]
    if not on_cpu() or variables <= 2 * count:
        return jax.lax.top_k(priority.ravel(), count)[1]
    _, leading = jax.lax.top_k(largest(priority, 0), count)
    _, cells = jax.lax.top_k(priority[:, leading].ravel(), count)
    return jax.lax.div(cells, count) * variables + take(leading, jax.lax.rem(cells, count))


def learn(known: Changes, base: Base, probes: Probes, scores: ConstrainedScores, age: jax.Array) -> Changes:
    """Put what these probes found, in the generation of this `age`, in place of the oldest changes."""
    both_solved = jnp.isfinite(scores.violation + base.scores.violation)
    is_change = take(base.design, probes.variable) != probes.choice
    found = Changes(
        variable=probes.variable,
        choice=probes.choice,
        cost=jnp.where(both_solved & is_change, scores.cost - base.scores.cost, jnp.inf),
        effect=(scores.constraints - base.scores.constraints).T,
    )
    oldest = age % PROBES.memory * len(found.cost)
    return jax.tree.map(lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new, oldest, -1), known, found)


def forget(known: Changes, outdated: jax.Array) -> Changes:
    """Mark the changes to the (variables,) that are `outdated` as unknown."""
    cost = jnp.where(take(outdated, known.variable), jnp.inf, known.cost)
    return known._replace(cost=cost)
