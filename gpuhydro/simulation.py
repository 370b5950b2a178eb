"""The hydraulics of one network file, as it stands."""

from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np

from gpuhydro.core.scores import Status
from gpuhydro.files.network import cautions, read_network
from gpuhydro.files.text import read_text
from gpuhydro.hydraulics.hosted import solver_for
from gpuhydro.model.network import TIME_ZERO, Floats, Network


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Heads by node (m) and flows by link (m3/s) at time zero."""

    network: Network
    head: Floats
    flow: Floats
    notes: list[str]


def simulate(path: Path) -> Snapshot:
    """Solve an EPANET file in float64."""
    file = read_text(path)
    network = read_network(file)
    solver = solver_for(file, [TIME_ZERO], [network])
    with jax.enable_x64(True):
        solution = jax.jit(solver)(solver.network.links.diameter[:, None], solver.network.links.roughness[:, None])
    flow, drop, status = (np.asarray(values)[..., 0] for values in solution[:3])
    if status == Status.CUT_OFF:
        raise file.error(
            "some demand is cut off from every source, by a full or empty tank or by a pump or valve that shuts. "
            "Check their levels and directions."
        )
    if status != Status.SOLVED:
        raise file.error("the hydraulics do not converge. Look for placeholder or mistyped diameters.")
    head, flow = solver.datum - drop[: len(network.nodes.ids)], flow[: len(network.links.ids)] / network.flow_bias
    return Snapshot(network, head, flow, cautions(network))
