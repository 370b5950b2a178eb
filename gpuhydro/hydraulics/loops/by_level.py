"""A sparse symmetric solve as straight-line code, in which each level of pivots is one GPU kernel each way.

An update in place takes two kernels, as XLA will not read the array that it scatters into. So each level here gathers
a new, shorter array from the last. Its rows are sorted by how many updates they take, which makes the k-th update of
every row one unpadded block: the jagged diagonal format.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import take
from gpuhydro.model.network import Ints

Update = tuple[int, int, int, int]
"""The rows in `work[target] -= work[left] / work[pivot] * work[right]`: target, left, right and pivot."""


class Level(NamedTuple):
    """Pivots that do not touch each other, and what eliminating them does."""

    beside: dict[int, dict[int, int]]
    """For each pivot, the row of its entry with each later unknown."""
    updates: list[Update]


class _Forward(NamedTuple):
    """From the array of one level to that of the next."""

    kept: Ints
    blocks: list[Ints]
    """Each (3, rows): left, right and pivot, for the first so many rows that are kept."""


class _Backward(NamedTuple):
    """From a level's array and the later unknowns, to its own."""

    diagonal: Ints
    right_side: Ints
    blocks: list[Ints]
    """Each (2, pivots): an entry, and the place among the later unknowns of the one that it multiplies."""


class LevelSolver:
    """The index tables for a work array of so many `rows`, laid out as in `Elimination`."""

    def __init__(self, levels: Sequence[Level], rows: int) -> None:
        size = sum(len(level.beside) for level in levels)
        right_side = rows - size
        places = [_places(range(rows))]
        self._forward: list[_Forward] = []
        for level in levels[:-1]:
            step, place = _plan_forward(level, places[-1], right_side)
            self._forward.append(step)
            places.append(place)

        solved: list[int] = []
        self._backward: list[_Backward] = []
        for level, place in zip(reversed(levels), reversed(places), strict=True):
            back, pivots = _plan_backward(level, place, _places(solved), right_side)
            self._backward.append(back)
            solved += pivots
        self._order = np.argsort(solved).astype(np.int32)

    @property
    def blocks(self) -> int:
        """How long the code is, which sets the time to compile it."""
        return sum(len(step.blocks) for step in self._forward) + sum(len(step.blocks) for step in self._backward)

    def __call__(self, work: jax.Array) -> jax.Array:
        """The (size, candidates) solution. The barriers stop XLA from computing one level again inside the next."""
        arrays = [work]
        for step in self._forward:
            changes = (take(work, left) / take(work, pivot) * take(work, right) for left, right, pivot in step.blocks)
            work = jax.lax.optimization_barrier(_less(take(work, step.kept), changes))
            arrays.append(work)

        solved = work[:0]
        for back, work in zip(self._backward, reversed(arrays), strict=True):
            known = (take(work, entry) * take(solved, unknown) for entry, unknown in back.blocks)
            own = _less(take(work, back.right_side), known) / take(work, back.diagonal)
            solved = jax.lax.optimization_barrier(jnp.concatenate([solved, own]))
        return take(solved, self._order)


def _less(rows: jax.Array, blocks: Iterable[jax.Array]) -> jax.Array:
    """`rows`, with each block taken from as many of the first ones."""
    for block in blocks:
        rows -= jnp.pad(block, ((0, len(rows) - len(block)), (0, 0)))
    return rows


def _plan_forward(level: Level, place: Mapping[int, int], right_side: int) -> tuple[_Forward, dict[int, int]]:
    """The step, and the place of each row in the array that it makes."""
    used_up = {row for pivot, beside in level.beside.items() for row in (pivot, right_side + pivot, *beside.values())}
    terms: dict[int, list[list[int]]] = {row: [] for row in place if row not in used_up}
    for target, *read in level.updates:
        terms[target].append([place[row] for row in read])
    rows, blocks = _jagged(terms)
    return _Forward(_indices([place[row] for row in rows]), blocks), _places(rows)


def _plan_backward(
    level: Level, place: Mapping[int, int], solved: Mapping[int, int], right_side: int
) -> tuple[_Backward, list[int]]:
    """The step, and the unknowns that it finds, in order."""
    terms = {
        pivot: [[place[row], solved[later]] for later, row in beside.items()] for pivot, beside in level.beside.items()
    }
    pivots, blocks = _jagged(terms)
    diagonal = _indices([place[pivot] for pivot in pivots])
    return _Backward(diagonal, _indices([place[right_side + pivot] for pivot in pivots]), blocks), pivots


def _jagged(terms: Mapping[int, list[list[int]]]) -> tuple[list[int], list[Ints]]:
    """The rows, those with most terms first; and for each k, the (indices, rows) k-th terms of those that have one."""
    rows = sorted(terms, key=lambda row: -len(terms[row]))
    layers = zip_longest(*(terms[row] for row in rows))
    return rows, [_indices([term for term in layer if term]).T for layer in layers]


def _places(rows: Iterable[int]) -> dict[int, int]:
    return {row: place for place, row in enumerate(rows)}


def _indices(values: list[int] | list[list[int]]) -> Ints:
    return np.array(values, np.int32)
