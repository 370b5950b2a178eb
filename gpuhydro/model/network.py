"""A pressurised network at one instant."""

from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gpuhydro.model.units import FileUnits

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Bools = NDArray[np.bool_]


class Law(Enum):
    """The friction formula, numbered as in EPANET."""

    HAZEN_WILLIAMS = 0
    DARCY_WEISBACH = 1
    CHEZY_MANNING = 2


@dataclass(frozen=True, eq=False)
class Nodes:
    """Junctions, reservoirs and tanks. Arrays are (nodes,)."""

    ids: tuple[str, ...]
    elevation: Floats
    demand: Floats
    """m3/s, negative for an inflow. Zero at sources."""
    source: Bools
    """Reservoirs and tanks, whose head is fixed."""
    head: Floats
    """The fixed head of a source, and NaN at a junction."""
    position: Floats
    """(nodes, 2) map coordinates, NaN where the file has none."""


@dataclass(frozen=True, eq=False)
class Pipes:
    """Arrays are (pipes,). A positive flow runs from `start` to `end`."""

    ids: tuple[str, ...]
    start: Ints
    end: Ints
    length: Floats
    diameter: Floats
    roughness: Floats
    """Hazen-Williams C, Darcy-Weisbach height in metres, or Manning n."""
    minor_loss: Floats
    closed: Bools
    one_way: Ints
    """The only sign that the flow may have, or 0. A full tank takes no water and an empty one gives none."""
    bends: tuple[Floats, ...]
    """For each pipe, the (points, 2) map coordinates between its ends."""


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes and pipes with the demands, heads and closures of time zero."""

    title: str
    nodes: Nodes
    pipes: Pipes
    law: Law
    viscosity: float
    """Kinematic, m2/s."""
    duration: float
    """Seconds that the file's simulation runs for."""
    units: FileUnits
    flow_bias: float
    """EPANET rounds its flow conversions: it computes with this multiple of the flow that the file states."""

    def cut_off(self, shut: Bools) -> Bools:
        """The nodes that no source reaches once the `shut` pipes are taken out."""
        count = len(self.nodes.ids)
        ends = (self.pipes.start[~shut], self.pipes.end[~shut])
        _, part = connected_components(coo_array((np.ones(ends[0].size), ends), (count, count)), directed=False)
        return ~np.isin(part, part[self.nodes.source])
