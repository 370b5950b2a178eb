"""Designs evaluated each second by gpuhydro and by EPANET, on one core each.

    python experiments/pipe_speed.py [PROBLEM ...]

EPANET gets every advantage that we know: the project stays open in memory, diameters and results move in
one call each, flows start warm, messages are off, the accuracy is its default 0.001, and costs and limits
are not computed. It is driven both through its Python module and through ctypes, and the faster one counts.
"""

import bench

bench.use_one_core()

import ctypes
import sys
from collections.abc import Callable

import epanet
import jax
import numpy as np
from epanet_plus import EpanetConstants as EN

import gpuhydro
from gpuhydro.files.engine import open_engine
from gpuhydro.pipe_sizing.problem import PipeSizing

ROUNDS = 15


def through_module(handle: int, diameters: np.ndarray, velocities: bool) -> Callable[[], np.ndarray]:
    rows = diameters.tolist()

    def run() -> np.ndarray:
        for row in rows:
            epanet.EN_setlinkvalues(handle, EN.EN_DIAMETER, row)
            epanet.EN_initH(handle, 0)
            epanet.EN_runH(handle)
            heads = epanet.EN_getnodevalues_NPY(handle, EN.EN_HEAD)[1]
            if velocities:
                epanet.EN_getlinkvalues_NPY(handle, EN.EN_VELOCITY)
        return np.array(heads)

    return run


def through_ctypes(handle: int, diameters: np.ndarray, velocities: bool, nodes: int) -> Callable[[], np.ndarray]:
    library = ctypes.PyDLL(epanet.__file__)
    project, spare = ctypes.c_void_p(handle), ctypes.byref(ctypes.c_long())
    heads, speeds = (ctypes.c_double * nodes)(), (ctypes.c_double * diameters.shape[1])()
    rows = [np.ctypeslib.as_ctypes(row) for row in diameters]
    resize, start, solve = library.EN_setlinkvalues, library.EN_initH, library.EN_runH
    at_nodes, in_links = library.EN_getnodevalues, library.EN_getlinkvalues

    def run() -> np.ndarray:
        for row in rows:
            resize(project, EN.EN_DIAMETER, row, spare)
            start(project, 0)
            solve(project, spare)
            at_nodes(project, EN.EN_HEAD, heads)
            if velocities:
                in_links(project, EN.EN_VELOCITY, speeds)
        return np.array(heads)

    return run


def measure(problem: PipeSizing) -> None:
    sizing = problem._sizing
    network, pipes = sizing.network, len(sizing.network.links.ids)
    if problem.diameters_m[0] == 0:
        sys.exit(f"{problem.name}: EPANET's bulk call cannot leave a pipe out.")
    designs = problem.sample(jax.random.key(0), max(2_000_000 // pipes, 1024))
    first = np.asarray(designs[: len(designs) // 10])
    diameters = np.array([sizing.diameters(design) for design in first]) / network.units.diameter.size
    velocities = any(limit.on == "pipe" for limit in sizing.limits)

    with open_engine(sizing.network_file) as engine:
        engine.snapshot(accuracy=1e-3, trials=40)
        baselines = [
            through_module(engine.handle, diameters, velocities),
            through_ctypes(engine.handle, diameters, velocities, len(network.nodes.ids)),
        ]
        ours, *theirs = bench.best_times([lambda: jax.block_until_ready(problem.evaluate(designs)), *baselines], ROUNDS)
        # A ratio means nothing unless both sides solved the same designs.
        heads = problem.assess(first[-1]).tables["nodes"][f"head_{network.units.length.suffix}"]
        for baseline in baselines:
            np.testing.assert_allclose(baseline(), heads, atol=0.01 * np.ptp(heads))
    assert np.isfinite(problem.evaluate(designs).violation).all()
    rate, baseline_rate = len(designs) / ours, len(first) / min(theirs)
    bench.row(problem.name, f"{pipes:,}", f"{baseline_rate:,.0f}", f"{rate:,.0f}", f"{rate / baseline_rate:.1f}")


if __name__ == "__main__":
    print(f"{bench.processor()}, one core; JAX {jax.__version__}; EPANET {epanet.EN_getversion()[1]}\n")
    bench.header("Network", "Pipes", "EPANET, designs/s", "gpuhydro, designs/s", "Ratio")
    for name in sys.argv[1:] or ["hanoi", *bench.public_problems(["pescara", "modena", "balerma", "kl"])]:
        measure(gpuhydro.load_problem(name))
