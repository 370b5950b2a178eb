"""The executor of a Dask cluster. Its workers need the package but no shared disk, and its scheduler needs neither."""

import logging
import math
import pickle
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from threading import Thread
from typing import Any

from gpuhydro.core.phrases import counted
from gpuhydro.errors import InputError
from gpuhydro.run.executor import WorkerLostError
from gpuhydro.run.payloads import Packer
from gpuhydro.run.plan import Plan
from gpuhydro.run.scheduler import Chunk, ChunkResult
from gpuhydro.version import build

_CONNECT_SECONDS = 10  # ample for a scheduler that is up, and a short wait on a mistyped address
_ROLL_CALL_SECONDS = 1.0  # between asking Dask for its workers: well under the length of a chunk
_STRANDED_SECONDS = 30.0  # that a task may wait for a worker which Dask has paused or is retiring
_MOST_DEATHS = 4  # under one chunk, as Dask allows by default: fewer may be bad luck
_log = logging.getLogger(__name__)


def _worker_task() -> Callable[[str, bytes | None], tuple[str, Any]]:
    """What a worker runs. A local function travels by value, so it works whatever the worker has installed."""

    def task(expected: str, payload: bytes | None) -> tuple[str, Any]:
        import pickle

        try:
            from gpuhydro.version import build

            if build() != expected:
                return "version", f"gpuhydro {build()}"
        except ImportError:
            return "version", "no gpuhydro, or one too old for studies"
        from gpuhydro.core.tiles import on_cpu
        from gpuhydro.run.payloads import perform_payload

        try:
            return "done", on_cpu() if payload is None else pickle.dumps(perform_payload(payload))
        except Exception as error:
            return "error", f"{type(error).__name__}: {error}"

    return task


@dataclass(eq=False)
class _Attempt:
    """A chunk that has been sent to a worker."""

    worker: Hashable
    chunk: Chunk
    task: Any
    assigned: float = field(default_factory=time.monotonic)
    """When the scheduler was last seen to have the task with its worker."""
    deaths: int = 0
    """How often its worker died, if Dask has given it up for that."""


