"""Sparse symmetric positive definite solves, with the order of every operation fixed on the host.

Factoring A = L D L', substituting forward and substituting back all come down to one kind of update,

    work[target] -= work[left] / work[pivot] * work[right]

on an array that holds the matrix's entries, its fill and the right-hand side. Updates that do not depend on
each other are packed into steps of one padded width, so the compiled code is the same size for any network.
A GPU pays for each kernel of each step, so there the levels of a small enough matrix are written out instead.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations_with_replacement

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csr_array

from gpuhydro.core.rows import column, pack, take
from gpuhydro.core.tiles import on_cpu
from gpuhydro.hydraulics.loops.by_level import Level, LevelSolver, Update
from gpuhydro.hydraulics.ordering import minimum_degree
from gpuhydro.model.network import Ints

_STEP_COST = 20  # what starting a step costs, in updates
_INVERTING_STEP_COST = 48  # more, as few designs at a time get sensitivities
_UNROLLED = 4  # up to this many unknowns, straight-line code beats the loop
_LEAST_WIDTH = 48  # candidates. A CPU unrolls a loop over fewer, and then fails to vectorise it
# Beyond either of these, the written-out levels would take too long to compile for a GPU.
_MOST_LEVELS = 48
_MOST_BLOCKS = 512


@dataclass(frozen=True, eq=False)
class Elimination:
    """The schedule for one sparsity pattern.

    The work array has the diagonal in its first `size` rows, then the other entries as `entry` places
    them, then the right-hand side in its last `size` rows.
    """

    size: int
    entry: dict[tuple[int, int], int]
    """The row of the work array for each (i, j) with i <= j."""
    down: list[Level]
    back: list[list[Update]]
    """The updates of the back substitution, from the last level to the first."""
    by_level: LevelSolver | None = None
    """What a GPU runs in place of the `steps`."""

    @cached_property
    def steps(self) -> Ints:
        """(steps, 4, width): target, left, right and pivot. Padding targets a row past the end."""
        levels = [level.updates for level in self.down] + self.back
        return _packed(levels, _STEP_COST, rows=len(self.entry) + self.size)

    def solve(self, work: jax.Array) -> jax.Array:
        """The (size, candidates) solution, from a (len(entry) + size, candidates) work array."""
        if self.by_level:
            return self.by_level(work)
        rows = self._run(work, self.steps)
        if isinstance(rows, list):
            return jnp.stack([rows[i - self.size] / rows[i] for i in range(self.size)])
        return rows[-self.size :] / rows[: self.size]

    def solve_and_invert(self, work: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The solution, and from the same factors the inverse matrix at each `entry`."""
        entries = len(self.entry)
        start = np.append(np.zeros(entries), [1, -1])
        work = jnp.concatenate([work, jnp.broadcast_to(column(start, work), (start.size, work.shape[1]))])
        if self.by_level:
            levels = (np.array(level, np.int32).T for level in self._inverting_levels())
            rows = reduce(_updated, levels, work)
        else:
            rows = jnp.asarray(self._run(work, self._inverting_steps))
        solution = rows[entries : entries + self.size] / rows[: self.size]
        inverse = rows[entries + self.size : -2]
        return solution, inverse

    @cached_property
    def _inverting_steps(self) -> Ints:
        return _packed(self._inverting_levels(), _INVERTING_STEP_COST, rows=2 * len(self.entry) + self.size + 2)

    def _inverting_levels(self) -> list[list[Update]]:
        """Takahashi's recurrence, from the last pivot to the first. The inverse, 1 and -1 follow the work array."""
        inverse = len(self.entry) + self.size
        one = inverse + len(self.entry)
        levels = [level.updates for level in self.down]
        for level, back in zip(reversed(self.down), self.back, strict=True):
            off_diagonal = list(back)
            diagonal = []
            for pivot, beside in level.beside.items():
                diagonal.append((inverse + pivot, one + 1, one, pivot))
                for i, row in beside.items():
                    diagonal.append((inverse + pivot, row, inverse + row, pivot))
                    for k, factor in beside.items():
                        off_diagonal.append((inverse + row, factor, inverse + self.entry[min(i, k), max(i, k)], pivot))
            levels += [off_diagonal, diagonal]
        return [level for level in levels if level]

    def _run(self, work: jax.Array, steps: np.ndarray) -> jax.Array | list[jax.Array]:
        if self.size <= _UNROLLED:
            rows = list(work)
            for target, left, right, pivot in steps.transpose(0, 2, 1).reshape(-1, 4).tolist():
                if target < len(rows):
                    rows[target] -= rows[left] / rows[pivot] * rows[right]
            return rows

        width = work.shape[1]
        padding = max(_LEAST_WIDTH - width, 0) if on_cpu() else 0
        padded = jnp.pad(work, ((0, 0), (0, padding)), constant_values=1)
        schedule = jnp.asarray(steps, jnp.int32)
        padded, _ = jax.lax.scan(lambda work, step: (_updated(work, step), None), padded, schedule)
        return padded[:, :width]


def _updated(work: jax.Array, updates: jax.Array | Ints) -> jax.Array:
    """After (4, count) independent updates. A GPU reads with one gather, as it would launch a kernel for each."""
    target = updates[0]
    sources = updates[1:]
    left, right, pivot = (take(work, rows) for rows in sources) if on_cpu() else take(work, sources)
    return work.at[target].subtract(left / pivot * right, mode="drop", wrap_negative_indices=False)


def _packed(levels: list[list[Update]], step_cost: int, rows: int) -> Ints:
    return pack([level for level in levels if level], step_cost, padding=(rows, 0, 0, 0)).transpose(0, 2, 1)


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
    down = [Level({}, []) for _ in range(height)]
    back: list[list[Update]] = [[] for _ in range(height)]
    level_of = {pivot: level for pivot, level, _ in columns}
    for pivot, level, below in columns:
        beside = {i: entry[min(i, pivot), max(i, pivot)] for i in below}
        down[level].beside[pivot] = beside
        for i, j in combinations_with_replacement(below, 2):
            down[level].updates.append((entry[i, j], beside[i], beside[j], pivot))
        for i in below:
            down[level].updates.append((rhs + i, beside[i], rhs + pivot, pivot))
            back[level_of[i]].append((rhs + pivot, beside[i], rhs + i, i))
    by_level = None
    if not on_cpu() and size > _UNROLLED and height <= _MOST_LEVELS:
        solver = LevelSolver(down, rhs + size)
        by_level = solver if solver.blocks <= _MOST_BLOCKS else None
    return Elimination(size, entry, down, back[::-1], by_level)
