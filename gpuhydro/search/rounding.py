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
"""Trials in a generation. This and the values below are our own choices, and come from no paper."""
ENOUGH = 100
"""The most evaluations that rounding is given, for each variable."""

_FALLBACK_LIFTS = [1.5, 2, 3, 1e6]  # whole sizes more, in case rounding up is not enough; the last gives the largest
_ROUNDING_LIFTS = np.linspace(0.5, 0.99, POPULATION - len(_FALLBACK_LIFTS))  # from the nearest size to the one above
_LIFTS = np.append(_ROUNDING_LIFTS, _FALLBACK_LIFTS).astype(np.float32)
"""What each of the first trials adds to the real positions, before they are rounded down."""
_NEVER = -1e9  # a log probability, finite so that a draw exists even where no variable is allowed


class State(NamedTuple):
    space: Space
    floor: jax.Array
    """(variables,) the choice under each real size."""
    incumbent: jax.Array
    incumbent_scores: Scores
    trials: jax.Array


def init(key: jax.Array, space: Space, settings: Settings, origin: jax.Array | None = None) -> State:
    """`origin` holds each variable's real position among its choices. By default that is the first."""
    origin = jnp.zeros(space.variables) if origin is None else origin
    floor = space.nearest(jnp.floor(origin))
    trials = space.nearest(jnp.floor(origin + _LIFTS[:, None]))
    unscored = jnp.float32(jnp.inf)
    return State(space, floor, trials[-1], Scores(unscored, unscored), trials)


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[jax.Array, State]:
    return state.trials, state


def tell(key: jax.Array, state: State, candidates: jax.Array, scores: Scores, settings: Settings) -> State:
    incumbent, incumbent_scores = keep_best(candidates, scores, state.incumbent, state.incumbent_scores)
    feasible = incumbent_scores.violation == 0
    above_floor = incumbent > state.floor
    down_key, up_key = jax.random.split(key)

    # Of every four trials, two go down, one goes up, and one does both; feasible designs skip going only up.
    turn = np.arange(POPULATION)[:, None] % 4
    goes_down = (turn != 2) | feasible
    goes_up = turn >= 2
    down = _one_variable(down_key, above_floor | ~feasible) * goes_down
    up = _one_variable(up_key, ~above_floor | ~feasible) * goes_up
    trials = state.space.nearest(incumbent + up - down)
    return State(state.space, state.floor, incumbent, incumbent_scores, trials)


def _one_variable(key: jax.Array, allowed: jax.Array) -> jax.Array:
    """(POPULATION, variables) with a 1 in each row, at a random one of the `allowed` variables if there is any."""
    log_weights = jnp.where(allowed, 0, _NEVER)
    chosen = jax.random.categorical(key, log_weights, shape=(POPULATION,))
    return jax.nn.one_hot(chosen, allowed.size, dtype=jnp.int32) * allowed


ALGORITHM = Algorithm(init, ask, tell, name="rounding")
