"""A user's EPANET model, read and ready to simulate."""

import logging
from functools import cached_property
from typing import Any

import numpy as np

from gpuhydro.files.epanet import network as reader
from gpuhydro.files.epanet import omissions
from gpuhydro.files.epanet.operation import read_operation
from gpuhydro.files.epanet.sources import network_source
from gpuhydro.files.text import Source, read_text
from gpuhydro.model.network import Kind
from gpuhydro.model.operation import Operation
from gpuhydro.model.units import HOUR

_log = logging.getLogger(__name__)


class Network:
    """A pressurised network at time zero, ready to `simulate`.

    Get one from `read_network`, or as the `network` of a `PipeSizing`. Keep it for as long as you simulate, since it
    holds what has been compiled for it. Its arrays are NumPy's, and read-only: copy one to change it.

    Attributes:
        node_ids: The junctions, then the reservoirs and tanks, as EPANET numbers them.
        link_ids: The pipes, pumps and valves, as EPANET numbers them.
        elevation_m: (nodes,) the level from which each pressure is counted. For a tank, its floor.
        demand_m3_s: (nodes,) with the file's patterns and multiplier applied. Zero at a reservoir or tank.
        is_source: (nodes,) true for a reservoir or tank.
        source_head_m: (nodes,) their heads, and zero at a junction.
        is_pipe: (links,) true for a pipe, with or without a check valve.
        length_m: (links,) of each pipe, and zero for a pump or valve.
        diameter_m: (links,) of each pipe and valve, and zero for a pump.
        roughness: (links,) in the file's own unit: Hazen-Williams C, Darcy-Weisbach mm or millifeet, or Manning's n.
            Zero for a pump or valve.
        closed: (links,) true for those that the file and its controls have closed at time zero.
        setting: (links,) a pump's relative speed; or a valve's pressure in m, flow in m3/s, loss coefficient or
            percent open. NaN for a valve that is held open or closed, and zero for a pipe.
        duration_h: How long the file's own simulation runs for.
        engine: "jax", which solves every element that EPANET has.
        left_out: A sentence for each thing in the file that bears on the answer and is not used.
        notes: What else there is to know about how the file was understood.
        source: The file's path and bytes, from which a pickled copy is read again.

    Example:
        network = gpuhydro.load_problem("hanoi").network
        state = gpuhydro.simulate(network, diameter_m=0.9 * network.diameter_m)
        pressures = dict(zip(network.node_ids, state.pressure_m.tolist()))
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        self._file = read_text(source)
        self._model = model = reader.read_network(self._file, closed_off_allowed=True)
        self._simulators: dict[Any, Any] = {}
        nodes = model.nodes
        links = model.links
        is_pump = links.kind == Kind.PUMP

        self.node_ids = nodes.ids
        self.link_ids = links.ids
        self.elevation_m = _read_only(nodes.elevation)
        self.demand_m3_s = _read_only(nodes.demand)
        self.is_source = _read_only(nodes.source)
        self.source_head_m = _read_only(np.where(nodes.source, nodes.head, 0.0))
        self.is_pipe = _read_only(links.kind == Kind.PIPE)
        self.length_m = _read_only(np.where(self.is_pipe, links.length, 0.0))
        self.diameter_m = _read_only(np.where(is_pump, 0.0, links.diameter))
        self.roughness = _read_only(np.where(self.is_pipe, links.roughness / model.units.roughness, 0.0))
        self.closed = _read_only(links.starts_closed)
        self.setting = _read_only(np.where(self.is_pipe, 0.0, links.speed_or_setting))
        self.duration_h = model.duration / HOUR
        self.engine = "jax"
        self.left_out = tuple(omissions.unused(self._file))
        self.notes = tuple(reader.cautions(self._file))

    @cached_property
    def _operation(self) -> Operation:
        return read_operation(self._file, self._model)

    def __repr__(self) -> str:
        return f"<Network {self.source.path.name}: {len(self.node_ids):,} nodes, {len(self.link_ids):,} links>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self.source,)


def read_network(network: Any) -> Network:
    """Read an EPANET model once, to `simulate` it many times.

    Args:
        network: The path of an EPANET file, or a WNTR model, which is not changed.

    Returns:
        The network at time zero. Its `left_out` and `notes` are also logged as warnings.

    Raises:
        InputError: The file cannot be read, EPANET refuses it, or no link joins some node to a source. The message
            names the fix, and the line where there is one.

    Example:
        network = gpuhydro.read_network("town.inp")
        wider = network.diameter_m * 1.2
    """
    found = Network(network_source(network))
    for warning in (*found.left_out, *found.notes):
        _log.warning("%s", warning)
    return found


def _read_only(values: np.ndarray) -> np.ndarray:
    copy = values.copy()
    copy.flags.writeable = False
    return copy
