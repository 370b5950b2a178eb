"""Memory of one evaluation as the population grows, apart from its inputs and results.

    python experiments/benchmarks/pipe_memory.py [PROBLEM ...]

"Planned" is the working memory that the compiler sets aside. "Measured" is how far the process's peak
resident memory rises during the call, less the size of the results. Each row is a fresh process.
"""

import bench

bench.use_one_core()

import multiprocessing
import sys
from pathlib import Path

import jax
import numpy as np

import gpuhydro

POPULATIONS = (256, 4096, 65_536, 262_144)
MB = 2**20


def measure(name: str, population: int) -> None:
    problem = gpuhydro.load_problem(name)
    shape = (population, problem.space.variables)
    rows = np.random.default_rng(0).integers(problem.space.counts[0], size=shape, dtype=np.int32)
    designs = jax.block_until_ready(jax.device_put(rows))
    compiled = jax.jit(problem.evaluate).lower(designs).compile()
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = bench.memory_mb("VmRSS")
    results = sum(part.nbytes for part in jax.tree.leaves(jax.block_until_ready(compiled(designs))))
    rise = max(MB * (bench.memory_mb("VmHWM") - before) - results, 0)
    planned = compiled.memory_analysis().temp_size_in_bytes
    bench.row(problem.name, f"{population:,}", *(f"{size / MB:,.1f}" for size in (rows.nbytes, planned, rise)))


if __name__ == "__main__":
    bench.header("Network", "Population", "Inputs, MB", "Planned, MB", "Measured, MB")
    for name in sys.argv[1:] or ["hanoi", *bench.public_problems(["kl"])]:
        for population in POPULATIONS:
            process = multiprocessing.get_context("spawn").Process(target=measure, args=(name, population))
            process.start()
            process.join()
            if process.exitcode:
                sys.exit(process.exitcode)
