"""Sewer designs evaluated each second by gpuhydro and by tuned NumPy, on one core each.

    python experiments/sewer_speed.py

NumPy is tried with several chunk sizes, and its fastest counts.
"""

import bench

bench.use_one_core()

import tempfile
from functools import partial
from pathlib import Path

import jax
import numpy as np
from sewer_numpy import NumpySewer
from towns import write_town

import gpuhydro

ROUNDS = 9
POPULATIONS = (200, 4096)


def measure(name: str, source: str | Path, encoding: str, population: int) -> None:
    problem = gpuhydro.load_problem(source, encoding)
    designs = problem.sample(jax.random.key(0), population)
    baseline, on_host = NumpySewer(problem), np.asarray(designs)
    scores = problem.evaluate(designs)
    np.testing.assert_allclose(baseline(on_host, 256), [scores.cost, scores.violation], rtol=1e-3, atol=0.02)

    repeats = max(2_000_000 // designs.size, 1)
    chunks = [chunk for chunk in (32, 128, 512, 2048) if chunk < population] + [population]
    calls = [
        lambda: problem.evaluate(designs).cost.block_until_ready(),
        *(partial(baseline, on_host, n) for n in chunks),
    ]
    ours, *theirs = bench.best_times([lambda call=call: [call() for _ in range(repeats)] for call in calls], ROUNDS)
    rates = (f"{repeats * population / time:,.0f}" for time in (min(theirs), ours))
    bench.row(name, f"`{encoding}`", f"{population:,}", *rates, f"{min(theirs) / ours:.1f}")


if __name__ == "__main__":
    print(f"{bench.processor()}, one core; JAX {jax.__version__}; NumPy {np.__version__}\n")
    bench.header("Sewer", "Encoding", "Population", "NumPy, designs/s", "gpuhydro, designs/s", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        for name, source in (("Kerman", "kerman"), ("Town of 2,000 pipes", write_town(Path(folder), 2000))):
            for encoding in ("diameters", "slopes"):
                for population in POPULATIONS:
                    measure(name, source, encoding, population)
