"""The crew of a Dask cluster. Its workers need the package but no shared disk, and its scheduler needs neither."""

import logging
import pickle
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from gpuhydro.errors import InputError
from gpuhydro.run.chunks import Chunk, Done
from gpuhydro.run.parcels import Packer
from gpuhydro.version import build

_CONNECT_SECONDS, _ROLL_CALL_SECONDS = 10, 1.0
_log = logging.getLogger(__name__)


def _errand() -> Callable[[str, bytes | None], tuple[str, Any]]:
    """What a worker runs. A local function travels by value, so it works whatever the worker has installed."""

    def errand(expected: str, parcel: bytes | None) -> tuple[str, Any]:
        import pickle

        try:
            from gpuhydro.version import build

            if build() != expected:
                return "version", f"gpuhydro {build()}"
        except ImportError:
            return "version", "no gpuhydro, or one too old for studies"
        from gpuhydro.core.tiles import on_cpu
        from gpuhydro.run.parcels import perform_parcel

        try:
            return "done", on_cpu() if parcel is None else pickle.dumps(perform_parcel(parcel))
        except Exception as error:
            return "error", f"{type(error).__name__}: {error}"

    return errand


class Cluster:
    """Workers may come and go. Dask runs the chunk of a lost worker again on another."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address, self._packer = client, address, Packer()
        self._present: list[str] = []
        self._checked: dict[str, Any] = {}
        self._called, self._waiting = -_ROLL_CALL_SECONDS, False
        self._ready: dict[str, bool] = {}
        """Whether each worker that has passed its check runs on a CPU."""

    @property
    def on_cpu(self) -> bool:
        return all(self._ready.values())

    def workers(self) -> Sequence[Hashable]:
        if time.monotonic() - self._called >= _ROLL_CALL_SECONDS:
            with self._connected():
                self._present, self._called = list(self._client.nthreads()), time.monotonic()
                for worker in set(self._present) - set(self._checked):
                    self._checked[worker] = self._send(worker, None, allow_other_workers=False)
            if not self._present and not self._waiting:
                _log.warning("The scheduler at %s has no workers. Waiting for one.", self._address)
            self._waiting = not self._present
        for worker in set(self._present) - set(self._ready):
            check = self._checked[worker]
            if check.status == "error":
                raise InputError(f"The worker {worker} cannot run a task. Give it the same Python and Dask as here.")
            if check.status == "finished":
                with self._connected(), suppress(TimeoutError):  # it may just have died
                    self._ready[worker] = _opened(check.result(_CONNECT_SECONDS), f"The worker {worker}")
        return [worker for worker in self._present if worker in self._ready]

    def all_checked(self) -> bool:
        return len(self.workers()) == len(self._present)

    def submit(self, worker: Hashable, chunk: Chunk) -> Future[Done]:
        try:
            parcel = self._packer.pack(chunk)
        except Exception as error:
            raise InputError(f"Your own problem or algorithm cannot be sent to a cluster: {error}.") from error
        outcome: Future[Done] = Future()

        def collect(task: Any) -> None:
            try:
                with self._connected():
                    reply = task.result()
                outcome.set_result(pickle.loads(_opened(reply, "A worker")))
            except BaseException as error:
                outcome.set_exception(error)

        with self._connected():
            self._send(worker, parcel, allow_other_workers=True).add_done_callback(collect)
        return outcome

    def _send(self, worker: Hashable, parcel: bytes | None, allow_other_workers: bool) -> Any:
        return self._client.submit(
            _errand(), build(), parcel, pure=False, workers=[worker], allow_other_workers=allow_other_workers
        )

    @contextmanager
    def _connected(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise InputError("One chunk has killed several workers. They may need more memory.") from None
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
def cluster_crew(address: str) -> Iterator[Cluster]:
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
        crew = Cluster(client, address)
        deadline = time.monotonic() + 3 * _CONNECT_SECONDS  # a worker may be busy with someone else's task
        while not crew.all_checked() and time.monotonic() < deadline:
            time.sleep(0.1)
        yield crew
    finally:
        with suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)
