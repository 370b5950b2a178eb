"""Run one plan's seeds, on every core or device if that is worth starting them."""

import math
import time
from functools import partial
from threading import Event

from gpuhydro.core.tiles import on_cpu
from gpuhydro.run.executor import dispatch
from gpuhydro.run.local import capacity, local_executor
from gpuhydro.run.plan import Plan
from gpuhydro.run.scheduler import Scheduler
from gpuhydro.run.seeds import Progress, SeedResult

_WORTH_SECONDS = 8.0  # a few times what it takes to start a process
_SECONDS_PER_VALUE = 5e-8  # for each variable of each candidate: typical of pipe sizing on a core


def spread(
    plan: Plan, seeds: range, workers: int | None, progress: Progress | None, stop: Event
) -> tuple[list[SeedResult], int]:
    """The finishes in order of seed, and the number of workers. After `stop`, seeds not begun are left out."""
    width = plan.width(on_cpu())
    count = min(capacity(workers), (seeds[-1] // width) - (seeds[0] // width) + 1)
    if count == 1 or (plan.problem.cost_hints.threaded and not workers):
        return plan.run(seeds, progress, stop), 1
    scheduler, finishes, least = Scheduler([(plan, seeds)]), list[SeedResult](), math.inf

    def tell(before: int, unit: int, more: float, cost: float) -> None:
        nonlocal least
        least = min(least, cost)
        if progress:
            progress((before + unit * more) / len(seeds), least)

    # Work that looks small starts here, where its code may be compiled already, and moves if it proves large.
    guess = _SECONDS_PER_VALUE * len(seeds) * plan.evaluations * plan.problem.space.variables
    worth_it, warm_up = bool(workers) or guess > _WORTH_SECONDS, None
    while not worth_it and (chunk := scheduler.take(None, 1, on_cpu())):
        size, began = len(chunk.seeds), time.perf_counter()
        finishes += plan.run(chunk.seeds, partial(tell, len(finishes), size), stop)
        seconds = time.perf_counter() - began
        scheduler.finished(chunk, seconds)
        if stop.is_set() or not scheduler.seeds:
            return finishes, 1
        if warm_up is None:
            warm_up = seconds
        elif scheduler.seeds > width:
            worth_it = scheduler.seeds * seconds / size > _WORTH_SECONDS + 2 * warm_up
    with local_executor(count, stop) as executor:
        for _, done in dispatch(scheduler, executor, partial(tell, len(finishes), 1), stop):
            finishes += done.results
    if not finishes:  # stopped before any began
        return plan.run(seeds, progress, stop), 1
    return sorted(finishes, key=lambda finish: finish.seed), count
