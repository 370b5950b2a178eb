"""The fast messy genetic algorithm of Goldberg, Deb, Kargupta and Harik (1993).

A string is a list of genes, each a locus and a bit. It may name a locus twice, and then the first gene wins; a
competitive template fills the loci that it leaves out. An era of order k starts from random strings that lack
only k loci, filters them down to building blocks of k genes, and then juxtaposes those by cut and splice.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core import random
from gpuhydro.core.rows import greatest, take
from gpuhydro.core.scores import Scores
from gpuhydro.core.spaces import Space
from gpuhydro.search.algorithm import Algorithm
from gpuhydro.search.binary import BITS, bit_counts, decode
from gpuhydro.search.fitness import penalised
from gpuhydro.search.settings import PENALTY, Setting, Settings


class Strings(NamedTuple):
    genes: jax.Array
    """(population, twice the loci) each 2 x locus + bit. Those past a string's length are padding."""
    length: jax.Array


class State(NamedTuple):
    space: Space
    strings: Strings
    template: jax.Array
    best: jax.Array
    """(loci,) the best bits so far, which the next era takes as its template."""
    best_scores: Scores
    order: jax.Array
    juxtaposed: jax.Array
    """Generations of this era since filtering ended, or -1 until it does."""


def init(key: jax.Array, space: Space, settings: Settings) -> State:
    loci, (first, second) = int(bit_counts(space, settings).sum()), jax.random.split(key)
    template, order, unscored = jax.random.randint(first, (loci,), 0, 2), jnp.int32(1), jnp.float32(jnp.inf)
    strings = random_strings(second, settings["population"], loci, order)
    return State(space, strings, template, template, Scores(unscored, unscored), order, jnp.int32(-1))


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[jax.Array, State]:
    counts = bit_counts(state.space, settings)
    variable = np.repeat(np.arange(counts.size), counts)
    shift = (np.cumsum(counts)[variable] - 1 - np.arange(variable.size)).astype(np.int32)
    bits = express(state.strings, state.template)
    codes = jnp.zeros((len(bits), counts.size), jnp.int32).at[:, variable].add(bits << shift)
    for jump in (1, 2, 4, 8, 16) if settings["gray"] else ():
        codes ^= codes >> jump
    return decode(state.space, codes, settings), state


