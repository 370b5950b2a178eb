"""Generated street grids and branched towns of 1,000 and 10,000 pipes, each in a fresh process."""

import multiprocessing
import tempfile
import time
from pathlib import Path

import bench
import jax
import numpy as np
from scipy.sparse import coo_array
from speed_evaluator import population, rates
from streets import write_streets

import gpuhydro
from gpuhydro.hydraulics.loops.elimination import Elimination, plan_elimination

# Junctions along a side, the share of the other streets that have a pipe, and sources.
TOWNS = [("Grid", 23, 1.0, 2), ("Grid", 71, 1.0, 8), ("Branched", 31, 0.05, 2), ("Branched", 98, 0.05, 8)]


def updates(plan: Elimination) -> int:
    return int((plan.steps[:, 0] < len(plan.entry) + plan.size).sum())


def measure(name: str, *town: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, began = write_streets(Path(folder), *town), time.perf_counter()
        problem = gpuhydro.load_problem(path)
    loading, designs = time.perf_counter() - began, population(problem)[: 64 if town[0] * town[1] > 50 else None]
    began = time.perf_counter()
    scores = problem.evaluate(designs)  # it returns once compiled, while the designs are still being solved
    compiling = time.perf_counter() - began
    jax.block_until_ready(scores)
    peak = bench.memory_mb("VmHWM")
    theirs, ours = rates(problem, designs, 5)

    # What eliminating heads would take, in the same ordering.
    links, count = problem._sizing.network.links, len(problem._sizing.network.nodes.ids)
    joined = coo_array((np.ones(links.start.size), (links.start, links.end)), (count, count))
    nodal = updates(plan_elimination((joined + joined.T).tocsr()))
    by_loops = problem._evaluator.solver._system.elimination
    sizes = (f"{len(problem.pipes):,}", f"{by_loops.size:,}", f"{loading:.1f}", f"{compiling:.1f}", f"{peak:,.0f}")
    timed = (f"{1e3 / np.median(ours):.3g}", bench.spread(ours / theirs))
    bench.row(name, *sizes, *timed, f"{nodal / updates(by_loops):.2f}")


def main() -> None:
    sizes = ("Pipes", "Loops", "Loading, s", "Compiling, s", "Peak memory, MB")
    bench.header("Town", *sizes, "ms a design", "Times EPANET", "Work by nodes over work by loops")
    for town in TOWNS:
        process = multiprocessing.get_context("spawn").Process(target=measure, args=town)
        process.start()
        process.join()
        assert process.exitcode == 0
