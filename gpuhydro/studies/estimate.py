"""How long some searches will take here, from a short trial of each piece of compiled code."""

import math
import time
from collections.abc import Hashable, Sequence
from statistics import fmean
from threading import Event
from typing import NamedTuple

from gpuhydro.core.tiles import on_cpu
from gpuhydro.run.groups import width_for
from gpuhydro.run.plan import Plan

_TRIAL_SECONDS = 0.5  # of searching: a few reports of progress, which give its pace
_ALL_TRIALS_SECONDS = 20.0  # about as long as a user will wait for an estimate


class Estimate(NamedTuple):
    """What `estimate_study` returns: the size of a study."""

    runs: int
    """How many it asks for."""
    missing: int
    """Those that are not stored yet."""
    seconds: float
    """About how long the missing runs would take on this machine."""
    workers: int
    """The cores or devices that this assumes."""


def group_width(plan: Plan, seeds: int, cpu: bool) -> int:
    """The lanes of each group, when so many seeds are asked for."""
    return plan.width(cpu) if cpu else width_for(seeds, plan.width(cpu))


def seconds(work: Sequence[tuple[Plan, range]], workers: int, per_run: float | None = None) -> float:
    """Once the trials have taken long enough, the rest are scaled from them by their numbers of variables.

    `per_run` is a budget in seconds. The plans then have token budgets, and show only what a run takes besides.
    """
    families: dict[tuple[Hashable, int], tuple[Plan, int]] = {}
    for plan, seeds in work:
        width = group_width(plan, len(seeds), on_cpu())
        groups = math.ceil(len(seeds) / width)
        program = plan.loop, width
        _, earlier_groups = families.get(program, (plan, 0))
        families[program] = plan, earlier_groups + groups
    began = time.perf_counter()
    warm_ups: list[float] = []
    paces: list[float] = []  # seconds for each variable of each lane
    total = 0.0
    longest = 0.0
    for (_, width), (plan, groups) in families.items():
        size = plan.problem.space.variables * width
        if time.perf_counter() - began < _ALL_TRIALS_SECONDS or not paces:
            warm_up, group = _trial(plan, width)
            warm_ups.append(warm_up)
            paces.append(group / size)
        else:
            warm_up = fmean(warm_ups)
            group = fmean(paces) * size
        if per_run:
            group += per_run * width
        total += warm_up + groups * group
        longest = max(longest, warm_up + math.ceil(groups / workers) * group)
    return max(total / workers, longest)


def _trial(plan: Plan, width: int) -> tuple[float, float]:
    """The seconds to compile, and those for one group of seeds."""
    seeds = range(width)
    fewest = 1 if on_cpu() else width // 2 + 1  # that compile to a group of this width
    stop = Event()
    stop.set()
    began = time.perf_counter()
    plan.run(seeds[:fewest], None, stop)
    stop.clear()
    warm = time.perf_counter()
    searched = 0.0
    share = 1.0

    def watch(done: float, least: float) -> None:
        nonlocal searched, share
        searched = time.perf_counter() - warm
        share = done
        if searched > _TRIAL_SECONDS:
            stop.set()

    plan.run(seeds, watch, stop)
    after_search = time.perf_counter() - warm - searched
    return warm - began, after_search + searched / share
