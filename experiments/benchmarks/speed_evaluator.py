"""Random catalogue designs evaluated each second, by gpuhydro and by EPANET."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import bench
import jax
import numpy as np
from epanet_loop import through_ctypes, through_module

import gpuhydro
from gpuhydro.core.tiles import on_cpu
from gpuhydro.files.draft import string
from gpuhydro.files.epanet.engine import open_engine
from gpuhydro.problems.pipe_sizing.problem import PipeSizing
from gpuhydro.problems.starting import start


def population(problem: PipeSizing) -> jax.Array:
    count = (2_000_000 if on_cpu() else 100_000_000) // len(problem.pipes)
    return problem.sample(jax.random.key(0), max(count // 64 * 64, 64))


def rates(problem: PipeSizing, designs: jax.Array, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """EPANET's and ours in each round. For EPANET, the faster of its Python module and ctypes counts."""
    sizing = problem._sizing
    network, first = sizing.network, np.asarray(designs[: max(200_000 // len(problem.pipes), 8)])
    diameters = np.array([sizing.diameters(design) for design in first]) / network.units.diameter.size
    velocities = any(limit.on == "pipe" for limit in sizing.limits)
    with open_engine(sizing.network_file) as engine:
        engine.snapshot(accuracy=1e-3, trials=40)
        baselines = [
            through_module(engine.handle, diameters, velocities),
            through_ctypes(engine.handle, diameters, velocities, len(network.nodes.ids)),
        ]
        ours, *theirs = bench.times([lambda: jax.block_until_ready(problem.evaluate(designs)), *baselines], rounds)
        # A ratio means nothing unless both sides solved the same designs.
        heads = problem.assess(first[-1]).tables["nodes"][f"head_{network.units.length.suffix}"]
        np.testing.assert_allclose(baselines[1](), heads, atol=0.01 * np.ptp(heads))
    assert np.isfinite(problem.evaluate(designs).violation).all()
    return len(first) / np.min(theirs, axis=0), len(designs) / np.array(ours)


def with_pumps() -> Iterator[PipeSizing]:
    """Every pipe at time zero, from the catalogue that `init` writes."""
    for name in ("epanet_Net3", "wbh_ky3") if "GPUHYDRO_NETWORKS" in os.environ else ():
        with tempfile.TemporaryDirectory() as folder:
            network = Path(os.environ["GPUHYDRO_NETWORKS"], "epanet", f"{name}.inp")
            start(network, None, Path(folder))
            path = Path(folder, f"{name.partition('_')[2]}.toml")
            files = f"network = {string(str(network))}\ncatalogue = 'catalogue.csv'"
            path.write_text(f"kind = 'pipe-sizing'\n{files}\n[limits]\nmin_pressure_m = 20\n")
            yield gpuhydro.load_problem(path)


def main() -> None:
    names = ["hanoi", *bench.public_problems(["pescara", "modena", "balerma", "kl"])]
    bench.header("Network", "Pipes", "EPANET, designs/s", "gpuhydro, designs/s", "Times EPANET")
    for problem in (*map(gpuhydro.load_problem, names), *with_pumps()):
        theirs, ours = rates(problem, population(problem), 15)
        medians = (f"{np.median(rate):,.0f}" for rate in (theirs, ours))
        bench.row(problem.name, f"{len(problem.pipes):,}", *medians, bench.spread(ours / theirs))
