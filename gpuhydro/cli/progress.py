"""The progress bars."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from gpuhydro.report.wording import money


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
def progress_bar() -> Iterator[Callable[[float, float], None] | None]:
    with _bar() as draw:

        def update(done: float, least: float) -> None:
            assert draw
            draw(done, f"best {money(least)}" if math.isfinite(least) else "nothing feasible yet")

        yield update if draw else None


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
