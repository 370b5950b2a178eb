"""A worker process on one core, and its handle in the parent.

Threads of one process share XLA's CPU runtime, and gain little from a second core. The usual process pools
neither pass on progress nor end with a parent that is killed, so this one talks over its standard streams.
"""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from queue import SimpleQueue
from threading import Event, Thread
from typing import IO, Any

from gpuhydro.run.executor import WorkerLostError
from gpuhydro.run.payloads import perform_payload
from gpuhydro.run.scheduler import ChunkResult
from gpuhydro.run.seeds import Progress

# Ctrl-C is the parent's to handle, and whatever is printed must stay out of the replies.
# On Windows, a library that looks at standard input as it loads, as SciPy's OpenBLAS does, waits for ever behind a
# thread that is reading that pipe. So SciPy loads first, and the orders are moved out of the way of later libraries.
_START = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
orders = os.fdopen(os.dup(0), "rb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
replies = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
if sys.argv[1:]:
    os.sched_setaffinity(0, {int(sys.argv[1])})
import scipy.linalg, scipy.special
from gpuhydro.run.process import serve
serve(orders, replies)
"""
_ONE_THREAD = dict.fromkeys(("PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_STOP = None


class Process:
    """It starts with its first chunk, pinned to `core` if one is given."""

    def __init__(self, core: int | None) -> None:
        self._core = core
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        if self._process is None:
            paths = os.pathsep.join(str(path or os.curdir) for path in sys.path)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, *([] if self._core is None else [str(self._core)])],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, **_ONE_THREAD, "JAX_PLATFORMS": "cpu", "PYTHONPATH": paths},
            )

    def perform(self, payload: bytes, progress: Progress, stop: Event) -> ChunkResult:
        assert self._process and self._process.stdin and self._process.stdout
        orders = self._process.stdin
        replies = self._process.stdout
        try:
            _send(orders, payload)
            while isinstance(reply := pickle.load(replies), list):
                progress(*reply)
                if stop.is_set():
                    _send(orders, _STOP)
        except (OSError, EOFError, pickle.UnpicklingError):
            reply = "it was killed, or ran out of memory"
        if isinstance(reply, ChunkResult):
            return reply
        self.kill()
        raise WorkerLostError(reply)

    def kill(self) -> None:
        if self._process:
            self._process.kill()

    def close(self) -> None:
        """Free its pipes, once no thread is using them."""
        with suppress(OSError):
            if self._process:
                with self._process:
                    self._process.kill()


def _send(stream: IO[bytes], message: Any) -> None:
    pickle.dump(message, stream)
    stream.flush()


def serve(orders: IO[bytes], replies: IO[bytes]) -> None:
    """Answer each payload with lists of progress, and then with what was done or the text of an error."""
    payloads: SimpleQueue[bytes] = SimpleQueue()
    stop = Event()

    def listen() -> None:
        try:
            while True:
                order = pickle.load(orders)
                if order is _STOP:
                    stop.set()
                else:
                    payloads.put(order)
        finally:
            os._exit(0)  # the parent has gone

    def reply(message: Any) -> None:
        try:
            _send(replies, message)
        except OSError:
            os._exit(0)

    Thread(target=listen, daemon=True).start()
    while True:
        try:
            reply(perform_payload(payloads.get(), lambda *progress: reply(list(progress)), stop))
        except Exception as error:
            reply(f"{type(error).__name__}: {error}")
