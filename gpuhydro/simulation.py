"""The hydraulics of one network file, as it stands."""

from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np

from gpuhydro.core.scores import Status
from gpuhydro.files.network import read_network
from gpuhydro.files.text import read_text
from gpuhydro.hydraulics.solver import Solver
from gpuhydro.model.network import Floats, Network


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Heads by node (m) and flows by pipe (m3/s) at time zero."""

    network: Network
    head: Floats
    flow: Floats


def simulate(path: Path) -> Snapshot:
    """Solve an EPANET file in float64."""
    file = read_text(path)
    network = read_network(file)
    solver = Solver(network)
    with jax.enable_x64(True):
        solution = jax.jit(solver)(network.pipes.diameter[:, None], network.pipes.roughness[:, None])
    flow, drop, status = (np.asarray(values)[..., 0] for values in solution[:3])
    if status == Status.CUT_OFF:
        raise file.error("a full or empty tank leaves some demand cut off from every source. Change its level.")
    if status != Status.SOLVED:
        raise file.error("the hydraulics do not converge. Look for placeholder or mistyped diameters.")
    return Snapshot(network, solver.datum - drop, flow / network.flow_bias)
