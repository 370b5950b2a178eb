"""Scenarios of random demands solved each second, by `simulate` and by EPANET.

EPANET gets the same advantages as in `epanet_loop`: demands go in, and heads and flows come out, in one call each.
"""

import ctypes
from collections.abc import Callable
from pathlib import Path

import bench
import epanet
import jax
import numpy as np
from epanet_plus import EpanetConstants as EN

import gpuhydro
from gpuhydro.files.epanet.engine import Engine, open_engine
from gpuhydro.files.text import read_text

SPREAD = 0.2  # each node's demand is uniform within this share of its own
VALUES = 2_000_000  # nodes times scenarios in one of our batches
ROUNDS = 15


def in_epanet(engine: Engine, factors: np.ndarray) -> Callable[[], np.ndarray]:
    library = ctypes.PyDLL(epanet.__file__)
    project, spare = ctypes.c_void_p(engine.handle), ctypes.byref(ctypes.c_long())
    heads = (ctypes.c_double * len(engine.names.nodes))()
    flows = (ctypes.c_double * len(engine.names.links))()
    rows = [np.ctypeslib.as_ctypes(row) for row in factors * engine.nodes(EN.EN_BASEDEMAND)]

    def run() -> np.ndarray:
        for row in rows:
            library.EN_setnodevalues(project, EN.EN_BASEDEMAND, row, spare)
            library.EN_initH(project, 0)
            library.EN_runH(project, spare)
            library.EN_getnodevalues(project, EN.EN_HEAD, heads)
            library.EN_getlinkvalues(project, EN.EN_FLOW, flows)
        return np.array(heads)

    return run


def compare(path: Path) -> None:
    network = gpuhydro.read_network(path)
    nodes = len(network.node_ids)
    factors = np.random.default_rng(0).uniform(1 - SPREAD, 1 + SPREAD, (VALUES // nodes // 64 * 64, nodes))
    first = factors[: len(factors) // 16]
    on_device = jax.device_put(factors.astype(np.float32))

    def ours() -> gpuhydro.State:
        return jax.block_until_ready(gpuhydro.simulate(network, demand_multiplier=on_device))

    @jax.jit
    def heads_and_flows(factors: jax.Array) -> tuple[jax.Array, jax.Array]:
        state = gpuhydro.simulate(network, demand_multiplier=factors)
        return state.head_m, state.flow_m3_s

    def as_much_as_epanet() -> object:
        return jax.block_until_ready(heads_and_flows(on_device))

    with open_engine(read_text(path)) as engine:
        engine.snapshot(accuracy=1e-3, trials=40)
        theirs = in_epanet(engine, first)
        our_times, lean_times, their_times = bench.times([ours, as_much_as_epanet, theirs], ROUNDS)
        # A ratio means nothing unless both sides solved the same scenarios.
        metre = 1.0 if engine("getflowunits") >= EN.EN_LPS else 0.3048
        error = np.abs(theirs() * metre - ours().head_m[len(first) - 1]).max()
    assert error < 0.01 and not ours().status.any()
    our_rate = len(factors) / np.array(our_times)
    lean_rate = len(factors) / np.array(lean_times)
    their_rate = len(first) / np.array(their_times)
    medians = (f"{np.median(rate):,.0f}" for rate in (their_rate, our_rate))
    ratios = (bench.spread(rate / their_rate) for rate in (our_rate, lean_rate))
    bench.row(path.parent.name, f"{len(network.link_ids):,}", *medians, *ratios)


def main() -> None:
    rates = ("EPANET, scenarios/s", "simulate, scenarios/s")
    bench.header("Network", "Links", *rates, "Times EPANET", "With only heads and flows")
    for problem in bench.public_problems(["modena", "kl"]):
        compare(Path(problem).with_name("network.inp"))
