"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan 2002), with its constrained domination.

Genes are real, with simulated binary crossover and polynomial mutation in their bounded forms (Deb and Agrawal 1995,
1999). On `Choices` each child is rounded, which often gives a parent again. Such a child has one gene moved a step, and
any other copy of a member ranks last. With one objective it is an elitist genetic algorithm.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core import random
from gpuhydro.core.pareto import second_objective
from gpuhydro.core.reductions import any_of, rising_order
from gpuhydro.core.rows import greater, lesser, take, written_out
from gpuhydro.core.scores import Scores
from gpuhydro.core.spaces import Choices, Space
from gpuhydro.search.algorithm import Algorithm
from gpuhydro.search.settings import Setting, Settings

_GENES_CROSSED = 0.5  # the share, in a pair that is crossed
_LEAST_GAP = 1e-7  # between two genes that are crossed
_MOST_CROWDING = 3.0  # above any point's distance from its neighbours, which is at most 1 in each objective


class Members(NamedTuple):
    genes: jax.Array
    """(population, variables) in the unit cube."""
    cost: jax.Array
    second: jax.Array
    violation: jax.Array


class State(NamedTuple):
    space: Space
    members: Members
    """From the first to the last, by the crowded comparison."""
    children: jax.Array
    """The genes to score next."""


def init(key: jax.Array, space: Space, settings: Settings) -> State:
    genes = random.uniform(key, (settings["population"], space.variables))
    if isinstance(space, Choices):
        genes = _genes(space, space.from_unit(genes))
    unscored = jnp.full(len(genes), jnp.inf, jnp.float32)
    return State(space, Members(genes, unscored, unscored, unscored), genes)


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[jax.Array, State]:
    return state.space.from_unit(state.children), state


def tell(key: jax.Array, state: State, candidates: jax.Array, scores: Scores, settings: Settings) -> State:
    children = Members(state.children, scores.cost, second_objective(scores), scores.violation)
    both = jax.tree.map(lambda *parts: jnp.concatenate(parts), children, state.members)
    survivors = crowded_order(_without_copies(both), len(candidates))
    members = Members._make(take(part, survivors) for part in both)
    return State(state.space, members, _children(key, state.space, members.genes, settings))


def _without_copies(members: Members) -> Members:
    """Equal scores stand for equal designs. All but the first count as unsolved."""
    position = np.arange(len(members.cost))
    is_same = jnp.asarray(position[:, None] < position)
    for values in (members.cost, members.second, members.violation):
        is_same &= values[:, None] == values
    return members._replace(violation=jnp.where(any_of(is_same, 0), jnp.inf, members.violation))


def crowded_order(members: Members, count: int) -> jax.Array:
    """The positions of the first so many: by front, and within one by crowding distance. The infeasible come last."""
    feasible = members.violation == 0
    rank = _ranks(members, feasible, count)
    order = jnp.lexsort((members.cost, rank))
    crowding = _crowding(*(take(part, order) for part in (rank, members.cost, members.second)))
    standing = take(rank, order) * (_MOST_CROWDING + 1) - crowding
    violation = take(members.violation, order)
    lesser_violations = (violation[:, None] < violation).sum(0)
    last_place = len(order) * (_MOST_CROWDING + 1)
    return take(order, rising_order(jnp.where(violation == 0, standing, last_place + lesser_violations), count))


