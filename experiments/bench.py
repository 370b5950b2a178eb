"""What the benchmarks share: one core, fair timing, and the public networks."""

import os
import platform
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path


def use_one_core() -> None:
    """Call this before importing JAX, which sizes its thread pool once."""
    if not hasattr(os, "sched_setaffinity"):
        sys.exit("This benchmark pins itself to one core, which needs Linux.")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ["JAX_PLATFORMS"] = "cpu"


def processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    return next((line.partition(":")[2].strip() for line in lines if "model name" in line), platform.machine())


def best_times(calls: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """Each call's least time. They take turns, so that a busy moment hurts them alike; round one warms up."""
    times = [float("inf")] * len(calls)
    for turn in range(rounds + 1):
        for at, call in enumerate(calls):
            began = time.perf_counter()
            call()
            if turn:
                times[at] = min(times[at], time.perf_counter() - began)
    return times


def public_problems(names: Sequence[str]) -> list[str]:
    """The paths of these public benchmarks, or none if they are not at hand."""
    if "GPUHYDRO_NETWORKS" not in os.environ:
        print(f"Set GPUHYDRO_NETWORKS to include {', '.join(names)}.", file=sys.stderr)
        return []
    return [str(Path(os.environ["GPUHYDRO_NETWORKS"], "benchmarks", name, "problem.toml")) for name in names]


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    row(*cells)
    print("|" + "---|" * len(cells))
