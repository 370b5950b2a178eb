"""The simple binary genetic algorithm, as Afshar and Sotoodeh used it for sewers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core import random
from gpuhydro.core.rows import take
from gpuhydro.core.scores import Scores, best_index
from gpuhydro.core.spaces import Space
from gpuhydro.search.algorithm import Algorithm
from gpuhydro.search.binary import BITS, bit_counts, decode
from gpuhydro.search.fitness import penalised
from gpuhydro.search.settings import PENALTY, Setting, Settings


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
    size, bits = len(state.genes), bit_counts(state.space, settings)
    ends, length = np.cumsum(bits, dtype=np.int32), int(bits.sum())
    # Row 0 is the elite. Rows 1 and 2 are twins, who share their parents and their cut, and so on.
    row = np.arange(size)
    draws = random.uniform(key, (5, size + 1))
    (cross, cut), (mutate, place) = draws[:2, (row + 1) // 2], draws[2:4, :size]

    parents = roulette(scaled_fitness(penalised(scores, settings["penalty"]), settings["scaling"]), draws[4])
    own, mate = (jnp.where(row > 0, take(parents, at), best_index(scores)) for at in (row, abs((row - 1 ^ 1) + 1)))
    cut = jnp.where(cross < settings["crossover"], 1 + (cut * (length - 1)).astype(jnp.int32), length)
    place = jnp.where((row > 0) & (mutate < settings["mutation"]), (place * length).astype(jnp.int32), length)

    own, mate = take(state.genes, own), take(state.genes, mate)
    children = own ^ (own ^ mate) & (1 << jnp.clip(ends - cut[:, None], 0, bits)) - 1
    shift = ends - 1 - place[:, None]
    return State(state.space, children ^ jnp.where((shift >= 0) & (shift < bits), 1 << shift, 0))


def roulette(weights: jax.Array, draws: jax.Array) -> jax.Array:
    """A position for each uniform draw, with a chance in proportion to its weight."""
    edges = jnp.cumsum(weights)
    return jnp.minimum(jnp.searchsorted(edges, draws * edges[-1], "right"), len(weights) - 1)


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
