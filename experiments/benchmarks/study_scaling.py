"""How the time and memory of `gpuhydro study` grow with seeds, and what a second core gains.

    python experiments/benchmarks/study_scaling.py

Each figure is of the whole command, from start-up to the report. Memory is the peak sum over its processes.
It needs Linux, two cores and the `test` extra.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import bench
import psutil

STUDY = 'problems = ["hanoi"]\nseeds = {}\nevaluations = 25000\n[[algorithms]]\nname = "de"\n'


def measure(seeds: int, cores: int) -> tuple[float, float, bytes]:
    """Seconds, megabytes, and the runs."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    with tempfile.TemporaryDirectory() as folder:
        (study := Path(folder, "study.toml")).write_text(STUDY.format(seeds))
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [sys.executable, "-m", "gpuhydro", "study", study, "--out", Path(folder, "out")],
            stdout=subprocess.DEVNULL,
            env={**os.environ, "JAX_PLATFORMS": "cpu"},
            preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(one.memory_info().rss for one in (process, *process.children())))
            time.sleep(0.1)
        return time.perf_counter() - began, peak / 1e6, Path(folder, "out", "runs.csv").read_bytes()


if __name__ == "__main__":
    bench.header("Seeds", "Cores", "Seconds", "Peak memory, MB")
    found = []
    for seeds, cores in ((1000, 2), (10_000, 2), (10_000, 1)):
        found.append(measure(seeds, cores))
        bench.row(f"{seeds:,}", cores, f"{found[-1][0]:.1f}", f"{found[-1][1]:,.0f}")
    few, many, single = found
    print(f"Ten times the seeds: {many[0] / few[0]:.2f} times the time and {many[1] / few[1]:.2f} times the memory.")
    print(f"Two cores: {single[0] / many[0]:.2f} times as fast. The same runs.csv: {single[2] == many[2]}.")
