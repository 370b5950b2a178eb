"""Sewer designs evaluated each second by gpuhydro and by NumPy, on one core each.

    python experiments/benchmarks/sewer_speed.py

The tuned baseline is tried with several chunk sizes, and its fastest counts.
"""

import bench

bench.use_one_core()

import tempfile
from functools import partial
from pathlib import Path

import jax
import numpy as np
from sewer_numpy import Tuned, plain
from towns import write_town

import gpuhydro

ROUNDS = 9
POPULATIONS = (200, 4096)


def measure(name: str, source: str | Path, encoding: str, population: int) -> None:
    problem = gpuhydro.load_problem(source, encoding)
    designs = problem.sample(jax.random.key(0), population)
    tuned, on_host = Tuned(problem), np.asarray(designs)
    chunks = [chunk for chunk in (32, 128, 512, 2048) if chunk < population] + [population]
    baselines = [partial(plain, problem, np.asfortranarray(on_host)), *(partial(tuned, on_host, n) for n in chunks)]
    scores = problem.evaluate(designs)
    for baseline in baselines:
        # A slope within rounding of what a size needs may go either way.
        assert np.isclose(baseline(), [scores.cost, scores.violation], rtol=1e-3, atol=0.02).mean() > 0.99

    repeats = max(2_000_000 // designs.size, 1)
    calls = [lambda: problem.evaluate(designs).cost.block_until_ready(), *baselines]
    ours, first, *rest = bench.best_times(
        [lambda call=call: [call() for _ in range(repeats)] for call in calls], ROUNDS
    )
    ratios = (f"{time / ours:.1f}" for time in (first, min(rest)))
    bench.row(name, f"`{encoding}`", f"{population:,}", f"{repeats * population / ours:,.0f}", *ratios)


if __name__ == "__main__":
    print(f"{bench.processor()}, one core; JAX {jax.__version__}; NumPy {np.__version__}\n")
    bench.header("Sewer", "Encoding", "Population", "Designs/s", "Times plain NumPy", "Times tuned NumPy")
    with tempfile.TemporaryDirectory() as folder:
        for name, source in (("Kerman", "kerman"), ("Town of 2,000 pipes", write_town(Path(folder), 2000))):
            for encoding in ("diameters", "slopes"):
                for population in POPULATIONS:
                    measure(name, source, encoding, population)
