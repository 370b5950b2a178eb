"""The progress bars."""

import logging
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.status import Status

from gpuhydro.report.wording import about, money

_PACE_SECONDS = 20.0  # of searching, from which the wait is estimated


@contextmanager
def _bar() -> Iterator[Callable[[float, str], None] | None]:
    """A call-back that draws a bar on standard error, or None if that is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    columns = (BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), TextColumn("left, {task.description}"))
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("compiling", total=1)
        yield lambda done, words: bar.update(task, completed=done, description=words)


@contextmanager
def reading() -> Iterator[None]:
    """On a terminal, show what the package logs while it loads a problem, such as each run of SWMM."""
    if not sys.stderr.isatty():
        yield
        return
    log = logging.getLogger("gpuhydro")
    with Console(stderr=True).status("Reading the problem") as status:
        handler = _ToStatus(status)
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            yield
        finally:
            log.removeHandler(handler)
            log.setLevel(logging.NOTSET)


class _ToStatus(logging.Handler):
    def __init__(self, status: Status) -> None:
        super().__init__()
        self._status = status
        self._steps = 0

    def emit(self, record: logging.LogRecord) -> None:
        self._steps += 1
        self._status.update(f"Step {self._steps}: {record.getMessage()}")


class _Forecast:
    """Says once how long a search will take, from its pace on this machine once it is compiled."""

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None
        self._said = False

    def __call__(self, done: float) -> None:
        if self._said or not done:
            return
        now = time.monotonic()
        began, done_then = self._first = self._first or (now, done)
        if now - began >= _PACE_SECONDS and done > done_then:
            self._said = True
            left = (now - began) * (1 - done) / (done - done_then)
            print(f"At this pace, {about(left)} more. Ctrl-C gives the best design so far.", file=sys.stderr)


@contextmanager
def progress_bar(slow: bool = False) -> Iterator[Callable[[float, float], None] | None]:
    """A `slow` search also says how long it will take, whether or not there is a terminal."""
    if slow:
        print("Compiling the search, which may take a minute. If it is long, an estimate follows.", file=sys.stderr)
    forecast = _Forecast()
    with _bar() as draw:

        def update(done: float, least: float) -> None:
            if slow:
                forecast(done)
            if draw:
                draw(done, f"best {money(least)}" if math.isfinite(least) else "nothing feasible yet")

        yield update if draw or slow else None


@contextmanager
def study_bar() -> Iterator[Callable[[int, int], None] | None]:
    """The bar covers only the runs that were missing, so that the time left is right after a resume."""
    with _bar() as draw:
        stored: list[int] = []

        def update(done: int, total: int) -> None:
            assert draw
            stored[:] = stored or [done]
            words = f"{done:,} of {total:,} runs" if done < total else "writing the report"
            draw((done - stored[0]) / max(total - stored[0], 1), words)

        yield update if draw else None
