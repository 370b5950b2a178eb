"""Keep a executor of workers busy until every chunk is done."""

import math
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from threading import Event
from typing import Protocol

from gpuhydro.run.scheduler import Chunk, ChunkResult, Scheduler

_POLL_SECONDS = 0.2


class WorkerLostError(Exception):
    """A worker has left the executor, and another must take its chunk."""


class Executor(Protocol):
    """Workers that each run one chunk at a time."""

    @property
    def on_cpu(self) -> bool: ...

    def workers(self) -> Sequence[Hashable]:
        """Those at hand now."""

    def submit(self, worker: Hashable, chunk: Chunk) -> Future[ChunkResult]: ...


def dispatch(
    scheduler: Scheduler, executor: Executor, progress: Callable[[float, float], None], stop: Event
) -> Iterator[tuple[Chunk, ChunkResult]]:
    """Each chunk as it is done. `progress` gets the seeds' worth of work so far, and the least cost under way."""
    busy: dict[Future[ChunkResult], tuple[Hashable, Chunk]] = {}
    ready: list[tuple[Chunk, ChunkResult]] = []
    seeds, least = 0, math.inf
    while True:
        workers, taken = executor.workers(), {worker for worker, _ in busy.values()}
        for worker in () if stop.is_set() else workers:
            if worker not in taken and (chunk := scheduler.take(worker, len(workers), executor.on_cpu)):
                busy[executor.submit(worker, chunk)] = worker, chunk
        yield from ready  # only now, so that nobody waits while they are stored
        ready = []
        if not busy:
            if stop.is_set() or not scheduler.seeds:
                return
            time.sleep(_POLL_SECONDS)
        for future in wait(busy, _POLL_SECONDS, FIRST_COMPLETED).done:
            chunk = busy.pop(future)[1]
            try:
                done = future.result()
            except WorkerLostError:
                scheduler.lost(chunk)
                continue
            except Exception:
                yield from ready
                raise
            scheduler.finished(chunk, done.seconds)
            ready.append((chunk, done))
            seeds, least = seeds + len(chunk.seeds), min(least, chunk.least)
        chunks = [chunk for _, chunk in busy.values()]
        if work := seeds + sum(chunk.share * len(chunk.seeds) for chunk in chunks):
            progress(work, min([least, *(chunk.least for chunk in chunks)]))
