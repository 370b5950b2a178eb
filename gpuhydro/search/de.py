"""Differential evolution, DE/rand/1/bin (Storn and Price 1997), in the unit cube."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from gpuhydro.core.scores import Scores, beats
from gpuhydro.core.spaces import Space
from gpuhydro.search.algorithm import Algorithm, Setting, Settings


class State(NamedTuple):
    space: Space
    members: jax.Array
    """(population, variables)"""
    scores: Scores
    trials: jax.Array
    """The points to score next, each against the member in its row."""


def init(key: jax.Array, space: Space, settings: Settings) -> State:
    members = jax.random.uniform(key, (settings["population"], space.variables), jnp.float32)
    unscored = jnp.full(len(members), jnp.inf, jnp.float32)
    return State(space, members, Scores(unscored, unscored), members)


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[jax.Array, State]:
    return state.space.from_unit(state.trials), state


def tell(key: jax.Array, state: State, candidates: jax.Array, scores: Scores, settings: Settings) -> State:
    # A tie goes to the trial, so that the population can drift across a plateau.
    keep = beats(state.scores, scores)
    members = jnp.where(keep[:, None], state.members, state.trials)
    cost = jnp.where(keep, state.scores.cost, scores.cost)
    violation = jnp.where(keep, state.scores.violation, scores.violation)
    return State(state.space, members, Scores(cost, violation), _trials(key, members, settings))


def _trials(key: jax.Array, members: jax.Array, settings: Settings) -> jax.Array:
    size, variables = members.shape
    draws = jax.random.uniform(key, (size, variables + 4), jnp.float32)
    base, plus, minus = (members[row] for row in other_rows(draws[:, :3]))
    mutant = jnp.clip(base + settings["scale"] * (plus - minus), 0, 1)
    forced = jnp.arange(variables) == (draws[:, 3:4] * variables).astype(jnp.int32)
    return jnp.where((draws[:, 4:] < settings["crossover"]) | forced, mutant, members)


def other_rows(draws: jax.Array) -> list[jax.Array]:
    """From (population, k) uniform draws, k row numbers for each row: all different, and none its own."""
    size = len(draws)
    offsets: list[jax.Array] = []
    for taken, draw in enumerate(draws.T):
        offset = 1 + (draw * (size - 1 - taken)).astype(jnp.int32)
        # The n-th unused offset is the least fixed point of n + (the number used at or below it).
        rank = offset
        for _ in offsets:
            offset = rank + sum((used <= offset).astype(jnp.int32) for used in offsets)
        offsets.append(offset)
    return [(jnp.arange(size) + offset) % size for offset in offsets]


ALGORITHM = Algorithm(
    init,
    ask,
    tell,
    {
        "population": Setting(100, 4, help="Members, each with one trial a generation"),
        "scale": Setting(0.6, 0, 2, "F, the weight of the difference between two members"),
        "crossover": Setting(0.7, 0, 1, "CR, the chance that a variable comes from the mutant"),
    },
    name="de",
    summary="Differential evolution",
)
