"""The hydraulics of one network file as it stands, for the command line."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.core.scores import Status
from gpuhydro.errors import listing
from gpuhydro.files.epanet.engine import open_engine
from gpuhydro.files.text import read_source
from gpuhydro.hydraulics import simulation
from gpuhydro.hydraulics.network import Network
from gpuhydro.model import network as model
from gpuhydro.model.network import Floats

_UNSOLVED = "the hydraulics do not converge. Look for placeholder or mistyped diameters."


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Heads by node (m) and flows by link (m3/s) at time zero. Where a demand is cut off, its zone's heads are NaN."""

    network: model.Network
    head: Floats
    flow: Floats
    engine: str
    notes: Sequence[str]
    left_out: Sequence[str]
    cut_off: list[str]
    """The junctions whose demand no source reaches."""


def simulate(path: Path) -> Snapshot:
    """Solve an EPANET file in float64."""
    network = Network(read_source(path))
    with jax.enable_x64(True):
        state = jax.device_get(simulation.simulate(network))
    if state.status == Status.CUT_OFF:
        return _with_demand_cut_off(network)
    if state.status != Status.SOLVED:
        raise network._file.error(_UNSOLVED)
    return Snapshot(network._model, state.head_m, state.flow_m3_s, network.engine, network.notes, network.left_out, [])


def _with_demand_cut_off(given: Network) -> Snapshot:
    """Our solver gives such a network up, as a search has no use for it. EPANET solves the rest."""
    file = given._file
    network = given._model
    with open_engine(file) as engine:
        if not engine.converge():
            raise file.error(_UNSOLVED)
        shut = engine.shut()
        isolated = engine.isolated(shut)
        head = np.where(isolated, np.nan, engine.nodes(EN.EN_HEAD) * network.units.length.size)
        flow = engine.links(EN.EN_FLOW) * network.units.flow.size
    nodes = network.nodes
    links = network.links
    notes = list(given.notes)
    if dry := [nodes.ids[at] for at in np.flatnonzero(isolated & (nodes.demand != 0))]:
        gates = [links.ids[at] for at in np.flatnonzero(shut & (isolated[links.start] != isolated[links.end]))]
        notes.append(
            f"Node {listing(dry)} is cut off from every source, and has no head: link {listing(gates)} is closed, by "
            "its status, its direction, or a full or empty tank. EPANET solves the rest, from which it still draws "
            "that demand."
        )
    return Snapshot(network, head, flow, "epanet", notes, given.left_out, dry)
