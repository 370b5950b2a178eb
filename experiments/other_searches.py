"""The fast messy genetic algorithm on two-loop, and the gradient methods with rounding.

python experiments/other_searches.py
"""

import bench
import numpy as np

import gpuhydro

if __name__ == "__main__":
    problem = gpuhydro.load_problem("two-loop")
    bench.header("Coding", "Evaluations", "Seeds at 419,000", "Median")
    for coding, gray in (("Gray", 1), ("Plain binary", 0)):
        for evaluations in (2880, 10_000):
            costs = gpuhydro.solve(problem, "fmga", seeds=1000, evaluations=evaluations, settings={"gray": gray}).costs
            bench.row(coding, f"{evaluations:,}", f"{np.mean(costs <= 419_000):.1%}", f"{np.median(costs):,.0f}")
    print()
    bench.header("Problem", "Method", "Real sizes", "Rounded", "Median rounded")
    for problem in map(gpuhydro.load_problem, ("kerman", "angle-lake", "hanoi")):
        for method in ("feasible-directions", "augmented-lagrangian"):
            result = gpuhydro.solve(problem, method, seeds=5)
            costs = (result.best.relaxed_cost, result.best.cost, np.median(result.costs))
            bench.row(f"`{problem.name}`", f"`{method}`", *(f"{cost:,.0f}" for cost in costs))
