"""What the benchmarks share: one core, fair timing, and the public networks."""

import os
import platform
import re
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path


def use_one_core() -> None:
    """Call this before importing JAX, which sizes its thread pool once. JAX still takes a GPU if there is one."""
    if not hasattr(os, "sched_setaffinity"):
        sys.exit("This benchmark pins itself to one core, which needs Linux.")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    return next((line.partition(":")[2].strip() for line in lines if "model name" in line), platform.machine())


def memory_mb(field: str) -> float:
    """VmRSS for now, or VmHWM for the peak. Unlike `ru_maxrss`, that is not inherited from the parent."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def times(calls: Sequence[Callable[[], object]], rounds: int) -> list[list[float]]:
    """Each call's seconds in each round. They take turns, so that a busy moment hurts them alike, after a warm-up."""
    taken: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds + 1):
        for own, call in zip(taken, calls, strict=True):
            began = time.perf_counter()
            call()
            own.append(time.perf_counter() - began)
    return [own[1:] for own in taken]


def best_times(calls: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    return [min(own) for own in times(calls, rounds)]


def spread(values: Sequence[float], form: str = ".1f") -> str:
    """The median, and then the quartiles."""
    low, middle, high = statistics.quantiles(values, method="inclusive") if len(values) > 1 else [*values] * 3
    return f"{middle:{form}} ({low:{form}} to {high:{form}})"


def public_problems(names: Sequence[str]) -> list[str]:
    """The paths of these public benchmarks, or none if they are not at hand."""
    if "GPUHYDRO_NETWORKS" not in os.environ:
        print(f"Set GPUHYDRO_NETWORKS to include {', '.join(names)}.", file=sys.stderr)
        return []
    return [str(Path(os.environ["GPUHYDRO_NETWORKS"], "benchmarks", name, "problem.toml")) for name in names]


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))
