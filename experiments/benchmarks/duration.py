"""Time and memory of a run that keeps only its extremes, as the duration grows. Each row is a fresh process.

"Planned" is what the compiler sets aside, and "measured" how far the process's peak resident memory rises in the call.
"""

import bench

bench.use_one_core()

import multiprocessing
import os
import sys
from pathlib import Path

import jax
import numpy as np

import gpuhydro

DESIGNS = 256
NEAR = 1.2  # each pipe's diameter is log-uniform within this factor of the one built
MB = 2**20


def measure(path: Path, days: int) -> None:
    network = gpuhydro.read_network(path)
    factors = NEAR ** np.random.default_rng(0).uniform(-1, 1, (DESIGNS, len(network.link_ids)))
    designs = jax.device_put((network.diameter_m * np.where(network.is_pipe, factors, 1)).astype(np.float32))
    run = jax.jit(lambda sizes: gpuhydro.simulate(network, diameter_m=sizes, duration_h=24 * days, history=False))
    compiled = run.lower(designs).compile()
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = bench.memory_mb("VmRSS")
    finished = (jax.block_until_ready(compiled(designs)).status <= gpuhydro.Status.CUT_OFF).sum()
    rise = bench.memory_mb("VmHWM") - before
    (seconds,) = bench.best_times([lambda: jax.block_until_ready(compiled(designs))], rounds=3)
    planned = compiled.memory_analysis().temp_size_in_bytes / MB
    bench.row(path.stem, days, int(finished), f"{1e3 * seconds / DESIGNS / days:.2f}", f"{planned:.1f}", f"{rise:.1f}")


if __name__ == "__main__":
    if "GPUHYDRO_NETWORKS" not in os.environ:
        sys.exit("Set GPUHYDRO_NETWORKS to the folder of public networks.")
    bench.header("Network", "Days", "Runs that finish", "ms for each design and day", "Planned, MB", "Measured, MB")
    for name in ("epanet_Net3", "wbh_CTOWN"):
        for days in (1, 7):
            path = Path(os.environ["GPUHYDRO_NETWORKS"], "epanet", f"{name}.inp")
            process = multiprocessing.get_context("spawn").Process(target=measure, args=(path, days))
            process.start()
            process.join()
            if process.exitcode:
                sys.exit(process.exitcode)
