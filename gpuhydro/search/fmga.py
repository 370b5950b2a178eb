"""The fast messy genetic algorithm of Goldberg, Deb, Kargupta and Harik (1993).

An era of order k starts from random strings that lack only k loci, filters them down to building blocks of k genes,
and then juxtaposes those by cut and splice. The strings and their operators are in `messy`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core import random
from gpuhydro.core.scores import Scores
from gpuhydro.core.spaces import Space
from gpuhydro.search import messy
from gpuhydro.search.algorithm import Algorithm
from gpuhydro.search.binary import BITS, bit_counts, decode
from gpuhydro.search.fitness import penalised, with_incumbent
from gpuhydro.search.settings import PENALTY, Setting, Settings

_FILTERING = -1


class State(NamedTuple):
    space: Space
    strings: messy.Strings
    template: jax.Array
    """(loci,) the bits for the loci that a string leaves out."""
    incumbent: jax.Array
    """(loci,) the best bits so far, which the next era takes as its template."""
    incumbent_scores: Scores
    order: jax.Array
    """The genes in a building block of this era."""
    juxtaposed: jax.Array
    """Generations of this era since filtering ended, or `_FILTERING` until it does."""


def init(key: jax.Array, space: Space, settings: Settings) -> State:
    loci = int(bit_counts(space, settings).sum())
    template_key, string_key = jax.random.split(key)
    template = jax.random.randint(template_key, (loci,), 0, 2)
    order = jnp.int32(1)
    strings = messy.random_strings(string_key, settings["population"], loci, order)
    unscored = jnp.float32(jnp.inf)
    return State(space, strings, template, template, Scores(unscored, unscored), order, jnp.int32(_FILTERING))


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[jax.Array, State]:
    bits = messy.express(state.strings, state.template)
    codes = _pack(bits, bit_counts(state.space, settings))
    if settings["gray"]:
        codes = _from_gray(codes)
    return decode(state.space, codes, settings), state


def tell(key: jax.Array, state: State, candidates: jax.Array, scores: Scores, settings: Settings) -> State:
    # The incumbent goes last. So a tie goes to a newcomer, and the template can drift across a plateau.
    scores = with_incumbent(scores, state.incumbent_scores)
    cost = penalised(scores, settings["penalty"])
    state = _update_incumbent(state, scores, cost.argmin())
    strings = state.strings
    selection_key, operator_key = random.keys(key, 0, 2)

    def filter_blocks() -> State:
        winners = messy.select(selection_key, strings, cost, settings["selections"], settings["threshold"])
        length = strings.length[0]  # of every string, while they are filtered
        shorter = (length * settings["keep"]).astype(jnp.int32)
        shorter = jnp.minimum(shorter, length - 1)
        shorter = jnp.maximum(shorter, state.order)
        return state._replace(strings=messy.delete(operator_key, winners, shorter))

    def juxtapose() -> State:
        winners = messy.select(selection_key, strings, cost, rounds=1, threshold=None)
        children = messy.cut_and_splice(operator_key, winners, settings)
        return state._replace(strings=children, juxtaposed=state.juxtaposed + 1)

    def start_era() -> State:
        order = state.order % settings["order"] + 1
        new_strings = messy.random_strings(operator_key, len(strings.genes), strings.loci, order)
        return state._replace(
            strings=new_strings, template=state.incumbent, order=order, juxtaposed=jnp.int32(_FILTERING)
        )

    juxtaposing = state.juxtaposed != _FILTERING
    filtered = juxtaposing | (strings.length[0] <= state.order)
    era_ended = state.juxtaposed + 1 >= settings["generations"]
    phase = jnp.where(filtered, 1 + era_ended, 0)
    return jax.lax.switch(phase, [filter_blocks, juxtapose, start_era])


def _pack(bits: jax.Array, counts: np.ndarray) -> jax.Array:
    """(population, variables) whole numbers from (population, loci) bits, with each one's most significant first."""
    variable = np.repeat(np.arange(counts.size), counts)
    last_locus = np.cumsum(counts)[variable] - 1
    shift = (last_locus - np.arange(variable.size)).astype(np.int32)
    codes = jnp.zeros((len(bits), counts.size), jnp.int32)
    return codes.at[:, variable].add(bits << shift)


def _from_gray(codes: jax.Array) -> jax.Array:
    """Each binary digit is the parity of the Gray digits down to it. Five doublings cover 32 bits."""
    for shift in (1, 2, 4, 8, 16):
        codes ^= codes >> shift
    return codes


def _update_incumbent(state: State, scores: Scores, best: jax.Array) -> State:
    """`best` is a position in `scores`, whose last row is the incumbent's."""
    size = len(state.strings.genes)
    row = best % size
    string = jax.tree.map(lambda part: part[row, None], state.strings)
    bits = messy.express(string, state.template)[0]
    incumbent = jnp.where(best < size, bits, state.incumbent)
    incumbent_scores = Scores(scores.cost[best], scores.violation[best])
    return state._replace(incumbent=incumbent, incumbent_scores=incumbent_scores)


ALGORITHM = Algorithm(
    init,
    ask,
    tell,
    {
        "population": Setting(80, 2, 20_000, "Strings"),
        "cut": Setting(0.006, 0, 1, "Chance of a cut between any two neighbouring genes"),
        "splice": Setting(0.65, 0, 1, "Chance that a string's head is joined to its mate's tail"),
        "mutation": Setting(0.05, 0, 1, "Chance that a gene's bit is flipped"),
        "order": Setting(4, 1, help="Genes in the building blocks of the last era, after which eras start again at 1"),
        "keep": Setting(0.5, 0, 1, "Share of a string that each deletion leaves"),
        "selections": Setting(1, 1, 100, "Rounds of tournaments before each deletion"),
        "threshold": Setting(
            0.5, 0, 10, "Standard deviations above chance in the loci that rivals share, in filtering"
        ),
        "generations": Setting(8.0, 1, help="Generations of cut and splice in an era"),
        "gray": Setting(1, 0, 1, "1 for Gray code, in which neighbours differ by one bit; 0 for plain binary"),
        "bits": BITS,
        "penalty": PENALTY,
    },
    name="fmga",
    summary="Fast messy genetic algorithm (Goldberg, Deb, Kargupta and Harik)",
)
