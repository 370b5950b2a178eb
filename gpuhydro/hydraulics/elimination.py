"""Sparse symmetric positive definite solves, with the order of every operation fixed on the host.

Factoring A = L D L', substituting forward and substituting back all come down to one kind of update,

    work[target] -= work[left] / work[pivot] * work[right]

on an array that holds the matrix's entries, its fill and the right-hand side. Updates that do not depend on
each other are packed into steps of one padded width, so the compiled code is the same size for any network.
"""

import heapq
from dataclasses import dataclass
from itertools import combinations_with_replacement

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csr_array

from gpuhydro.core.rows import pack, take
from gpuhydro.model.network import Ints

_Update = tuple[int, int, int, int]
_STEP_COST = 8  # what starting a step costs, in updates
_UNROLLED = 4  # up to this many unknowns, straight-line code beats the loop


@dataclass(frozen=True, eq=False)
class Elimination:
    """The schedule for one sparsity pattern.

    The work array has the diagonal in its first `size` rows, then the other entries as `entry` places
    them, then the right-hand side in its last `size` rows.
    """

    size: int
    entry: dict[tuple[int, int], int]
    """The row of the work array for each (i, j) with i <= j."""
    steps: Ints
    """(steps, 4, width): target, left, right and pivot. Padding targets a row past the end."""

    def solve(self, work: jax.Array) -> jax.Array:
        """The (size, candidates) solution, from a (len(entry) + size, candidates) work array."""
        rows = self._run(work, self.steps)
        if isinstance(rows, list):
            return jnp.stack([rows[i - self.size] / rows[i] for i in range(self.size)])
        return rows[-self.size :] / rows[: self.size]

    def pivots(self, matrix: jax.Array) -> jax.Array:
        """The diagonal D, (size, candidates), from the matrix's entries alone."""
        factoring = self.steps[(self.steps[:, 0] < len(matrix)).any(1)]
        # The updates of the right-hand side become padding.
        factoring = np.where(factoring[:, :1] < len(matrix), factoring, np.array([[len(matrix)], [0], [0], [0]]))
        return jnp.asarray(self._run(matrix, factoring)[: self.size])

    def _run(self, work: jax.Array, steps: np.ndarray) -> jax.Array | list[jax.Array]:
        if self.size <= _UNROLLED:
            rows = list(work)
            for target, left, right, pivot in steps.transpose(0, 2, 1).reshape(-1, 4).tolist():
                if target < len(rows):
                    rows[target] -= rows[left] / rows[pivot] * rows[right]
            return rows

        def step(work: jax.Array, rows: jax.Array) -> tuple[jax.Array, None]:
            target, left, right, pivot = rows
            change = take(work, left) / take(work, pivot) * take(work, right)
            return work.at[target].subtract(change, mode="drop", wrap_negative_indices=False), None

        return jax.lax.scan(step, work, jnp.asarray(steps, jnp.int32))[0]


def plan_elimination(pattern: csr_array) -> Elimination:
    """Schedule the solve for a symmetric matrix with this pattern."""
    size = pattern.shape[0]
    columns = minimum_degree(pattern)
    entry = {(i, i): i for i in range(size)}
    for pivot, _, below in columns:
        for i in below:
            entry[min(i, pivot), max(i, pivot)] = len(entry)
    rhs = len(entry)

    height = 1 + max((level for _, level, _ in columns), default=0)
    down: list[list[_Update]] = [[] for _ in range(height)]
    back: list[list[_Update]] = [[] for _ in range(height)]
    level_of = {pivot: level for pivot, level, _ in columns}
    for pivot, level, below in columns:
        beside = {i: entry[min(i, pivot), max(i, pivot)] for i in below}
        for i, j in combinations_with_replacement(below, 2):
            down[level].append((entry[i, j], beside[i], beside[j], pivot))
        for i in below:
            down[level].append((rhs + i, beside[i], rhs + pivot, pivot))
            back[level_of[i]].append((rhs + pivot, beside[i], rhs + i, i))
    levels = [level for level in down + back[::-1] if level]
    return Elimination(size, entry, pack(levels, _STEP_COST, padding=(rhs + size, 0, 0, 0)).transpose(0, 2, 1))


def minimum_degree(pattern: csr_array) -> list[tuple[int, int, list[int]]]:
    """Each pivot in turn, with its level and the later pivots that it touches.

    Counting half the level with the degree gives a shallower schedule for almost no extra fill.
    """
    rows = np.split(pattern.indices, pattern.indptr[1:-1])[: pattern.shape[0]]
    touching = {i: set(row.tolist()) - {i} for i, row in enumerate(rows)}
    level = dict.fromkeys(touching, 0)

    def priority(i: int) -> tuple[int, int]:
        return 2 * len(touching[i]) + level[i], i

    heap = sorted(map(priority, touching))
    columns = []
    while heap:
        score, pivot = heapq.heappop(heap)
        if pivot not in touching or (score, pivot) != priority(pivot):
            continue
        below = touching.pop(pivot)
        columns.append((pivot, level[pivot], sorted(below)))
        for i in below:
            touching[i] = (touching[i] | below) - {i, pivot}
            level[i] = max(level[i], level[pivot] + 1)
            heapq.heappush(heap, priority(i))
    return columns
