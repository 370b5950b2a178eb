"""Round real sizes to commercial ones, and repair the result.

The first generation rounds up from ever lower thresholds. Later ones change the best design a little: upward or
either way while it is infeasible, and then down, though never below the size under the real one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.scores import Scores, keep_best
from gpuhydro.core.spaces import Space
from gpuhydro.search.algorithm import Algorithm
from gpuhydro.search.settings import Settings

POPULATION = 32
ENOUGH = 100
"""Evaluations for each variable."""


class State(NamedTuple):
    space: Space
    floor: jax.Array
    design: jax.Array
    scores: Scores
    trials: jax.Array


def init(key: jax.Array, space: Space, settings: Settings, origin: jax.Array | None = None) -> State:
    """`origin` holds each variable's real position among its choices. By default that is the first."""
    origin = jnp.zeros(space.variables) if origin is None else origin
    lifts = np.append(np.linspace(0.5, 0.99, POPULATION - 4), [1.5, 2, 3, 1e6]).astype(np.float32)
    trials = space.nearest(jnp.floor(origin + lifts[:, None]))
    unscored = jnp.float32(jnp.inf)
    return State(space, space.nearest(jnp.floor(origin)), trials[-1], Scores(unscored, unscored), trials)


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[jax.Array, State]:
    return state.trials, state


def tell(key: jax.Array, state: State, candidates: jax.Array, scores: Scores, settings: Settings) -> State:
    design, best = keep_best(candidates, scores, state.design, state.scores)
    feasible = best.violation == 0
    above = design > state.floor
    keys = jax.random.split(key)

    def one_of(key: jax.Array, allowed: jax.Array) -> jax.Array:
        chosen = jax.random.categorical(key, jnp.where(allowed, 0, -1e9), shape=(POPULATION,))
        return jax.nn.one_hot(chosen, design.size, dtype=design.dtype) * allowed

    # Of every four trials, two go down, one goes up, and one does both; feasible designs skip going only up.
    turn = np.arange(POPULATION)[:, None] % 4
    down = one_of(keys[0], above | ~feasible) * ((turn != 2) | feasible)
    up = one_of(keys[1], ~above | ~feasible) * (turn >= 2)
    return State(state.space, state.floor, design, best, state.space.nearest(design + up - down))


ALGORITHM = Algorithm(init, ask, tell, name="rounding")
