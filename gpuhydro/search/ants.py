"""Four ant systems, as Moeini used them for sewers. They differ only in how pheromone is laid.

Pheromone starts at the level that Dorigo and Stützle (2004) advise for each system, worked out from the first
generation's best cost. Every amount is then proportional to the reward, which therefore needs no setting.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core import random
from gpuhydro.core.scores import Scores, best_index, keep_best, ranking
from gpuhydro.core.spaces import Choices, Space
from gpuhydro.search.algorithm import Algorithm
from gpuhydro.search.fitness import penalised, with_incumbent
from gpuhydro.search.settings import PENALTY, Setting, Settings

_LEAST_PHEROMONE = 1e-30  # keeps a logarithm finite once pheromone has all evaporated
_UNROLLED_CHOICES = 40  # the default of `steps`, so that an ant's choice usually compiles to no loop


class State(NamedTuple):
    space: Space
    pheromone: jax.Array
    """(choices, variables)"""
    paths: jax.Array
    """(population, variables) the choices that the ants last made."""
    incumbent: jax.Array
    """(variables,) the best path so far."""
    incumbent_scores: Scores
    reward: jax.Array
    """The first finite cost, or 0 until there is one. It keeps amounts of pheromone near 1."""


class Deposits(NamedTuple):
    """The pheromone that a system lays, in multiples of reward / cost."""

    ants: jax.Array
    """(population,)"""
    incumbent: jax.Array | float
    initial: jax.Array | float
    """On every choice, at the start."""
    only_ant: jax.Array | None = None
    """The one ant that lays any, where the others need not be visited."""


DepositRule = Callable[[Scores, Settings], Deposits]


def init(key: jax.Array, space: Space, settings: Settings) -> State:
    choices = _choice_counts(space, settings).max()
    pheromone = jnp.ones((choices, space.variables), jnp.float32)
    paths = jnp.zeros((settings["population"], space.variables), jnp.int32)
    unscored = jnp.float32(jnp.inf)
    return State(space, pheromone, paths, paths[0], Scores(unscored, unscored), jnp.float32(0))


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[jax.Array, State]:
    counts = _choice_counts(state.space, settings)
    choice = np.arange(counts.max(), dtype=np.float32)[:, None]
    log_pheromone = jnp.log(state.pheromone + _LEAST_PHEROMONE)
    # The heuristic is 1 / (1 + choice): earlier choices are the smaller or shallower ones, and so the cheaper.
    log_weights = settings["alpha"] * log_pheromone - settings["beta"] * np.log1p(choice)
    probabilities = jax.nn.softmax(log_weights, axis=0, where=choice < counts)

    paths = _roulette(random.uniform(key, state.paths.shape), probabilities)
    paths = jnp.minimum(paths, counts.astype(np.int32) - 1)
    state = state._replace(paths=paths)
    if isinstance(state.space, Choices):
        return paths, state
    points = paths / (settings["steps"] - 1)
    return state.space.from_unit(points), state


def tell(
    rule: DepositRule, key: jax.Array, state: State, candidates: jax.Array, scores: Scores, settings: Settings
) -> State:
    incumbent, incumbent_scores = keep_best(state.paths, scores, state.incumbent, state.incumbent_scores)
    # The incumbent goes last, as one more ant.
    paths = jnp.vstack([state.paths, incumbent])
    cost = penalised(with_incumbent(scores, incumbent_scores), settings["penalty"])
    incumbent_cost = cost[-1]
    has_reward = state.reward > 0
    reward = jnp.where(has_reward | jnp.isinf(incumbent_cost), state.reward, incumbent_cost)

    deposits = rule(scores, settings)
    amounts = jnp.append(deposits.ants, deposits.incumbent) * reward / cost
    if deposits.only_ant is not None:
        paths = paths[deposits.only_ant][None]
        amounts = amounts[deposits.only_ant][None]

    pheromone = jnp.where(has_reward, state.pheromone, deposits.initial)
    pheromone = settings["rho"] * pheromone
    variable = np.arange(state.space.variables)
    pheromone = pheromone.at[paths, variable].add(amounts[:, None])
    if "p_best" in settings:
        least, most = _max_min_bounds(state.space, reward, incumbent_cost, settings)
        pheromone = jnp.clip(pheromone, least, most)
    return State(state.space, pheromone, state.paths, incumbent, incumbent_scores, reward)


def _choice_counts(space: Space, settings: Settings) -> np.ndarray:
    if isinstance(space, Choices):
        return np.array(space.counts)
    return np.full(space.variables, settings["steps"])


def _roulette(draws: jax.Array, probabilities: jax.Array) -> jax.Array:
    """A choice for each of (population, variables) uniform draws, by the (choices, variables) probabilities."""
    edges = jnp.cumsum(probabilities, axis=0)
    draws *= edges[-1]

    def count_edge(passed: jax.Array, edge: jax.Array) -> tuple[jax.Array, None]:
        return passed + (edge <= draws), None

    zeros = jnp.zeros(draws.shape, jnp.int32)
    passed, _ = jax.lax.scan(count_edge, zeros, edges[:-1], unroll=_UNROLLED_CHOICES)
    return passed


def _max_min_bounds(
    space: Space, reward: jax.Array, incumbent_cost: jax.Array, settings: Settings
) -> tuple[jax.Array, jax.Array]:
    """The least and the most pheromone on a choice.

    The most is the level that the incumbent's deposit would tend to. With that on its path, and the least on every
    other choice, an ant builds that path with probability `p_best`.
    """
    evaporation = 1 - settings["rho"]
    most = reward / (evaporation * incumbent_cost)
    p_each = settings["p_best"] ** (1 / space.variables)
    other_choices = np.maximum(_choice_counts(space, settings) - 1, 1).astype(np.float32)
    least = most * (1 - p_each) / (other_choices * p_each)
    return least, most


def _every_ant(scores: Scores, settings: Settings) -> Deposits:
    size = len(scores.cost)
    return Deposits(jnp.ones_like(scores.cost), incumbent=0.0, initial=float(size))


def _elitist(scores: Scores, settings: Settings) -> Deposits:
    sigma = settings["sigma"]
    total = len(scores.cost) + sigma
    evaporation = 1 - settings["rho"]
    return Deposits(jnp.ones_like(scores.cost), incumbent=sigma, initial=total / evaporation)


def _ranked(scores: Scores, settings: Settings) -> Deposits:
    sigma = settings["sigma"]
    rank = jnp.arange(1, len(scores.cost) + 1)
    by_rank = jnp.maximum(sigma - rank, 0)
    weights = jnp.zeros_like(scores.cost).at[ranking(scores)].set(by_rank)
    total = weights.sum() + sigma
    evaporation = 1 - settings["rho"]
    return Deposits(weights, incumbent=sigma, initial=total / evaporation)


def _iteration_best(scores: Scores, settings: Settings) -> Deposits:
    evaporation = 1 - settings["rho"]
    return Deposits(jnp.ones_like(scores.cost), incumbent=0.0, initial=1 / evaporation, only_ant=best_index(scores))


def _system(name: str, summary: str, rule: DepositRule, **own: Setting) -> Algorithm:
    settings = {
        "population": Setting(200, 1, help="Ants in each iteration"),
        "alpha": Setting(1.0, 0, 100, "Power of pheromone in an ant's choice"),
        "beta": Setting(0.0, 0, 100, "Power of the heuristic, which favours smaller and shallower choices"),
        "rho": Setting(0.95, 0, 0.9999, "Share of pheromone that survives an iteration"),
        **own,
        "steps": Setting(40, 2, 4096, "Choices for each real variable"),
        "penalty": PENALTY,
    }
    return Algorithm(init, ask, partial(tell, rule), settings, name, summary)


ANT_SYSTEM = _system("ant-system", "Ant system: every ant lays pheromone", _every_ant)
ELITIST = _system(
    "elitist-ants",
    "Ant system in which the best design so far lays more",
    _elitist,
    sigma=Setting(10.0, 0, 1e6, "Ants' worth of pheromone that the best so far lays"),
)
RANKED = _system(
    "ranked-ants",
    "Ant system in which only the leading ants lay pheromone, by rank",
    _ranked,
    sigma=Setting(10.0, 1, 1e6, "Weight of the best so far; the ant of rank r has sigma - r"),
)
MAX_MIN = _system(
    "max-min-ants",
    "Ant system in which each iteration's best lays pheromone, kept between bounds",
    _iteration_best,
    p_best=Setting(0.2, 1e-9, 1, "Chance that a converged colony's ant builds the best design"),
)
