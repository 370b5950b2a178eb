"""Designs solved each second on real towns, by `simulate` and by EPANET: at one instant, and through a day.

EPANET gets the same advantages as in `epanet_loop`. Through a day it reads heads only at the reporting times.
"""

import ctypes
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import bench
import epanet
import epanet_loop
import jax
import numpy as np
from epanet_plus import EpanetConstants as EN

import gpuhydro
from gpuhydro.files.epanet.engine import Engine, open_engine
from gpuhydro.files.epanet.units import read_units
from gpuhydro.files.text import read_text

NEAR = 1.2  # each pipe's diameter is log-uniform within this factor of the one built
OUR_SHARE = 8  # our batch is this many times EPANET's, so that the two take about as long
ROUNDS = 15


class Case(NamedTuple):
    name: str
    file: str
    hours: int | None
    designs: int


CASES = [
    Case("C-Town", "wbh_CTOWN.inp", None, 8192),
    Case("Exnet", "EXN.inp", None, 1024),
    Case("Net3", "epanet_Net3.inp", 24, 1024),
    Case("C-Town", "wbh_CTOWN.inp", 24, 256),
]


def day_in_epanet(engine: Engine, diameters: np.ndarray, hours: int) -> Callable[[], np.ndarray]:
    library = ctypes.PyDLL(epanet.__file__)
    project = ctypes.c_void_p(engine.handle)
    now, step = ctypes.c_long(), ctypes.c_long()
    to_now, to_step = ctypes.byref(now), ctypes.byref(step)
    heads = (ctypes.c_double * len(engine.names.nodes))()
    rows = [np.ctypeslib.as_ctypes(row) for row in diameters]
    solve, advance, at_nodes = library.EN_runH, library.EN_nextH, library.EN_getnodevalues
    report_step = engine("gettimeparam", EN.EN_REPORTSTEP)
    engine("settimeparam", EN.EN_DURATION, hours * 3600)

    def run() -> np.ndarray:
        for row in rows:
            library.EN_setlinkvalues(project, EN.EN_DIAMETER, row, to_now)
            library.EN_initH(project, 0)
            step.value = 1
            while step.value:
                solve(project, to_now)
                if now.value % report_step == 0:
                    at_nodes(project, EN.EN_HEAD, heads)
                advance(project, to_step)
        return np.array(heads)

    return run


def compare(case: Case, folder: Path) -> None:
    network = gpuhydro.read_network(folder / case.file)
    factors = NEAR ** np.random.default_rng(0).uniform(-1, 1, (case.designs, len(network.link_ids)))
    designs = network.diameter_m * np.where(network.is_pipe, factors, 1)
    first = designs[: case.designs // OUR_SHARE]
    on_device = jax.device_put(designs.astype(np.float32))

    def everything() -> gpuhydro.State | gpuhydro.History:
        return jax.block_until_ready(gpuhydro.simulate(network, diameter_m=on_device, duration_h=case.hours))

    heads = jax.jit(lambda sizes: gpuhydro.simulate(network, diameter_m=sizes, duration_h=case.hours).head_m)

    def heads_alone() -> object:
        return jax.block_until_ready(heads(on_device))

    began = time.perf_counter()
    found = everything()
    first_call = time.perf_counter() - began
    with open_engine(read_text(folder / case.file)) as engine:
        units = read_units(engine)
        in_file_units = np.where(first > 0, first / units.diameter.size, 1)
        engine.snapshot(accuracy=1e-3, trials=40)
        if case.hours is None:
            theirs = epanet_loop.through_ctypes(engine.handle, in_file_units, False, len(network.node_ids))
        else:
            theirs = day_in_epanet(engine, in_file_units, case.hours)
        our_times, lean_times, their_times = bench.times([everything, heads_alone, theirs], ROUNDS)
        # A ratio means nothing unless both sides solved the same designs.
        last_heads = found.head_m[len(first) - 1].reshape(-1, len(network.node_ids))[-1]
        error = np.median(np.abs(theirs() * units.length.size - last_heads))
    assert error < 0.05 and not found.status.any()
    their_rate = len(first) / np.array(their_times)
    our_rate, lean_rate = (case.designs / np.array(own) for own in (our_times, lean_times))
    bench.row(
        case.name,
        "An instant" if case.hours is None else f"{case.hours} h",
        *(f"{np.median(rate):,.0f}" for rate in (their_rate, our_rate)),
        *(bench.spread(rate / their_rate) for rate in (our_rate, lean_rate)),
        f"{first_call - np.median(our_times):.1f}",
    )


def main() -> None:
    if "GPUHYDRO_NETWORKS" not in os.environ:
        print("Set GPUHYDRO_NETWORKS to include C-Town, Exnet and Net3.", file=sys.stderr)
        return
    rates = ("EPANET, designs/s", "simulate, designs/s")
    bench.header("Network", "Run", *rates, "Times EPANET", "With only heads", "Compiling, s")
    for case in CASES:
        compare(case, Path(os.environ["GPUHYDRO_NETWORKS"], "epanet"))