class DaskExecutor:
    """Workers may come and go. The chunk of a lost worker goes back to be handed out again.

    Each task is tied to one worker. Left to itself, Dask passes a task among the workers of a dead machine, and
    blames it for each. Here a chunk goes only to a worker that has answered since the last loss.
    """

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._packer = Packer()
        self._present: list[str] = []
        self._called = -math.inf
        self._waiting = False
        self._checks: dict[str, Any] = {}
        """The task that shows each worker to be alive, and to have our version."""
        self._on_cpu: dict[str, bool] = {}
        self._attempts: dict[Future[ChunkResult], _Attempt] = {}
        self._deaths: Counter[tuple[Plan, int]] = Counter()
        """The workers that have died under a chunk, by its plan and first seed."""

    @property
    def on_cpu(self) -> bool:
        return all(self._on_cpu.values())

    def workers(self) -> Sequence[Hashable]:
        if time.monotonic() - self._called >= _ROLL_CALL_SECONDS:
            self._call_roll()
        return [worker for worker in self._present if self._has_answered(worker)]

    def all_checked(self) -> bool:
        return len(self.workers()) == len(self._present)

    def submit(self, worker: Hashable, chunk: Chunk) -> Future[ChunkResult]:
        try:
            payload = self._packer.pack(chunk)
        except Exception as error:
            raise InputError(f"Your own problem or algorithm cannot be sent to a cluster: {error}.") from error
        outcome: Future[ChunkResult] = Future()
        with self._connected():
            attempt = self._attempts[outcome] = _Attempt(worker, chunk, self._send(worker, payload))
            # Dask has one thread for all call-backs, which a fetch from a dead worker would hold up.
            collector = Thread(target=self._collect, args=(attempt, outcome), daemon=True)
            attempt.task.add_done_callback(lambda _: collector.start())
        return outcome

    def _call_roll(self) -> None:
        with self._connected():
            assigned = self._client.processing()
            self._present = list(assigned)
            self._called = time.monotonic()
            self._take_back(assigned)
            self._checks = {worker: self._checks.get(worker) or self._send(worker, None) for worker in self._present}
        if not self._present and not self._waiting:
            _log.warning("The scheduler at %s has no workers. Waiting for one.", self._address)
        self._waiting = not self._present

    def _take_back(self, assigned: Mapping[Hashable, Sequence[str]]) -> None:
        """Withdraw the chunks whose workers have gone, or take no work. `assigned` has each worker's tasks."""
        lost = 0
        for outcome, attempt in self._attempts.copy().items():
            if attempt.task.key in assigned.get(attempt.worker, ()) or attempt.task.status == "finished":
                attempt.assigned = self._called
            deaths = attempt.deaths or int(attempt.worker not in assigned)
            stranded = self._called - attempt.assigned > _STRANDED_SECONDS
            if (deaths or stranded) and self._claim(outcome):
                attempt.task.cancel()
                self._checks.clear()
                outcome.set_exception(self._blame(attempt.chunk, deaths))
                lost += 1
        if lost:
            _log.warning("Lost %s with work in hand. Those seeds will be run again.", counted(lost, "worker"))

    def _blame(self, chunk: Chunk, deaths: int) -> Exception:
        key = (chunk.plan, chunk.seeds.start)
        self._deaths[key] += deaths
        if self._deaths[key] < _MOST_DEATHS:
            return WorkerLostError()
        return InputError(
            f"One chunk, from seed {chunk.seeds.start}, has killed {self._deaths[key]} workers in turn. "
            "They may need more memory: see their logs."
        )

    def _has_answered(self, worker: str) -> bool:
        from distributed import KilledWorker

        check = self._checks[worker]
        if check.status == "error":
            with self._connected():
                if isinstance(check.exception(), KilledWorker):
                    self._checks[worker] = self._send(worker, None)
                    return False
            raise InputError(f"The worker {worker} cannot run a task. Give it the same Python and Dask as here.")
        if check.status == "finished" and worker not in self._on_cpu:
            with self._connected(), suppress(TimeoutError, KilledWorker):  # it may just have died
                self._on_cpu[worker] = _opened(check.result(_CONNECT_SECONDS), f"The worker {worker}")
        return check.status == "finished" and worker in self._on_cpu

    def _collect(self, attempt: _Attempt, outcome: Future[ChunkResult]) -> None:
        from distributed import KilledWorker

        try:
            with self._connected():
                try:
                    reply = attempt.task.result()
                except KilledWorker as killed:  # its worker came back at the same address, or Dask allows no failure
                    attempt.deaths = killed.allowed_failures + 1
                    return
            done = pickle.loads(_opened(reply, "A worker"))
        except BaseException as error:
            if self._claim(outcome):
                outcome.set_exception(error)
        else:
            if self._claim(outcome):
                outcome.set_result(done)

    def _claim(self, outcome: Future[ChunkResult]) -> bool:
        """True for only one of the threads that would settle an outcome."""
        return self._attempts.pop(outcome, None) is not None

    def _send(self, worker: Hashable, payload: bytes | None) -> Any:
        return self._client.submit(
            _worker_task(), build(), payload, pure=False, workers=[worker], allow_other_workers=False
        )

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"The scheduler at {self._address} was lost ({type(error).__name__}).") from None


def _opened(reply: tuple[str, Any], worker: str) -> Any:
    kind, content = reply
    if kind == "version":
        raise InputError(f"{worker} has {content}, and this is {build()}. Install the same version on every worker.")
    if kind == "error":
        raise InputError(f"{worker} failed with {content}.")
    return content


@contextmanager
def dask_executor(address: str) -> Iterator[DaskExecutor]:
    """Connect, and check the workers that are there. TLS is set in Dask's own configuration."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. Install the cluster extra: pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check that `dask scheduler` is running there."
        ) from None
    try:
        executor = DaskExecutor(client, address)
        deadline = time.monotonic() + 3 * _CONNECT_SECONDS  # a worker may be busy with someone else's task
        while not executor.all_checked() and time.monotonic() < deadline:
            time.sleep(0.1)
        yield executor
    finally:
        with suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)
