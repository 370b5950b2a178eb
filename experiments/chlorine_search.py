"""The real-coded GA at its paper's settings beside `exact`, and the paper's findings on the three-source stand-in.

python experiments/chlorine_search.py
"""

import tempfile
from pathlib import Path

import bench
import numpy as np

import gpuhydro

CONSTANT = (22_500, {"population": 50, "crossover": 0.7, "mutation": 0.002})
FOUR_PERIODS = (42_000, {"population": 70, "crossover": 0.8, "mutation": 0.0015})


def changed(source: Path, folder: Path, line: str) -> gpuhydro.Problem:
    (folder / "network.inp").write_bytes((source.parent / "network.inp").read_bytes())
    (folder / "problem.toml").write_text(source.read_text().replace("periods = 4", line))
    return gpuhydro.load_problem(folder / "problem.toml")


if __name__ == "__main__":
    stand_in = Path(gpuhydro.__file__).parent / "cases" / "three-source" / "problem.toml"
    with tempfile.TemporaryDirectory() as name:
        bench.header("Problem", "Periods", "Optimum, g/day", "Feasible seeds", "Best gap", "Median gap")
        for source in (stand_in, *map(Path, bench.public_problems(["brushy-plains"]))):
            for periods, (evaluations, settings) in ((1, CONSTANT), (4, FOUR_PERIODS)):
                problem = changed(source, Path(name), f"periods = {periods}")
                result = gpuhydro.solve(problem, "real-ga", seeds=10, evaluations=evaluations, settings=settings)
                gaps = result.costs / result.optimum - 1
                found = (f"{np.isfinite(gaps).sum()} of 10", f"{gaps.min():z.1%}", f"{np.median(gaps):z.1%}")
                bench.row(source.parent.name, periods, f"{result.optimum:,.1f}", *found)
        two = gpuhydro.solve(changed(stand_in, Path(name), "periods = 4\nchoose = 2")).best
        doses = gpuhydro.solve(changed(stand_in, Path(name), "periods = 1")).best.design
        print(f"\nThree-source with two sources is feasible: {two.feasible}. Constant doses: {doses.round(3)} mg/L")
