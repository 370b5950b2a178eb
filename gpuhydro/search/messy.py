"""The strings of the messy genetic algorithm, and the operators on them.

A string is a list of genes, each a locus and a bit. It may name a locus twice, and then the first gene wins; a
competitive template fills the loci that it leaves out.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core import random
from gpuhydro.core.rows import greatest, take
from gpuhydro.search.settings import Settings

_ROUNDING_MARGIN = 1e-3  # so that strings that share exactly the loci needed do compete
_TICKETS = 2**30  # a tournament's tickets stay near or below this, and so fit in an int32


class Strings(NamedTuple):
    genes: jax.Array
    """(population, twice the loci) each 2 x locus + bit. Those past a string's length are padding."""
    length: jax.Array
    """(population,)"""

    @property
    def loci(self) -> int:
        return self.genes.shape[1] // 2


def random_strings(key: jax.Array, size: int, loci: int, order: jax.Array) -> Strings:
    """Each has all but `order` of the loci, once each and in a random order."""
    shuffle_key, bit_key = random.keys(key, 0, 2)
    bits = random.uniform(bit_key, (size, loci)) < 0.5
    genes = 2 * jnp.arange(loci) + bits
    genes = random.shuffle(shuffle_key, genes, 2 * loci)
    length = jnp.maximum(loci - order, 1)
    return Strings(jnp.tile(genes, 2), jnp.full(size, length))


def express(strings: Strings, template: jax.Array) -> jax.Array:
    """(population, loci) the bits that each string stands for."""
    chex.assert_shape(template, (strings.loci,))
    first = _first_genes(strings)
    return jnp.where(first < 0, template, first & 1)


def _first_genes(strings: Strings) -> jax.Array:
    """(population, loci) 2 x the place of the first gene for each locus + its bit, or -1 if there is none."""
    size, width = strings.genes.shape
    locus = strings.genes >> 1
    bit = strings.genes & 1
    place = jnp.arange(width)
    absent = 2 * width  # above the mark of any gene
    in_string = place < strings.length[:, None]
    marks = jnp.where(in_string, 2 * place + bit, absent)

    row_starts = np.arange(size)[:, None] * strings.loci
    first = jnp.full(size * strings.loci, absent)
    first = first.at[row_starts + locus].min(marks, mode="promise_in_bounds", wrap_negative_indices=False)
    first = jnp.where(first == absent, -1, first)
    return first.reshape(size, strings.loci)


def select(key: jax.Array, strings: Strings, cost: jax.Array, rounds: int, threshold: jax.Array | None) -> Strings:
    """Binary tournaments, only between strings that share more loci than random ones of their lengths would.

    `threshold` adds that many standard deviations to the number that they must share.
    """
    size = len(strings.genes)
    comparable = _comparable(strings, threshold)

    def tournament(members: jax.Array, key: jax.Array) -> tuple[jax.Array, None]:
        allowed = take(take(comparable, members).T, members)
        allowed &= ~np.eye(size, dtype=bool)
        # Each string meets the allowed one with the greatest ticket. A ticket's remainder says whose it is.
        draws = random.uniform(key, (size, size)) * (_TICKETS // size)
        numbers = draws.astype(jnp.int32) + 1
        tickets = numbers * size + np.arange(size)[:, None]
        ticket = greatest(jnp.where(allowed, tickets, 0))
        rivals = jnp.where(ticket > 0, members[ticket % size], members)
        rival_wins = cost[rivals] < cost[members]
        return jnp.where(rival_wins, rivals, members), None

    winners, _ = jax.lax.scan(tournament, jnp.arange(size), random.keys(key, 0, rounds))
    return Strings(strings.genes[winners], strings.length[winners])


def _comparable(strings: Strings, threshold: jax.Array | None) -> jax.Array:
    """(population, population) which strings may compete. The loci that random ones share are hypergeometric."""
    loci = strings.loci
    named = (_first_genes(strings) >= 0).astype(jnp.float32)
    other = named.sum(1)
    one = other[:, None]
    needed = one * other / loci
    if threshold is not None:
        product = one * (loci - one) * other * (loci - other)
        scaled_deviation = jnp.sqrt(product / max(loci - 1, 1))
        needed += threshold * scaled_deviation / loci
    shared = jnp.matmul(named, named.T, precision="highest")
    return shared >= needed - _ROUNDING_MARGIN


def delete(key: jax.Array, strings: Strings, length: jax.Array) -> Strings:
    """Keep `length` genes of each string, at random. No string is longer than the number of loci."""
    loci = strings.loci
    padding = jnp.arange(loci) >= strings.length[:, None]
    genes = random.shuffle(key, strings.genes[:, :loci], 2 * loci, last=padding)
    return Strings(jnp.tile(genes, 2), jnp.minimum(strings.length, length))


def cut_and_splice(key: jax.Array, strings: Strings, settings: Settings) -> Strings:
    """Each string may be cut. Its head is then spliced to its mate's tail, or else one of its pieces goes on alone."""
    size, width = strings.genes.shape
    length = strings.length
    mate_key, draw_key, mutation_key = random.keys(key, 0, 3)
    cut_draw, point_draw, splice_draw, piece_draw = random.uniform(draw_key, (4, size))

    # A string that is not cut is all head, and all tail too.
    gaps = length - 1
    is_cut = cut_draw < settings["cut"] * gaps
    point = 1 + (point_draw * gaps).astype(jnp.int32)
    head_length = jnp.where(is_cut, point, length)
    tail_start = jnp.where(is_cut, point, 0)
    tail_length = length - tail_start

    spliced = splice_draw < settings["splice"]
    tail_alone = ~spliced & is_cut & (piece_draw < 0.5)
    donor = jnp.where(spliced, _mates(mate_key, size), jnp.arange(size))
    head_length = jnp.where(tail_alone, 0, head_length)
    tail_length = jnp.where(spliced | tail_alone, tail_length[donor], 0)
    genes = _join(strings.genes, head_length, donor, tail_start)

    flips = random.uniform(mutation_key, genes.shape) < settings["mutation"]
    length = jnp.minimum(head_length + tail_length, width)
    return Strings(genes ^ flips, length)


def _mates(key: jax.Array, size: int) -> jax.Array:
    """(size,) random pairs. An odd one out is its own mate."""
    shuffled = random.shuffle(key, jnp.arange(size), size)
    neighbour = np.minimum(np.arange(size) ^ 1, size - 1)
    return jnp.zeros_like(shuffled).at[shuffled].set(shuffled[neighbour])


def _join(genes: jax.Array, head_length: jax.Array, donor: jax.Array, tail_start: jax.Array) -> jax.Array:
    """Each row's head, followed by its donor's genes from the donor's `tail_start` on."""
    width = genes.shape[1]
    place = jnp.arange(width)
    in_head = place < head_length[:, None]
    donor_place = place - head_length[:, None] + tail_start[donor, None]
    donor_place = jnp.clip(donor_place, 0, width - 1)
    tails = take(genes.ravel(), width * donor[:, None] + donor_place)
    return jnp.where(in_head, genes, tails)
