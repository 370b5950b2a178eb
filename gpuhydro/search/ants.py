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
from gpuhydro.search.fitness import penalised
from gpuhydro.search.settings import PENALTY, Setting, Settings

_TRACE = 1e-30  # keeps a logarithm finite once pheromone has all evaporated


class State(NamedTuple):
    space: Space
    pheromone: jax.Array
    """(choices, variables)"""
    paths: jax.Array
    """(population, variables) the choices that the ants last made."""
    best_path: jax.Array
    best: Scores
    reward: jax.Array
    """The first finite cost, or 0 until there is one. It keeps amounts of pheromone near 1."""


class Shares(NamedTuple):
    """How many times reward / cost is laid by each ant and by the best so far, and at the start."""

    ants: jax.Array
    best: jax.Array | float
    start: jax.Array | float
    only: jax.Array | None = None
    """The one ant that lays any, where the others need not be visited."""


def _counts(space: Space, settings: Settings) -> np.ndarray:
    return np.array(space.counts if isinstance(space, Choices) else [settings["steps"]] * space.variables)


def init(key: jax.Array, space: Space, settings: Settings) -> State:
    pheromone = jnp.ones((_counts(space, settings).max(), space.variables), jnp.float32)
    paths = jnp.zeros((settings["population"], space.variables), jnp.int32)
    return State(space, pheromone, paths, paths[0], Scores(jnp.float32(jnp.inf), jnp.float32(jnp.inf)), jnp.float32(0))


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[jax.Array, State]:
    counts = _counts(state.space, settings)
    choice = np.arange(counts.max(), dtype=np.float32)[:, None]
    # The heuristic is 1 / (1 + choice): earlier choices are the smaller or shallower ones, and so the cheaper.
    appeal = settings["alpha"] * jnp.log(state.pheromone + _TRACE) - settings["beta"] * np.log1p(choice)
    edges = jnp.cumsum(jax.nn.softmax(appeal, axis=0, where=choice < counts), axis=0)
    draws = random.uniform(key, state.paths.shape) * edges[-1]
    passed = jax.lax.scan(lambda n, edge: (n + (edge <= draws), None), 0 * state.paths, edges[:-1], unroll=40)[0]
    paths = jnp.minimum(passed, counts.astype(np.int32) - 1)
    candidates = paths if isinstance(state.space, Choices) else state.space.from_unit(paths / (settings["steps"] - 1))
    return candidates, state._replace(paths=paths)


def tell(
    shares: Callable[[Scores, Settings], Shares],
    key: jax.Array,
    state: State,
    candidates: jax.Array,
    scores: Scores,
    settings: Settings,
) -> State:
    best_path, best = keep_best(state.paths, scores, state.best_path, state.best)
    # The best so far goes last, as one more ant.
    cost = penalised(
        Scores(jnp.append(scores.cost, best.cost), jnp.append(scores.violation, best.violation)), settings["penalty"]
    )
    begun = state.reward > 0
    reward = jnp.where(begun | jnp.isinf(cost[-1]), state.reward, cost[-1])
    share = shares(scores, settings)
    amounts = jnp.append(share.ants, share.best) * reward / cost
    pheromone = settings["rho"] * jnp.where(begun, state.pheromone, share.start)
    paths = jnp.vstack([state.paths, best_path])
    if share.only is not None:
        paths, amounts = paths[share.only][None], amounts[share.only][None]
    pheromone = pheromone.at[paths, np.arange(best_path.size)].add(amounts[:, None])
    if "p_best" in settings:
        most = reward / ((1 - settings["rho"]) * cost[-1])
        each = settings["p_best"] ** (1 / best_path.size)
        others = np.maximum(_counts(state.space, settings) - 1, 1).astype(np.float32)
        pheromone = jnp.clip(pheromone, most * (1 - each) / (others * each), most)
    return State(state.space, pheromone, state.paths, best_path, best, reward)


def _every_ant(scores: Scores, settings: Settings) -> Shares:
    return Shares(jnp.ones_like(scores.cost), 0.0, float(len(scores.cost)))


def _elitist(scores: Scores, settings: Settings) -> Shares:
    sigma = settings["sigma"]
    return Shares(jnp.ones_like(scores.cost), sigma, (len(scores.cost) + sigma) / (1 - settings["rho"]))


def _ranked(scores: Scores, settings: Settings) -> Shares:
    sigma, size = settings["sigma"], len(scores.cost)
    weights = jnp.zeros_like(scores.cost).at[ranking(scores)].set(jnp.maximum(sigma - jnp.arange(1, size + 1), 0))
    return Shares(weights, sigma, (weights.sum() + sigma) / (1 - settings["rho"]))


def _iteration_best(scores: Scores, settings: Settings) -> Shares:
    return Shares(jnp.ones_like(scores.cost), 0.0, 1 / (1 - settings["rho"]), best_index(scores))


def _system(name: str, summary: str, shares: Callable[[Scores, Settings], Shares], **own: Setting) -> Algorithm:
    settings = {
        "population": Setting(200, 1, help="Ants in each iteration"),
        "alpha": Setting(1.0, 0, 100, "Power of pheromone in an ant's choice"),
        "beta": Setting(0.0, 0, 100, "Power of the heuristic, which favours smaller and shallower choices"),
        "rho": Setting(0.95, 0, 0.9999, "Share of pheromone that survives an iteration"),
        **own,
        "steps": Setting(40, 2, 4096, "Choices for each real variable"),
        "penalty": PENALTY,
    }
    return Algorithm(init, ask, partial(tell, shares), settings, name, summary)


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