def tell(key: jax.Array, state: State, candidates: jax.Array, scores: Scores, settings: Settings) -> State:
    strings, (size, width) = state.strings, state.strings.genes.shape
    # The best so far goes last. So a tie goes to a newcomer, and the template can drift across a plateau.
    scores = jax.tree.map(jnp.append, Scores(scores.cost, scores.violation), state.best_scores)
    cost = penalised(scores, settings["penalty"])
    at = cost.argmin()
    bits = express(jax.tree.map(lambda part: part[at % size, None], strings), state.template)[0]
    best, best_scores = jnp.where(at < size, bits, state.best), jax.tree.map(lambda part: part[at], scores)
    state = state._replace(best=best, best_scores=best_scores)
    select_key, key = random.keys(key, 0, 2)

    def filtering() -> State:
        chosen = select(select_key, strings, cost, settings["selections"], settings["threshold"])
        length = jnp.minimum((strings.length[0] * settings["keep"]).astype(jnp.int32), strings.length[0] - 1)
        return state._replace(strings=delete(key, chosen, jnp.maximum(length, state.order)))

    def juxtaposing() -> State:
        chosen = select(select_key, strings, cost, 1, None)
        return state._replace(strings=cut_and_splice(key, chosen, settings), juxtaposed=state.juxtaposed + 1)

    def next_era() -> State:
        order = state.order % settings["order"] + 1
        return State(
            state.space, random_strings(key, size, width // 2, order), best, best, best_scores, order, jnp.int32(-1)
        )

    filtered = (state.juxtaposed >= 0) | (strings.length[0] <= state.order)
    ended = state.juxtaposed + 1 >= settings["generations"]
    return jax.lax.switch(jnp.where(filtered, 1 + ended, 0), [filtering, juxtaposing, next_era])


def random_strings(key: jax.Array, size: int, loci: int, order: jax.Array) -> Strings:
    """Each has all but `order` of the loci, once each and in a random order."""
    first, second = random.keys(key, 0, 2)
    genes = random.shuffle(first, 2 * jnp.arange(loci) + (random.uniform(second, (size, loci)) < 0.5), 2 * loci)
    return Strings(jnp.tile(genes, 2), jnp.full(size, jnp.maximum(loci - order, 1)))


def _first_genes(strings: Strings) -> jax.Array:
    """(population, loci) 2 x the place of the first gene for each locus + its bit, or -1 if there is none."""
    size, width = strings.genes.shape
    place, none = jnp.arange(width), 2 * width
    marks = jnp.where(place < strings.length[:, None], 2 * place + (strings.genes & 1), none)
    cells = np.arange(size)[:, None] * (width // 2) + (strings.genes >> 1)
    first = (
        jnp.full(size * width // 2, none).at[cells].min(marks, mode="promise_in_bounds", wrap_negative_indices=False)
    )
    return jnp.where(first == none, -1, first).reshape(size, -1)


def express(strings: Strings, template: jax.Array) -> jax.Array:
    """(population, loci) the bits that each string stands for."""
    first = _first_genes(strings)
    return jnp.where(first < 0, template, first & 1)


def select(key: jax.Array, strings: Strings, cost: jax.Array, rounds: int, threshold: jax.Array | None) -> Strings:
    """Binary tournaments, only between strings that share more loci than random ones of their lengths would.

    `threshold` adds that many standard deviations to the number that they must share.
    """
    named = (_first_genes(strings) >= 0).astype(jnp.float32)
    size, loci = named.shape
    one, other = named.sum(1)[:, None], named.sum(1)
    needed = one * other / loci
    if threshold is not None:
        needed += threshold * jnp.sqrt(one * (loci - one) * other * (loci - other) / max(loci - 1, 1)) / loci
    alike = jnp.matmul(named, named.T, precision="highest") >= needed - 1e-3

    def tournament(members: jax.Array, key: jax.Array) -> tuple[jax.Array, None]:
        # Each string meets whichever of those like it draws the greatest number, whose last digits say which it is.
        allowed = take(take(alike, members).T, members) & ~np.eye(size, dtype=bool)
        draws = (random.uniform(key, (size, size)) * (2**30 // size)).astype(jnp.int32) + 1
        best = greatest(jnp.where(allowed, draws * size + np.arange(size)[:, None], 0))
        rival = jnp.where(best > 0, members[best % size], members)
        return jnp.where(cost[rival] < cost[members], rival, members), None

    winners = jax.lax.scan(tournament, jnp.arange(size), random.keys(key, 0, rounds))[0]
    return Strings(strings.genes[winners], strings.length[winners])


def delete(key: jax.Array, strings: Strings, length: jax.Array) -> Strings:
    """Keep `length` genes of each string, at random. No string is longer than the number of loci."""
    loci = strings.genes.shape[1] // 2
    genes = random.shuffle(key, strings.genes[:, :loci], 2 * loci, last=jnp.arange(loci) >= strings.length[:, None])
    return Strings(jnp.tile(genes, 2), jnp.minimum(strings.length, length))


def cut_and_splice(key: jax.Array, strings: Strings, settings: Settings) -> Strings:
    """Each string may be cut. Its head is then spliced to its mate's tail, or else one of its pieces goes on alone."""
    (size, width), length = strings.genes.shape, strings.length
    pair_key, draw_key, flip_key = random.keys(key, 0, 3)
    shuffled = random.shuffle(pair_key, jnp.arange(size), size)
    mate = jnp.zeros_like(shuffled).at[shuffled].set(shuffled[np.minimum(np.arange(size) ^ 1, size - 1)])
    cut, where, splice, side = random.uniform(draw_key, (4, size))
    cut, point = cut < settings["cut"] * (length - 1), 1 + (where * (length - 1)).astype(jnp.int32)
    head_end, tail_start = jnp.where(cut, point, length), jnp.where(cut, point, 0)

    spliced = splice < settings["splice"]
    own_tail = ~spliced & cut & (side < 0.5)
    head, donor = jnp.where(own_tail, 0, head_end), jnp.where(spliced, mate, jnp.arange(size))
    tail = jnp.where(spliced | own_tail, (length - tail_start)[donor], 0)
    place = jnp.arange(width)
    from_tail = jnp.clip(place - head[:, None] + tail_start[donor, None], 0, width - 1)
    genes = jnp.where(
        place < head[:, None], strings.genes, take(strings.genes.ravel(), width * donor[:, None] + from_tail)
    )
    flips = random.uniform(flip_key, genes.shape) < settings["mutation"]
    return Strings(genes ^ flips, jnp.minimum(head + tail, width))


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
