"""Single changes to the base, scored to learn their true effect on the cost and on every constraint.

The sensitivities say which changes are nearly worth making, and those are the ones probed.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.scores import ConstrainedScores
from gpuhydro.search.auto.descent import Base
from gpuhydro.search.auto.tuning import PROBES


class Probes(NamedTuple):
    """(probes,) each sets one variable of the base to another choice."""

    variable: jax.Array
    choice: jax.Array


class Changes(NamedTuple):
    """What recent probes found, newest first."""

    variable: jax.Array
    choice: jax.Array
    cost: jax.Array
    """(changes,) what each adds to the base's cost. It is infinite for one that is unknown or out of date."""
    effect: jax.Array
    """(changes, constraints) what each adds to the base's constraints."""


def start(count: int, constraints: int) -> tuple[Probes, Changes]:
    """`count` probes that stand in until there is a base, and an empty memory for what probes find."""
    size = PROBES.memory * count
    zeros = jnp.zeros(size, jnp.int32)
    unknown = jnp.full(size, jnp.inf, jnp.float32)
    no_effect = jnp.zeros((size, constraints), jnp.float32)
    return Probes(zeros[:count], zeros[:count]), Changes(zeros, zeros, unknown, no_effect)


def designs(probes: Probes, base: Base) -> jax.Array:
    """(probes, variables)"""
    changed = probes.variable[:, None] == np.arange(base.design.size)
    return jnp.where(changed, probes.choice[:, None], base.design)


def choose(draws: jax.Array, base: Base, known: Changes, count: int) -> Probes:
    """The `count` changes of least reduced cost, leaving out those that will still be known after these are scored."""
    _, variables, choices = base.sensitivities.shape
    chex.assert_shape(draws, (variables, 1))
    at_base = jnp.take_along_axis(base.sensitivities, base.design[None, :, None], 2)
    added_cost, sensitivity = base.sensitivities - at_base
    reduced_cost = added_cost + sensitivity
    model_error = PROBES.model_error * jnp.abs(added_cost)
    loss = jnp.maximum(reduced_cost, 0) + model_error
    loss *= draws**PROBES.randomness

    kept = _without_oldest(known, count)
    is_known = jnp.zeros(loss.shape, bool)
    is_known = is_known.at[kept.variable, kept.choice].max(jnp.isfinite(kept.cost))
    is_current = jnp.arange(choices) == base.design[:, None]
    priority = jnp.where(is_known | is_current, -jnp.inf, -loss)

    # A small problem may have fewer changes than there are probes, and then some repeat.
    distinct = min(count, priority.size)
    _, cells = jax.lax.top_k(priority.ravel(), distinct)
    cells = cells[np.arange(count) % distinct]
    return Probes(*jnp.divmod(cells, choices))


def learn(known: Changes, base: Base, probes: Probes, scores: ConstrainedScores) -> Changes:
    """Put what these probes found in place of the oldest changes."""
    both_solved = jnp.isfinite(scores.violation + base.scores.violation)
    is_change = base.design[probes.variable] != probes.choice
    informative = both_solved & is_change
    added_cost = scores.cost - base.scores.cost
    effect = scores.constraints - base.scores.constraints
    found = Changes(
        variable=probes.variable,
        choice=probes.choice,
        cost=jnp.where(informative, added_cost, jnp.inf),
        effect=jnp.where(informative[:, None], effect, 0),
    )
    kept = _without_oldest(known, len(added_cost))
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), found, kept)


def forget(known: Changes, outdated: jax.Array) -> Changes:
    """Mark the changes to the (variables,) that are `outdated` as unknown."""
    cost = jnp.where(outdated[known.variable], jnp.inf, known.cost)
    return known._replace(cost=cost)


def _without_oldest(known: Changes, count: int) -> Changes:
    return jax.tree.map(lambda rows: rows[:-count], known)
