"""Differential evolution in the unit cube: current-to-pbest/1/bin (Zhang and Sanderson 2009), with F and CR fixed.

The classic rand/1 does as well on a few dozen variables, but is far slower to converge on a hundred.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from gpuhydro.core import random
from gpuhydro.core.rows import take
from gpuhydro.core.scores import Scores, outranks, rough_ranking
from gpuhydro.core.spaces import Space
from gpuhydro.search.algorithm import Algorithm
from gpuhydro.search.settings import Setting, Settings


class State(NamedTuple):
    space: Space
    members: jax.Array
    """(population, variables)"""
    scores: Scores
    trials: jax.Array
    """The points to score next, each against the member in its row."""


def init(key: jax.Array, space: Space, settings: Settings) -> State:
    members = random.uniform(key, (settings["population"], space.variables))
    unscored = jnp.full(len(members), jnp.inf, jnp.float32)
    return State(space, members, Scores(unscored, unscored), members)


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[jax.Array, State]:
    return state.space.from_unit(state.trials), state


def tell(key: jax.Array, state: State, candidates: jax.Array, scores: Scores, settings: Settings) -> State:
    # A tie goes to the trial, so that the population can drift across a plateau.
    keep = outranks(state.scores, scores)
    members = jnp.where(keep[:, None], state.members, state.trials)
    cost = jnp.where(keep, state.scores.cost, scores.cost)
    violation = jnp.where(keep, state.scores.violation, scores.violation)
    kept = Scores(cost, violation)
    return State(state.space, members, kept, _trials(key, members, kept, settings))


def _trials(key: jax.Array, members: jax.Array, scores: Scores, settings: Settings) -> jax.Array:
    size, variables = members.shape
    row_key, crossover_key = random.keys(key, 0, 2)
    leader_draw, first_draw, second_draw, forced_draw = random.uniform(row_key, (4, size))

    leader_rank = (leader_draw * settings["leaders"] * size).astype(jnp.int32)
    leader = take(rough_ranking(scores), leader_rank)
    plus, minus = other_rows(first_draw, second_draw)
    to_leader = take(members, leader) - members
    step = to_leader + take(members, plus) - take(members, minus)
    mutant = jnp.clip(members + settings["scale"] * step, 0, 1)

    # One variable always comes from the mutant, so that a trial is not its member again.
    forced_variable = (forced_draw[:, None] * variables).astype(jnp.int32)
    forced = jnp.arange(variables) == forced_variable
    crossed = random.uniform(crossover_key, members.shape) < settings["crossover"]
    return jnp.where(crossed | forced, mutant, members)


def other_rows(first_draw: jax.Array, second_draw: jax.Array) -> tuple[jax.Array, jax.Array]:
    """From two uniform draws for each row, two different rows that are not that one."""
    size = len(first_draw)
    row = jnp.arange(size)
    first_offset = 1 + (first_draw * (size - 1)).astype(jnp.int32)
    second_offset = 1 + (second_draw * (size - 2)).astype(jnp.int32)
    second_offset += second_offset >= first_offset
    return (row + first_offset) % size, (row + second_offset) % size


ALGORITHM = Algorithm(
    init,
    ask,
    tell,
    {
        "population": Setting(100, 4, help="Members, each with one trial a generation"),
        "scale": Setting(0.6, 0, 2, "F, the weight of differences between members"),
        "crossover": Setting(0.7, 0, 1, "CR, the chance that a variable comes from the mutant"),
        "leaders": Setting(0.7, 0, 1, "p, the best share of members, toward one of which each trial moves"),
    },
    name="de",
    summary="Differential evolution",
)
