"""Time and memory of `exact` on generated towns, on one core.

    python experiments/benchmarks/sewer_exact.py

Time is the best of three for the programme and the check of its answer, without reading the files. Memory is the
peak that Python and NumPy allocate for them, from one more run.
"""

import bench

bench.use_one_core()

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

from towns import write_town

import gpuhydro
from gpuhydro.problems.sewer import assess, exact
from gpuhydro.problems.sewer.problem import SewerDesign


def solve(problem: SewerDesign) -> None:
    assert assess.assess(problem._sewer, exact.optimum(problem._sewer, problem._slopes)).feasible


if __name__ == "__main__":
    print(f"{bench.processor()}, one core\n")
    bench.header("Ground slope", "Pipes", "Seconds", "Times the row above", "Memory, MB")
    with tempfile.TemporaryDirectory() as folder:
        for grade in (0.004, 0.002):
            problems = [gpuhydro.load_problem(write_town(Path(folder), pipes, grade)) for pipes in (200, 2000, 20_000)]
            times = bench.best_times([partial(solve, problem) for problem in problems], rounds=3)
            for at, problem in enumerate(problems):
                tracemalloc.start()
                solve(problem)
                peak = tracemalloc.get_traced_memory()[1] / 2**20
                tracemalloc.stop()
                growth = f"{times[at] / times[at - 1]:.1f}" if at else ""
                bench.row(f"{grade:.1%}", f"{len(problem.pipes):,}", f"{times[at]:.2f}", growth, f"{peak:.1f}")
