"""The default method under rain: its gap to brute force on small trees, and its time against given flows.

    python experiments/benchmarks/storm_sewers.py [TREES]

Brute force is the tests' plain Python. It tries every choice of sizes, each laid as high as its own flows allow.
Time is that of the processor, to load the problem and solve it.
"""

import bench

bench.use_one_core()

import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[2]))

import gpuhydro
from tests.support.storms import COLUMNS, brute_force, storm_tree, write_storm

SAME_COST = 1e-6
LARGE_SIZES = (0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.2, 1.5, 1.8, 2.1, 2.5, 3.0)


def gaps(folder: Path, trees: int) -> None:
    bench.header("Pipes", "Trees with a design", "Found", "At the least cost", "Mean gap", "Worst gap")
    for pipes in (4, 5, 6):
        shares = []
        for seed in range(trees):
            rows = storm_tree(seed, pipes)
            if (least := brute_force(rows)) < math.inf:
                best = gpuhydro.solve(write_storm(folder, rows)).best
                shares.append(best.cost / least - 1 if best.feasible else math.nan)
        found = np.array([share for share in shares if not math.isnan(share)])
        counts = (pipes, len(shares), found.size, (found < SAME_COST).sum())
        bench.row(*map(str, counts), f"{found.mean():.3%}", f"{found.max():.2%}")


def timed(path: Path) -> tuple[float, gpuhydro.Result]:
    start = time.process_time()
    result = gpuhydro.solve(path)
    return time.process_time() - start, result


def times(folder: Path) -> None:
    bench.header("Pipes", "Given flows, s", "Rain, s", "Ratio")
    rows = storm_tree(0, 2000, hectares=100)
    for row in rows:  # so that no trickle has to reach the least velocity
        row["inflow_lps"] = 1
    storm = write_storm(folder / "storm", rows, sizes=LARGE_SIZES)
    storm_time, result = timed(storm)
    best = result.best
    assert best.feasible
    flows = best.assessment.tables["pipes"]["design_flow_lps"]
    rows = [
        {key: row[key] for key in COLUMNS} | {"design_flow_lps": flow} for row, flow in zip(rows, flows, strict=True)
    ]
    given = write_storm(folder / "given", rows, rain="", sizes=LARGE_SIZES)
    given_time, _ = timed(given)
    bench.row(f"{len(rows):,}", f"{given_time:.2f}", f"{storm_time:.2f}", f"{storm_time / given_time:.1f}")


if __name__ == "__main__":
    print(f"{bench.processor()}, one core\n")
    with tempfile.TemporaryDirectory() as scratch:
        gaps(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 40)
        print()
        times(Path(scratch))
