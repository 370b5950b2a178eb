"""Chains that each lower cost + weight x the second objective, led by sensitivities, in their own part of the front.

A chain starts from a mutant of a point there, with the front's slope as its weight. So it seeks a design that lies
beyond the tangent. Its multipliers outlast each start, since the same limits tend to bind again.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.pareto import Pareto
from gpuhydro.core.reductions import tag_of, tagged
from gpuhydro.core.rows import least, stored
from gpuhydro.core.scores import ConstrainedScores
from gpuhydro.core.spaces import Space
from gpuhydro.search.auto.chains import rows_last
from gpuhydro.search.fronts import places
from gpuhydro.search.fronts.children import DRAWS_PER_MUTANT, mutants
from gpuhydro.search.fronts.tuning import CHAINS, Pace

DRAWS_PER_START = 2 + DRAWS_PER_MUTANT


class Chains(NamedTuple):
    designs: jax.Array
    """(chains, variables)"""
    log_multipliers: jax.Array
    """(chains, constraints)"""
    weight: jax.Array
    """(chains,) on the second objective, in units of cost. It is 0 until the front has a slope."""
    age: jax.Array


def start(space: Space, count: int, constraints: int, origin: jax.Array | None) -> Chains:
    """Every other chain starts from the design `origin`, if there is one."""
    shares = np.linspace(1, CHAINS.lowest_start, count, dtype=np.float32)
    designs = space.from_unit(jnp.tile(shares[:, None], space.variables))
    if origin is not None:
        designs = designs.at[1::2].set(space.nearest(origin))
    logs = jnp.full((count, constraints), CHAINS.first_log, jnp.float32)
    return Chains(designs, logs, jnp.zeros(count, jnp.float32), jnp.int32(0))


def with_new_multipliers(chains: Chains, scores: ConstrainedScores) -> Chains:
    """Those of broken constraints rise, and the others fall."""
    change = jnp.clip(CHAINS.gain * scores.constraints, -CHAINS.greatest_change, CHAINS.greatest_change)
    change += CHAINS.broken_rise * (scores.constraints > 0)
    change = jnp.where(jnp.isfinite(scores.violation)[:, None], change, 0)
    return chains._replace(
        log_multipliers=jnp.clip(chains.log_multipliers + change, CHAINS.least_log, CHAINS.greatest_log)
    )


def multipliers(chains: Chains, cost: jax.Array) -> jax.Array:
    """(chains, constraints + 1) with the weight last."""
    size = jnp.where(jnp.isfinite(cost), jnp.abs(cost), 0)
    scale = (size + CHAINS.least_scale * size.mean()) / chains.log_multipliers.shape[1]
    return jnp.column_stack([scale[:, None] * jnp.exp(chains.log_multipliers), chains.weight])


def advance(draws: jax.Array, space: Space, chains: Chains, tables: jax.Array, solved: jax.Array, pace: Pace) -> Chains:
    """One step, from (chains, variables) uniform draws and the chains' sensitivities."""
    added_cost, sensitivity = rows_last(tables)
    reduced_cost = added_cost + sensitivity
    choices = len(reduced_cost)
    choice = np.arange(choices, dtype=np.int32)[:, None, None]
    best = least(tagged(reduced_cost, choice, choices))
    steps = tag_of(stored(best.T), choices) - chains.designs
    if pace.longest_step is not None:
        steps = jnp.clip(steps, -pace.longest_step, pace.longest_step)
    # A design that cannot be solved has no sensitivities, and later choices are the likelier to be feasible.
    steps = jnp.where(solved[:, None], steps, 1)
    designs = space.nearest(chains.designs + steps * (draws < pace.move_probability))
    return chains._replace(designs=designs, age=chains.age + 1)


def restarted(draws: jax.Array, space: Space, chains: Chains, front: Pareto, routes: jax.Array) -> Chains:
    """Those whose turn it is start again, from (DRAWS_PER_START, chains) uniform draws."""
    number = np.arange(len(chains.weight))
    place = places.spread(front, (draws[0] + number) / number.size)
    slope = places.slope_at(front, place)
    weight = slope * jnp.exp(CHAINS.weight_log_range * (draws[1] - 0.5))
    designs = mutants(draws[2:], space, places.designs_at(front, place), routes)

    has_turn = (chains.age + number) % CHAINS.cycle == 0
    on_schedule = has_turn & (front.points > 0)
    gets_first_weight = (chains.weight == 0) & (slope > 0)
    due = on_schedule | gets_first_weight
    return chains._replace(
        designs=jnp.where(due[:, None], designs, chains.designs),
        weight=jnp.where(due & jnp.isfinite(weight), weight, chains.weight),
    )
