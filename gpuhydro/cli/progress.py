"""The progress bar."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from gpuhydro.wording import money


@contextmanager
def progress_bar() -> Iterator[Callable[[float, float], None] | None]:
    """A call-back that draws a bar on standard error, or None if that is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    columns = (BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), TextColumn("left, {task.description}"))
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("compiling", total=1)

        def update(done: float, least: float) -> None:
            best = f"best {money(least)}" if math.isfinite(least) else "nothing feasible yet"
            bar.update(task, completed=done, description=best)

        yield update