def _ranks(members: Members, feasible: jax.Array, count: int) -> jax.Array:
    """Each feasible member's front, from 0, until the fronts hold `count`. The others share the next number."""
    cost = members.cost
    second = members.second
    no_worse = (cost[:, None] <= cost) & (second[:, None] <= second)
    dominates = no_worse & ((cost[:, None] < cost) | (second[:, None] < second))

    def unfinished(last: tuple[jax.Array, jax.Array]) -> jax.Array:
        _, left = last
        return left.any() & ((feasible & ~left).sum() < count)

    def peel(last: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        rank, left = last
        left &= any_of(dominates & left[:, None], 0)
        return rank + (left | ~feasible), left

    return jax.lax.while_loop(unfinished, peel, (jnp.zeros(len(cost), jnp.int32), feasible))[0]


def _crowding(rank: jax.Array, cost: jax.Array, second: jax.Array) -> jax.Array:
    """Of members in order of front and then of cost: the gap between each one's neighbours, over its front's range."""
    position = np.arange(len(rank))
    is_first = (rank != jnp.roll(rank, 1)) | (position == 0)
    is_last = jnp.roll(is_first, -1)
    first = jax.lax.cummax(jnp.where(is_first, position, 0))
    last = jax.lax.cummin(jnp.where(is_last, position, len(rank)), reverse=True)
    distance = jnp.zeros_like(cost)
    for values in (cost, second):
        span = jnp.abs(take(values, last) - take(values, first))
        gap = jnp.abs(jnp.roll(values, -1) - jnp.roll(values, 1))
        distance += jnp.where(gap < jnp.inf, lesser(gap / jnp.where(span > 0, span, 1), 1), 0)
    return jnp.where(is_first | is_last, _MOST_CROWDING, distance)


def _children(key: jax.Array, space: Space, members: jax.Array, settings: Settings) -> jax.Array:
    size, variables = members.shape
    pairs = -(-size // 2)
    entrants, pair_draw, for_crossover, for_mutation, for_copies = random.uniforms(
        key, (2, 2, pairs), (pairs, 1), (3, pairs, variables), (2, size, variables), (2, size, 1)
    )
    # The members are in order, so the winner of a binary tournament is the entrant that stands first.
    mother, father = take(members, (entrants.min(0) * size).astype(jnp.int32))
    children = _crossover(pair_draw, for_crossover, mother, father, settings)[:size]
    children = _mutation(for_mutation, children, settings)
    if not isinstance(space, Choices):
        return jnp.clip(children, 0, 1)
    parents = [jnp.tile(space.from_unit(genes), (2, 1))[:size] for genes in (mother, father)]
    return _genes(space, _unlike(parents, space, space.from_unit(children), for_copies))


def _crossover(
    pair_draw: jax.Array, draws: jax.Array, mother: jax.Array, father: jax.Array, settings: Settings
) -> jax.Array:
    """Two children for each pair. Each gene has three `draws`: whether it is crossed, how far, and to which child."""
    crossed = (pair_draw < settings["crossover"]) & (draws[0] < _GENES_CROSSED)
    lower, upper = _in_one_row(partial(_crossed, index=settings["crossover_index"]), mother, father, draws[1])
    swapped = draws[2] < 0.5
    daughter = jnp.where(crossed, jnp.where(swapped, upper, lower), mother)
    son = jnp.where(crossed, jnp.where(swapped, lower, upper), father)
    return jnp.vstack([daughter, son])


def _mutation(draws: jax.Array, children: jax.Array, settings: Settings) -> jax.Array:
    """Each gene has two `draws`: whether it is mutated, and how far."""
    _, variables = children.shape
    mutated = draws[0] < settings["mutations"] / variables
    mutants = _in_one_row(partial(_mutated, index=settings["mutation_index"]), children, draws[1])
    return jnp.where(mutated, mutants, children)


def _unlike(parents: list[jax.Array], space: Choices, children: jax.Array, draws: jax.Array) -> jax.Array:
    """Rounded children, with one gene a step away in each that is a copy of a parent."""
    gene_draw, side_draw = draws
    is_new = any_of(children != parents[0], 1) & any_of(children != parents[1], 1)
    moved = np.arange(space.variables) == (gene_draw * space.variables).astype(jnp.int32)
    rises = ((side_draw < 0.5) | (children == 0)) & (children < np.array(space.counts) - 1)
    return space.nearest(children + (moved & ~is_new[:, None]) * jnp.where(rises, 1, -1))


def _in_one_row(function: Callable[..., Any], *tables: jax.Array) -> Any:
    """A CPU works through the end of each short row one value at a time, which is slow for powers."""
    results = function(*(written_out(table).ravel() for table in tables))
    return jax.tree.map(lambda values: written_out(values).reshape(tables[0].shape), results)


def _crossed(mother: jax.Array, father: jax.Array, draw: jax.Array, index: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The lower and the upper child of each two genes. Neither falls outside the unit range."""
    low = lesser(mother, father)
    high = greater(mother, father)
    gap = high - low

    def spread(room: jax.Array) -> jax.Array:
        within_bound = 2 - _power(1 + 2 * room / greater(gap, _LEAST_GAP), -(index + 1))
        share = draw * within_bound
        return _power(jnp.where(share <= 1, share, 1 / (2 - share)), 1 / (index + 1))

    middle = (low + high) / 2
    return middle - spread(low) * gap / 2, middle + spread(1 - high) * gap / 2


def _mutated(genes: jax.Array, draw: jax.Array, index: jax.Array) -> jax.Array:
    falls = draw < 0.5
    twice = 2 * jnp.where(falls, draw, 1 - draw)
    beyond_room = _power(jnp.where(falls, 1 - genes, genes), index + 1)
    step = 1 - _power(twice + (1 - twice) * beyond_room, 1 / (index + 1))
    return genes + jnp.where(falls, -step, step)


def _power(base: jax.Array, exponent: jax.Array) -> jax.Array:
    """XLA vectorises these on a CPU, and not `pow`."""
    return jnp.exp(exponent * jnp.log(greater(base, 0)))


def _genes(space: Choices, designs: jax.Array) -> jax.Array:
    """The middle of each choice's share of the unit range."""
    return written_out((designs + 0.5) / np.array(space.counts, np.float32))


ALGORITHM = Algorithm(
    init,
    ask,
    tell,
    {
        "population": Setting(100, 4, 4096, "Members, and children in each generation"),
        "crossover": Setting(0.9, 0, 1, "Chance that two parents are crossed"),
        "crossover_index": Setting(20.0, 0, 1000, "Distribution index of crossover. More keeps children nearer"),
        "mutations": Setting(1.0, 0, help="Genes of a child that are mutated, on average"),
        "mutation_index": Setting(7.0, 0, 1000, "Distribution index of mutation. More makes shorter steps"),
    },
    name="nsga2",
    summary="NSGA-II, for a front of two objectives (Deb, Pratap, Agarwal and Meyarivan)",
    fronts=True,
)
