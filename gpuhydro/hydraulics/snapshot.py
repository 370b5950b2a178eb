"""The hydraulics of one network file, as it stands."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import jax
import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.core.scores import Status
from gpuhydro.errors import listing
from gpuhydro.files.epanet import omissions
from gpuhydro.files.epanet.engine import open_engine
from gpuhydro.files.epanet.network import cautions, read_network
from gpuhydro.files.text import TextFile, read_text
from gpuhydro.hydraulics.hosted import solver_for
from gpuhydro.model.network import TIME_ZERO, Floats, Network

_UNSOLVED = "the hydraulics do not converge. Look for placeholder or mistyped diameters."


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Heads by node (m) and flows by link (m3/s) at time zero. Where a demand is cut off, its zone's heads are NaN."""

    network: Network
    head: Floats
    flow: Floats
    engine: Literal["jax", "epanet"]
    notes: list[str]
    left_out: list[str]
    cut_off: list[str]
    """The junctions whose demand no source reaches."""


def simulate(path: Path) -> Snapshot:
    """Solve an EPANET file in float64."""
    file = read_text(path)
    network = read_network(file, closed_off_allowed=True)
    solver = solver_for(file, [TIME_ZERO], [network])
    with jax.enable_x64(True):
        solution = jax.jit(solver)(solver.network.links.diameter[:, None], solver.network.links.roughness[:, None])
    flow, drop, status = (np.asarray(values)[..., 0] for values in solution[:3])
    if status == Status.CUT_OFF:
        return _with_demand_cut_off(file, network)
    if status != Status.SOLVED:
        raise file.error(_UNSOLVED)
    return Snapshot(
        network=network,
        head=solver.datum - drop[: len(network.nodes.ids)],
        flow=flow[: len(network.links.ids)] / network.flow_bias,
        engine="epanet" if network.beyond else "jax",
        notes=cautions(file, network),
        left_out=omissions.unused(file),
        cut_off=[],
    )


def _with_demand_cut_off(file: TextFile, network: Network) -> Snapshot:
    """Our solver gives such a network up, as a search has no use for it. EPANET solves the rest."""
    with open_engine(file) as engine:
        if not engine.converge():
            raise file.error(_UNSOLVED)
        shut = engine.shut()
        isolated = engine.isolated(shut)
        head = np.where(isolated, np.nan, engine.nodes(EN.EN_HEAD) * network.units.length.size)
        flow = engine.links(EN.EN_FLOW) * network.units.flow.size
    nodes, links, notes = network.nodes, network.links, cautions(file, network)
    if dry := [nodes.ids[at] for at in np.flatnonzero(isolated & (nodes.demand != 0))]:
        gates = [links.ids[at] for at in np.flatnonzero(shut & (isolated[links.start] != isolated[links.end]))]
        notes.append(
            f"Node {listing(dry)} is cut off from every source, and has no head: link {listing(gates)} is closed, by "
            "its status, its direction, or a full or empty tank. EPANET solves the rest, from which it still draws "
            "that demand."
        )
    return Snapshot(network, head, flow, "epanet", notes, omissions.unused(file), dry)
