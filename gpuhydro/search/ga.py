"""The simple binary genetic algorithm, as Afshar and Sotoodeh used it for sewers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.scores import Scores, best_index
from gpuhydro.core.spaces import Space
from gpuhydro.search.algorithm import PENALTY, Algorithm, Setting, Settings
from gpuhydro.search.binary import BITS, bit_counts, decode
from gpuhydro.search.fitness import penalised


class State(NamedTuple):
    space: Space
    genes: jax.Array
    """(population, variables) whole numbers. Their bits, most significant first, make up the chromosome."""


def init(key: jax.Array, space: Space, settings: Settings) -> State:
    shape = (settings["population"], space.variables)
    return State(space, jax.random.randint(key, shape, 0, 1 << bit_counts(space, settings), jnp.int32))


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[jax.Array, State]:
    return decode(state.space, state.genes, settings), state


def tell(key: jax.Array, state: State, candidates: jax.Array, scores: Scores, settings: Settings) -> State:
    size, pairs = len(state.genes), len(state.genes) // 2
    bits = bit_counts(state.space, settings)
    ends, length = np.cumsum(bits, dtype=np.int32), int(bits.sum())
    parent_key, key = jax.random.split(key)
    cross, cut, *mutation = jax.random.uniform(key, (6, pairs, 1), jnp.float32)

    weights = scaled_fitness(penalised(scores, settings["penalty"]), settings["scaling"])
    mother, father = state.genes[jax.random.choice(parent_key, size, (2, pairs), p=weights)]
    cut = jnp.where(cross < settings["crossover"], 1 + (cut * (length - 1)).astype(jnp.int32), length)
    swapped = (mother ^ father) & ((1 << jnp.clip(ends - cut, 0, bits)) - 1)
    children = jnp.concatenate([mother ^ swapped, father ^ swapped])

    mutate, place = jnp.concatenate(mutation[:2]), jnp.concatenate(mutation[2:])
    shift = ends - 1 - (place * length).astype(jnp.int32)
    flip = (mutate < settings["mutation"]) & (shift >= 0) & (shift < bits)
    children ^= flip.astype(jnp.int32) << jnp.clip(shift, 0, bits)
    return State(state.space, jnp.concatenate([state.genes[best_index(scores)][None], children])[:size])


def scaled_fitness(cost: jax.Array, scaling: jax.Array) -> jax.Array:
    """Goldberg's linear scaling of 1 / cost: the mean gets 1 and the best `scaling`, unless some would go below 0."""
    fitness = jnp.where(jnp.isfinite(cost), cost.min() / cost, 0)
    mean = fitness.mean()
    slope = jnp.minimum((scaling - 1) / (fitness.max() - mean), 1 / (mean - fitness.min()))
    varied = (fitness.max() > mean) & (mean > fitness.min())
    return jnp.where(varied, jnp.maximum(1 + slope * (fitness - mean), 0), 1)


ALGORITHM = Algorithm(
    init,
    ask,
    tell,
    {
        "population": Setting(100, 2, help="Chromosomes, of which the best is kept"),
        "crossover": Setting(0.85, 0, 1, "Chance that two parents are crossed at one point"),
        "mutation": Setting(0.5, 0, 1, "Chance that a child has one bit flipped"),
        "scaling": Setting(2.0, 1, help="Children of the fittest, over those of an average member"),
        "bits": BITS,
        "penalty": PENALTY,
    },
    name="ga",
    summary="Binary genetic algorithm with roulette selection (Afshar and Sotoodeh)",
)
