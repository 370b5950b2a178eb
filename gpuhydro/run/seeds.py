"""Run many seeds, a group at a time, and settle each one's best design in float64."""

import time
from collections.abc import Callable, Iterator
from functools import lru_cache
from threading import Event
from typing import NamedTuple

import jax
import numpy as np

from gpuhydro.core import memory, scoring
from gpuhydro.core.problem import Problem
from gpuhydro.core.spaces import Box
from gpuhydro.core.tiles import on_cpu
from gpuhydro.errors import InputError
from gpuhydro.run.archive import Archive
from gpuhydro.run.loop import Loop, checkpoints, search_mode

Progress = Callable[[float, float], None]
"""Called with the share of the work that is done, and the least feasible cost so far (infinite if none)."""

_SECONDS_PER_CALL = 0.2
_WORKING_COPIES = 12  # of a generation's designs, held at once by an algorithm and the loop
_CPU_CANDIDATES, _GPU_VALUES, _MAX_GROUP = 128, 2**24, 256


class SeedResult(NamedTuple):
    """How one seed ended."""

    seed: int
    design: np.ndarray
    cost: float
    violation: float
    evaluations: int
    history: np.ndarray
    """The least feasible cost at each of `Stage.marks`."""
    found: np.ndarray
    """The evaluations that it took to find each of those."""
    relaxed_cost: float | None = None
    """Before rounding, where the design was rounded. Infinite if that design was infeasible."""


class Stage:
    """The budget of a search, less what is `kept` for later, cut into generations; and its seeds, into groups."""

    def __init__(self, loop: Loop, evaluations: int, kept: int = 0) -> None:
        self.loop = loop
        with search_mode():
            designs, self.charge, self._values = loop.generation()
        memory.require(4 * _WORKING_COPIES * self._values, f"{len(designs):,} candidates", True)
        self.generations = (evaluations - kept) // self.charge
        if self.generations < 1:
            raise InputError(
                f"{evaluations:,} evaluations are too few for one generation of {self.charge:,}"
                f"{f', and {kept:,} for rounding' if kept else ''}. Allow more, or set a smaller population."
            )
        if self.generations >= 2**31:
            raise InputError(f"{evaluations:,} evaluations are over 2^31 generations. Allow fewer.")
        self._checkpoints = checkpoints(self.generations)
        generations, self._distinct = np.unique(self._checkpoints, return_index=True)
        self.marks = generations.astype(np.int64) * self.charge
        """The evaluations at which each history is recorded."""

    def width(self, cpu: bool) -> int:
        """The seeds that run as one group, on a CPU or else on a GPU."""
        if self.loop.problem.cost_hints.on_host:
            return 1
        return min(max(_CPU_CANDIDATES // self.charge if cpu else _GPU_VALUES // self._values, 1), _MAX_GROUP)

    def run(
        self, seeds: range, progress: Progress | None, stop: Event, origins: np.ndarray | None = None
    ) -> Iterator[SeedResult]:
        """Each seed's finish, in order. Once `stop` is set, the seeds under way finish where they are.

        The width of a group does not depend on the seeds asked for, and seed k always takes lane k mod width.
        So it goes through the same instructions, and gives the same design, in any batch.
        """
        loop, width = self.loop, self.width(on_cpu())
        settle = _Settler(loop.problem)
        stride, least, finished = 1, np.inf, 0
        for first in range(seeds.start - seeds.start % width, seeds.stop, width):
            lanes = [lane for lane in range(width) if first + lane in seeds]
            done = 0
            group = first + np.arange(width)
            starts = None if origins is None else origins.take(group - seeds.start, 0, mode="clip").astype(np.float32)
            with search_mode():
                runs = loop.start(group.astype(np.uint32), loop.traced, starts)
            while done < self.generations and not (done and stop.is_set()):
                began, until = time.perf_counter(), min(done + stride, self.generations)
                with search_mode():
                    runs = loop.advance(runs, np.int32(done), np.int32(until), self._checkpoints, loop.traced)
                history = np.asarray(runs.history)
                pace = (until - done) / (time.perf_counter() - began + 1e-9)
                stride, done = max(int(pace * _SECONDS_PER_CALL), 1), until
                least = min(least, float(history[lanes].min()))
                if progress:
                    progress((finished + len(lanes) * done / self.generations) / len(seeds), least)
            archives, generations = jax.device_get((runs.archive, runs.found))
            for lane in lanes:
                best = settle(Archive(*(part[lane] for part in archives)))
                trace, found = history[lane, self._distinct], generations[lane, self._distinct]
                trace, found = _confirmed_history(trace, found, self.marks // self.charge, best)
                spent = done * self.charge
                yield SeedResult(
                    first + lane, best.design, best.cost, best.violation, spent, trace, found * self.charge
                )
            finished += len(lanes)
            if stop.is_set():
                return


class _Winner(NamedTuple):
    design: np.ndarray
    cost: float
    violation: float
    rough_cost: float
    """As the search saw it, in float32."""
    found: int
    """The generations that it took."""


def _confirmed_history(
    history: np.ndarray, found: np.ndarray, marks: np.ndarray, winner: _Winner
) -> tuple[np.ndarray, np.ndarray]:
    """A history that has the winner from when it was found, and no cheaper design that the checks took away."""
    history, found = history.astype(np.float64), found.astype(np.int64)
    if winner.violation > 0:
        return np.full_like(history, np.inf), found
    sound = history > winner.rough_cost
    # A history never rises, so the sound part comes first, and its last entry stands until the winner is found.
    standing = np.minimum(np.arange(len(history)), max(sound.sum() - 1, 0))
    earlier = np.where(sound[standing], np.maximum(history[standing], winner.cost), np.inf)
    won_at = found[np.isfinite(history) & (history == winner.rough_cost)].min(initial=winner.found)
    won = marks >= won_at
    return np.where(won, winner.cost, earlier), np.where(won, won_at, found[standing])


class _Settler:
    """Picks the best archived design that holds in float64 and in the problem's independent engine."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # Many seeds end on the same design.
        self._confirm = lru_cache(64)(
            lambda raw, dtype: scoring.independent_violation(problem, np.frombuffer(raw, dtype))
        )

    def __call__(self, archive: Archive) -> _Winner:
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
        return _Winner(
            np.array(designs[best]),
            float(cost[best]),
            float(violation[best]),
            float(archive.cost[archive.filled][best]),
            int(archive.found[archive.filled][best]),
        )
