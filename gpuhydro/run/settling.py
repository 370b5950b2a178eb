"""Settle a seed's best design: from those that its search kept in float32 to the one that holds in every check."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuhydro.core import scoring
from gpuhydro.core.memo import remembered
from gpuhydro.core.problem import Problem, has_user_code
from gpuhydro.core.spaces import Box
from gpuhydro.core.tiles import on_cpu
from gpuhydro.run.archive import Archive

REMEMBERED_DESIGNS = 64
"""Many seeds end on the same design, so what was found of the last so many is kept."""


@contextmanager
def compiling_check(problem: Problem) -> Iterator[None]:
    """Compile the check in float64 on another core meanwhile. If that fails, it will again where it is needed."""
    space = problem.space
    if has_user_code(problem) or problem.cost_hints.on_host or not on_cpu():
        yield
        return
    designs = np.array([space.lower]) if isinstance(space, Box) else np.zeros((1, space.variables), np.int32)
    with ThreadPoolExecutor(1) as thread:  # which starts no thread unless it is given work
        remembered(problem, "checked", lambda: thread.submit(scoring.in_float64, problem, designs))
        yield


class Winner(NamedTuple):
    """A seed's best design, with its scores after the checks."""

    design: np.ndarray
    cost: float
    violation: float
    rough_cost: float
    """As the search saw it, in float32."""
    found: int
    """When, by the clock of its record."""


def confirmed_history(
    history: np.ndarray, found: np.ndarray, marks: np.ndarray, winner: Winner
) -> tuple[np.ndarray, np.ndarray]:
    """A history that has the winner from when it was found, and no cheaper design that the checks took away."""
    history = history.astype(np.float64)
    found = found.astype(np.int64)
    if winner.violation > 0:
        return np.full_like(history, np.inf), found
    sound = history > winner.rough_cost
    # A history never rises, so the sound part comes first, and its last entry stands until the winner is found.
    last_sound = max(sound.sum() - 1, 0)
    standing = np.minimum(np.arange(len(history)), last_sound)
    earlier = np.where(sound[standing], np.maximum(history[standing], winner.cost), np.inf)
    equals_winner = np.isfinite(history) & (history == winner.rough_cost)
    won_at = found[equals_winner].min(initial=winner.found)
    won = marks >= won_at
    return np.where(won, winner.cost, earlier), np.where(won, won_at, found[standing])


class Settler:
    """Picks the best archived design that holds in float64 and in the problem's independent engine."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._confirm = lru_cache(REMEMBERED_DESIGNS)(self._independent_violation)

    def _independent_violation(self, design: bytes, dtype: np.dtype) -> float:
        return scoring.independent_violation(self._problem, np.frombuffer(design, dtype))

    def __call__(self, archive: Archive) -> Winner:
        designs = np.asarray(archive.designs[archive.filled])
        space = self._problem.space
        if isinstance(space, Box):  # an algorithm that asked for nothing but NaN still ends on a design
            designs = np.where(np.isnan(designs), np.array(space.lower, designs.dtype), designs)
        cost, violation = scoring.in_float64(self._problem, designs)
        for at in np.lexsort((cost, violation)):
            if violation[at] > 0:
                break
            violation[at] = self._confirm(designs[at].tobytes(), designs.dtype)
            if violation[at] == 0:
                break
        best = np.lexsort((cost, violation))[0]
        return Winner(
            np.array(designs[best]),
            float(cost[best]),
            float(violation[best]),
            float(archive.cost[archive.filled][best]),
            int(archive.found[archive.filled][best]),
        )
