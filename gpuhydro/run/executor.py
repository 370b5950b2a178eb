"""Keep the workers of an executor busy until every chunk is done."""

import math
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from threading import Event
from typing import NamedTuple, Protocol

from gpuhydro.run.scheduler import Chunk, ChunkResult, Scheduler

_POLL_SECONDS = 0.2  # how soon progress, a stop or a new worker is noticed


class WorkerLostError(Exception):
    """A worker has left the executor, and another must take its chunk."""


class Executor(Protocol):
    """Workers that each run one chunk at a time."""

    @property
    def on_cpu(self) -> bool: ...

    def workers(self) -> Sequence[Hashable]:
        """Those at hand now."""

    def submit(self, worker: Hashable, chunk: Chunk) -> Future[ChunkResult]: ...


class _Task(NamedTuple):
    worker: Hashable
    chunk: Chunk


def dispatch(
    scheduler: Scheduler, executor: Executor, progress: Callable[[float, float], None], stop: Event
) -> Iterator[tuple[Chunk, ChunkResult]]:
    """Each chunk as it is done. `progress` gets the seeds' worth of work so far, and the least cost under way."""
    busy: dict[Future[ChunkResult], _Task] = {}
    ready: list[tuple[Chunk, ChunkResult]] = []
    seeds_done = 0
    least_done = math.inf
    while True:
        workers = executor.workers()
        if not stop.is_set():
            busy |= _start_idle(workers, busy.values(), scheduler, executor)
        yield from ready  # only now, so that no worker waits while they are stored
        ready = []
        if not busy:
            if stop.is_set() or not scheduler.seeds:
                return
            time.sleep(_POLL_SECONDS)
        for future in wait(busy, _POLL_SECONDS, FIRST_COMPLETED).done:
            chunk = busy.pop(future).chunk
            try:
                result = future.result()
            except WorkerLostError:
                scheduler.lost(chunk)
                continue
            except Exception:
                yield from ready
                raise
            scheduler.finished(chunk, result.seconds)
            ready.append((chunk, result))
            seeds_done += len(chunk.seeds)
            least_done = min(least_done, chunk.least)
        under_way = [task.chunk for task in busy.values()]
        work = seeds_done + sum(chunk.share * len(chunk.seeds) for chunk in under_way)
        if work:
            least = min((chunk.least for chunk in under_way), default=math.inf)
            progress(work, min(least, least_done))


def _start_idle(
    workers: Sequence[Hashable], running: Iterable[_Task], scheduler: Scheduler, executor: Executor
) -> dict[Future[ChunkResult], _Task]:
    """Give a chunk to each worker that has none."""
    occupied = {task.worker for task in running}
    started = {}
    for worker in workers:
        if worker in occupied:
            continue
        if chunk := scheduler.take(worker, len(workers), executor.on_cpu):
            started[executor.submit(worker, chunk)] = _Task(worker, chunk)
    return started
