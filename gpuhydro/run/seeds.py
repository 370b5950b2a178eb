"""Run many seeds of one loop, a group at a time."""

from collections.abc import Callable, Iterator
from itertools import chain
from operator import itemgetter
from threading import Event
from typing import NamedTuple

import jax
import numpy as np

from gpuhydro.core import memory
from gpuhydro.core.objectives import Front
from gpuhydro.core.problem import Problem
from gpuhydro.core.tiles import on_cpu
from gpuhydro.errors import InputError
from gpuhydro.run import groups
from gpuhydro.run.arguments import too_few_evaluations
from gpuhydro.run.host_loop import HostLoop
from gpuhydro.run.loop import Loop, is_built_in, search_mode
from gpuhydro.run.record import Record, Snapshot, checkpoints
from gpuhydro.run.settling import Settler, Winner, compiling_check, confirmed_history
from gpuhydro.search.algorithm import Algorithm
from gpuhydro.search.settings import Settings

Progress = Callable[[float, float], None]
"""Called with the share of the work that is done, and the least feasible cost so far (infinite if none)."""

_WORKING_COPIES = 12  # of a generation's designs, held at once by an algorithm and the loop
_BYTES_PER_VALUE = 4
_CPU_CANDIDATES = 128  # in a group: enough to fill the vector lanes, and few enough to stay in the cache
_MAX_CLOCK = 2**31  # a record counts in int32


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
    seconds: float = np.nan
    """Its lane's share of the time that its group searched for, without compiling or the checks. NaN if not timed."""
    untrimmed: bool = False
    """Whether the budget ran out in the last step of `auto`."""
    contenders: np.ndarray | None = None
    """The designs on the front that its search kept, until `Plan` has checked them."""
    front: Front | None = None


def make_loop(problem: Problem, algorithm: Algorithm, settings: Settings) -> Loop | HostLoop:
    """The loop that runs this algorithm."""
    if algorithm.on_host:
        return HostLoop(problem, algorithm, settings)
    loop = Loop.of(problem, algorithm, settings)
    if not (is_built_in(algorithm.ask) and is_built_in(algorithm.tell)):
        loop.refuse_frozen_draws()
    return loop


class Stage:
    """One loop and its share of the budget, which is `evaluations` less what is `kept` for a later stage."""

    def __init__(self, loop: Loop | HostLoop, evaluations: int, kept: int = 0) -> None:
        self.loop = loop
        with search_mode():
            self._generation = loop.generation()
        needed = _BYTES_PER_VALUE * _WORKING_COPIES * self._generation.values
        memory.require(needed, f"{len(self._generation.designs):,} candidates", on_device=True)
        self.charge = self._generation.evaluations
        """The evaluations that a generation counts as."""
        self._evaluations = evaluations
        self.keep_back(kept)

    def keep_back(self, kept: int) -> None:
        """Leave so much of the budget for a later stage."""
        self._checkpoints = self._place_checkpoints(self._evaluations, kept)
        self.marks, self._distinct = np.unique(self._checkpoints, return_index=True)
        """The evaluations at which each history is recorded."""

    def _place_checkpoints(self, evaluations: int, kept: int) -> np.ndarray:
        """The evaluations at each checkpoint. The last is all that a seed may spend."""
        charge = self.charge
        generations = (evaluations - kept) // charge
        if generations < 1:
            raise too_few_evaluations(evaluations, charge, kept)
        if generations >= _MAX_CLOCK:
            raise InputError(f"{evaluations:,} evaluations are over 2^31 generations. Allow fewer.")
        marks = checkpoints(generations).astype(np.int64) * charge
        if isinstance(self.loop, HostLoop):
            if evaluations >= _MAX_CLOCK:
                raise InputError(f"{evaluations:,} evaluations are over 2^31, the most on the host. Allow fewer.")
            marks[-1] = evaluations - kept  # its later generations may be smaller, and fit in what is left
        return marks

    def width(self, cpu: bool) -> int:
        """The seeds that run as one group, on a CPU; or else the most that do on a GPU."""
        if isinstance(self.loop, HostLoop) or self.loop.problem.cost_hints.on_host:
            return 1
        if not cpu:
            return groups.widest(self.loop)
        if self.loop.problem.cost_hints.seconds:
            return 1
        return max(_CPU_CANDIDATES // self.charge, 1)

    def run(
        self, seeds: range, progress: Progress | None, stop: Event, origins: np.ndarray | None = None
    ) -> Iterator[SeedResult]:
        """Each seed's result, in order. Once `stop` is set, the seeds under way finish where they are.

        On a CPU a group's width does not depend on the seeds asked for, and seed k always takes lane k mod width.
        So it goes through the same instructions, and gives the same design, in any batch.
        `origins` has a row for each seed, which its `init` starts from.
        """
        width = self.width(on_cpu())
        start = seeds.start - seeds.start % width
        if isinstance(self.loop, Loop) and not on_cpu():
            width = groups.fitted(self.loop, groups.width_for(len(seeds), width))
            start = seeds.start
        settle = Settler(self.loop.problem)
        least = np.inf
        finished = 0
        for first in range(start, seeds.stop, width):
            lanes = [lane for lane in range(width) if first + lane in seeds]
            for snapshot in self._search(first + np.arange(width), seeds, origins):
                history = np.asarray(snapshot.records.history)
                least = min(least, float(history[lanes].min()))
                if progress:
                    progress((finished + len(lanes) * snapshot.share) / len(seeds), least)
                if stop.is_set():
                    break
            records = jax.device_get(snapshot.records)
            for lane in lanes:
                record = jax.tree.map(itemgetter(lane), records)
                result = self._result(first + lane, record, snapshot, settle(record.archive))
                yield result._replace(seconds=snapshot.seconds / width)  # a spare lane does a seed's work too
            finished += len(lanes)
            if stop.is_set():
                return

    def _search(self, group: np.ndarray, seeds: range, origins: np.ndarray | None) -> Iterator[Snapshot]:
        if origins is not None:
            # A lane that has none of the seeds borrows the nearest row.
            origins = origins.take(group - seeds.start, axis=0, mode="clip").astype(np.float32)
        snapshots = self.loop.search(group.astype(np.uint32), self._checkpoints, self.charge, origins)
        with compiling_check(self.loop.problem):
            first = next(snapshots)
        return chain([first], snapshots)

    def _result(self, seed: int, record: Record, last: Snapshot, best: Winner) -> SeedResult:
        tick = last.evaluations_per_tick
        history = np.asarray(record.history[self._distinct])
        found = np.asarray(record.found[self._distinct])
        history, found = confirmed_history(history, found, self.marks // tick, best)
        result = SeedResult(seed, best.design, best.cost, best.violation, last.evaluations, history, found * tick)
        if record.front is None:
            return result
        return result._replace(contenders=np.asarray(record.front.designs)[np.isfinite(record.front.cost)])
