"""The gradient methods, before and after rounding."""

import bench
import numpy as np

import gpuhydro

if __name__ == "__main__":
    bench.header("Problem", "Method", "Real sizes", "Rounded", "Median rounded")
    for problem in map(gpuhydro.load_problem, ("kerman", "angle-lake", "hanoi")):
        for method in ("feasible-directions", "augmented-lagrangian"):
            result = gpuhydro.solve(problem, method, seeds=5)
            costs = (result.best.relaxed_cost, result.best.cost, np.median(result.costs))
            bench.row(f"`{problem.name}`", f"`{method}`", *(f"{cost:,.0f}" for cost in costs))
