"""A real-coded genetic algorithm, as Tabesh, Azadi and Rouzbahani used one for chlorine.

Their paper names no operators. These are the usual ones: binary tournaments, one elite, blend crossover
(Eshelman and Schaffer 1993), and a fresh uniform value for a mutated gene.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from gpuhydro.core import random
from gpuhydro.core.scores import Scores, ranking
from gpuhydro.core.spaces import Space
from gpuhydro.search.algorithm import Algorithm
from gpuhydro.search.settings import Setting, Settings


class State(NamedTuple):
    space: Space
    genes: jax.Array
    """(population, variables) in the unit cube."""


def init(key: jax.Array, space: Space, settings: Settings) -> State:
    return State(space, random.uniform(key, (settings["population"], space.variables)))


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[jax.Array, State]:
    return state.space.from_unit(state.genes), state


def tell(key: jax.Array, state: State, candidates: jax.Array, scores: Scores, settings: Settings) -> State:
    size, variables = state.genes.shape
    ranked = state.genes[ranking(scores)]
    child_key, gene_key = random.keys(key, 0, 2)
    child_draws = random.uniform(child_key, (5, size - 1))
    blend_draw, mutation_draw, new_genes = random.uniform(gene_key, (3, size - 1, variables))

    # Each child has two tournaments, and the winner of each is the entrant of lower rank.
    winners = jnp.minimum(child_draws[:2], child_draws[2:4])
    mother, father = ranked[(winners * size).astype(jnp.int32)]

    overshoot = settings["blend"]
    weight = (1 + 2 * overshoot) * blend_draw - overshoot
    blended = mother + weight * (father - mother)
    crossed = child_draws[4, :, None] < settings["crossover"]
    children = jnp.where(crossed, blended, mother)

    mutated = mutation_draw < settings["mutation"]
    children = jnp.where(mutated, new_genes, children)
    children = jnp.clip(children, 0, 1)
    elite = ranked[0]
    return State(state.space, jnp.vstack([elite, children]))


ALGORITHM = Algorithm(
    init,
    ask,
    tell,
    {
        "population": Setting(50, 2, help="Chromosomes, of which the best is kept"),
        "crossover": Setting(0.7, 0, 1, "Chance that a child is a blend of two parents"),
        "mutation": Setting(0.002, 0, 1, "Chance that a gene is drawn afresh"),
        "blend": Setting(0.5, 0, 2, "How far beyond its parents a gene may fall, as a share of their distance"),
    },
    name="real-ga",
    summary="Real-coded genetic algorithm (Tabesh, Azadi and Rouzbahani)",
)
