"""The executor of this machine: a thread for each device, or a process for each core."""

import logging
import math
import os
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import Any

import jax
import psutil

from gpuhydro.core.memory import free_bytes
from gpuhydro.core.tiles import on_cpu
from gpuhydro.run.executor import WorkerLostError
from gpuhydro.run.payloads import Packer, perform
from gpuhydro.run.process import Process
from gpuhydro.run.scheduler import Chunk, ChunkResult

_PROCESS_BYTES = 1.5 * 2**30  # for each worker process: JAX, the compiler at its peak, and a search
_CONTAINER_QUOTA = Path("/sys/fs/cgroup/cpu.max")  # psutil reports the whole machine, even in a container
_log = logging.getLogger(__name__)


def _cores() -> list[int]:
    """Those that this process may run on. macOS has no affinity."""
    process = psutil.Process()
    if hasattr(process, "cpu_affinity"):
        return sorted(process.cpu_affinity())
    return list(range(psutil.cpu_count() or 1))


def _devices() -> list[Any]:
    """None stands for the only one, as naming it would make JAX trace everything again."""
    chosen = jax.default_device.value
    return jax.local_devices() if chosen is None and jax.local_device_count() > 1 else [chosen]


def _by_process() -> bool:
    return on_cpu() and len(_devices()) == 1


def capacity(workers: int | None) -> int:
    """How many workers this machine will use: those asked for, or else all that it has room for."""
    if not _by_process():
        devices = len(_devices())
        return min(devices, workers or devices)
    if workers:
        return workers
    cores = len(_cores())
    with suppress(OSError, ValueError):  # the file says "max" where there is no quota
        quota, period = map(int, _CONTAINER_QUOTA.read_text().split())
        cores = min(cores, math.ceil(quota / period))
    fitting_in_memory = int(free_bytes() / _PROCESS_BYTES)
    return max(min(cores, fitting_in_memory), 1)


class LocalExecutor:
    """A process that fails is dropped. With none left the work runs here, where an error has its traceback."""

    def __init__(self, count: int, stop: Event) -> None:
        self.on_cpu = on_cpu()
        self._stop = stop
        self._packer = Packer()
        self._devices = _devices()[:count]
        self._threads = ThreadPoolExecutor(count + 1, "gpuhydro")
        # Pinning is faster, but two runs that each took a few cores would all choose the same ones.
        pinned = hasattr(os, "sched_setaffinity") and count == len(_cores())
        cores = _cores() if pinned else [None] * count
        self._processes = [Process(core) for core in cores] if count > 1 and _by_process() else []
        self._lost: set[Process] = set()
        self._closing = False

    def workers(self) -> Sequence[Hashable]:
        return [process for process in self._processes if process not in self._lost] or self._devices

    def submit(self, worker: Hashable, chunk: Chunk) -> Future[ChunkResult]:
        if not isinstance(worker, Process):
            return self._threads.submit(self._on_device, worker, chunk)
        try:
            payload = self._packer.pack(chunk)
            worker.start()
        except Exception as error:
            if self.workers() is not self._devices:
                _log.warning("Only one process is used, as the work cannot be sent to others (%s).", error)
            self._lost.update(self._processes)
            failed: Future[ChunkResult] = Future()
            failed.set_exception(WorkerLostError())
            return failed
        return self._threads.submit(self._in_process, worker, payload, chunk)

    def _on_device(self, device: Any, chunk: Chunk) -> ChunkResult:
        with jax.default_device(device):
            return perform(chunk.plan, chunk.seeds, chunk.note, self._stop)

    def _in_process(self, process: Process, payload: bytes, chunk: Chunk) -> ChunkResult:
        try:
            return process.perform(payload, chunk.note, self._stop)
        except WorkerLostError as error:
            self._lost.add(process)
            if not self._closing:
                _log.warning("A worker process stopped (%s). Its seeds will be run again.", error)
            raise

    def close(self) -> None:
        self._closing = True
        for process in self._processes:
            process.kill()
        self._threads.shutdown()
        for process in self._processes:
            process.close()


@contextmanager
def local_executor(count: int, stop: Event) -> Iterator[LocalExecutor]:
    """Once `stop` is set, the seeds under way finish where they are."""
    executor = LocalExecutor(count, stop)
    try:
        yield executor
    except BaseException:
        stop.set()
        raise
    finally:
        executor.close()
