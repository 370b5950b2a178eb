"""What `auto` finds on the pipe-sizing benchmarks and on generated towns, beside `de` in the same time.

    python experiments/benchmarks/pipe_search.py [--alone] [NAME ...]

Every cost is that of a design which EPANET has confirmed. Compilation is left out of the times.
`--alone` leaves out `de`, which takes most of the time.
"""

import sys
import tempfile
from pathlib import Path

import bench

bench.use_one_core()

import numpy as np
from streets import write_streets

import gpuhydro

# Each run's evaluations and seeds.
BUILT_IN = {"two-loop": [(10_000, 1000)], "hanoi": [(25_000, 1000)], "jangal": [(25_000, 30)]}
PUBLIC = {
    "new-york": [(25_000, 1000)],
    "pescara": [(100_000, 15)],
    "modena": [(100_000, 11)],
    "balerma": [(100_000, 15)],
    "kl": [(100_000, 3)],
}
TOWNS = {"grid": (12, 1.0, 1, 11, "max_velocity_m_s = 2"), "branched": (20, 0.05, 3, 12, "")}
RIVAL_SEEDS = 3


def timed(problem: gpuhydro.Problem, algorithm: str, seeds: int, evaluations: int) -> tuple[np.ndarray, float]:
    result = gpuhydro.solve(problem, algorithm, seeds=seeds, evaluations=evaluations)
    return result.costs, result.seconds / seeds


def measure(name: str, source: str | Path, runs: list[tuple[int, int]]) -> None:
    problem = gpuhydro.load_problem(source)
    timed(problem, "auto", 1, 100)
    for evaluations, seeds in runs:
        costs, seconds = timed(problem, "auto", seeds, evaluations)
        known, rivals = problem.best_known_cost, ["", ""]
        if problem.space.variables > 50 and "--alone" not in sys.argv:
            timed(problem, "de", 1, 100)
            tenfold, taken = timed(problem, "de", RIVAL_SEEDS, 10 * evaluations)
            equal, _ = timed(problem, "de", RIVAL_SEEDS, int(10 * evaluations * seconds / taken))
            rivals = [f"{np.median(found):,.0f}" for found in (equal, tenfold)]
        reached = f"{np.mean(costs <= known * (1 + 1e-6)):.1%}" if known else ""
        spread = (f"{cost:,.0f}" for cost in (costs.min(), np.median(costs), costs.max()))
        bench.row(name, f"{evaluations:,}", f"{seeds:,}", *spread, reached, f"{seconds:.2f}", *rivals)


if __name__ == "__main__":
    wanted = [name for name in sys.argv[1:] if name != "--alone"] or [*BUILT_IN, *PUBLIC, *TOWNS]
    headings = ("Best", "Median", "Worst", "At or below best known", "Seconds a seed")
    bench.header("Network", "Evaluations", "Seeds", *headings, "`de`, same time", "`de`, ten times the budget")
    with tempfile.TemporaryDirectory() as folder:
        for name in wanted:
            if name in TOWNS:
                measure(name, write_streets(Path(folder, name), *TOWNS[name]), [(100_000, 5)])
            elif name in BUILT_IN:
                measure(name, name, BUILT_IN[name])
            else:
                for path in bench.public_problems([name]):
                    measure(name, path, PUBLIC[name])
