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
    code_counts = 1 << bit_counts(space, settings)
    return State(space, jax.random.randint(key, shape, 0, code_counts, jnp.int32))


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[jax.Array, State]:
    return decode(state.space, state.genes, settings), state


def tell(key: jax.Array, state: State, candidates: jax.Array, scores: Scores, settings: Settings) -> State:
    size = len(state.genes)
    bits = bit_counts(state.space, settings)
    length = int(bits.sum())
    # Row 0 is the elite. Rows 1 and 2 are twins, who share their parents and their cut, and so on.
    row = np.arange(size)
    is_child = row > 0
    pair = (row + 1) // 2
    twin = np.where(row % 2, row + 1, row - is_child)

    draws = random.uniform(key, (5, size + 1))  # the last row's twin may be one past the end
    crossover_draw, cut_draw = draws[:2, pair]
    mutation_draw, flip_draw = draws[2:4, :size]
    parent_draw = draws[4]

    cost = penalised(scores, settings["penalty"])
    parents = roulette(scaled_fitness(cost, settings["scaling"]), parent_draw)
    elite = best_index(scores)
    head_parent = jnp.where(is_child, take(parents, row), elite)
    tail_parent = jnp.where(is_child, take(parents, twin), elite)

    # A cut or a flip at `length` is past the last bit, and so changes nothing.
    crossed = crossover_draw < settings["crossover"]
    cut = 1 + (cut_draw * (length - 1)).astype(jnp.int32)
    cut = jnp.where(crossed, cut, length)
    children = _cross(take(state.genes, head_parent), take(state.genes, tail_parent), cut, bits)

    mutated = is_child & (mutation_draw < settings["mutation"])
    place = (flip_draw * length).astype(jnp.int32)
    place = jnp.where(mutated, place, length)
    return State(state.space, _flip(children, place, bits))


def _cross(heads: jax.Array, tails: jax.Array, cut: jax.Array, bits: np.ndarray) -> jax.Array:
    """Chromosomes with the bits of `heads` before each one's `cut`, and those of `tails` from there on."""
    ends = np.cumsum(bits, dtype=np.int32)
    bits_after_cut = jnp.clip(ends - cut[:, None], 0, bits)
    tail_mask = (1 << bits_after_cut) - 1
    differing = heads ^ tails
    return heads ^ (differing & tail_mask)


def _flip(genes: jax.Array, place: jax.Array, bits: np.ndarray) -> jax.Array:
    """Flip the bit at each chromosome's `place`."""
    last_places = np.cumsum(bits, dtype=np.int32) - 1
    shift = last_places - place[:, None]
    in_gene = (shift >= 0) & (shift < bits)
    return genes ^ jnp.where(in_gene, 1 << shift, 0)


def roulette(weights: jax.Array, draws: jax.Array) -> jax.Array:
    """A position for each uniform draw, with a probability in proportion to its weight."""
    edges = jnp.cumsum(weights)
    positions = jnp.searchsorted(edges, draws * edges[-1], "right")
    return jnp.minimum(positions, len(weights) - 1)


def scaled_fitness(cost: jax.Array, scaling: jax.Array) -> jax.Array:
    """Goldberg's linear scaling of 1 / cost: the mean gets 1 and the best `scaling`, unless some would go below 0."""
    fitness = jnp.where(jnp.isfinite(cost), cost.min() / cost, 0)
    mean = fitness.mean()
    best = fitness.max()
    worst = fitness.min()
    wanted_slope = (scaling - 1) / (best - mean)
    steepest_slope = 1 / (mean - worst)
    slope = jnp.minimum(wanted_slope, steepest_slope)
    scaled = jnp.maximum(1 + slope * (fitness - mean), 0)
    varied = (best > mean) & (mean > worst)
    return jnp.where(varied, scaled, 1)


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
