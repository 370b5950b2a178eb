"""A pressurised network at one instant."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from gpuhydro.model.units import FileUnits

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Bools = NDArray[np.bool_]

HAIR = 1e-4
"""Metres. A pipe of no more than this only holds a place in its file, and passes no water."""


class Law(Enum):
    """The friction formula, numbered as in EPANET."""

    HAZEN_WILLIAMS = 0
    DARCY_WEISBACH = 1
    CHEZY_MANNING = 2


class Kind(IntEnum):
    """What a link is."""

    PIPE = 0
    PUMP = 1
    THROTTLE = 2
    REDUCING = 3
    SUSTAINING = 4
    FLOW_CONTROL = 5
    BREAKER = 6
    GENERAL = 7
    POSITIONAL = 8
    EMITTER = 9


CONTROL_VALVES = (Kind.REDUCING, Kind.SUSTAINING, Kind.FLOW_CONTROL, Kind.BREAKER, Kind.GENERAL, Kind.POSITIONAL)
VALVES = (Kind.THROTTLE, *CONTROL_VALVES)
VALVES_WITH_SETTINGS = tuple(kind for kind in VALVES if kind is not Kind.GENERAL)
"""A general-purpose valve has a curve instead."""


class Points(NamedTuple):
    """A curve of straight pieces, with `x` rising."""

    x: Floats
    y: Floats


class Curve(NamedTuple):
    """The head that a pump at full speed, or an emitter, loses: resistance x (flow / nominal)^exponent - lift.

    The tuples have a value for each piece of the curve. A constant power has the exponent -1.
    """

    nominal: float
    """A typical flow, in m3/s."""
    exponent: float
    resistance: tuple[float, ...]
    lift: tuple[float, ...] = (0.0,)
    starts: tuple[float, ...] = (-np.inf,)
    """The share of `nominal` from which each piece holds."""
    shutoff: float = 0.0
    """The greatest head against which it stays open."""


class LinkState(NamedTuple):
    """How a control or a rule has left a link."""

    link: int
    closed: bool
    setting: float | None
    """A pump's speed or a valve's setting, in the file's units. None for a pipe, and for a valve that is held open."""


class Command(NamedTuple):
    """What a control or a rule does to a link."""

    link: int
    closed: bool
    setting: float | None
    """A pump's speed or a valve's setting, in SI. None for a pipe, and for a valve to be held open or closed."""


class LevelControl(NamedTuple):
    """A simple control on a tank's level or a junction's pressure."""

    command: Command
    node: int
    above: bool
    head: float


class PressureDriven(NamedTuple):
    """A junction gets nothing at the `minimum` pressure, in m, and its whole demand from the `required` one."""

    minimum: float
    required: float
    exponent: float


class Load(NamedTuple):
    """An instant of a network file's run, with tanks at their initial levels, and changes to its demands."""

    name: str | None = None
    seconds: int = 0
    """From the start of the run."""
    multiplier: float = 1.0
    extra: tuple[tuple[int, float], ...] = ()
    """Nodes, and what each draws besides, in the file's unit of flow."""
    states: tuple[LinkState, ...] = ()
    """What timed controls, and rules on time alone, have done by then."""


TIME_ZERO = Load()


@dataclass(frozen=True, eq=False)
class Nodes:
    """Junctions, reservoirs and tanks. Arrays are (nodes,)."""

    ids: tuple[str, ...]
    elevation: Floats
    demand: Floats
    """m3/s, negative for an inflow. Zero at sources."""
    source: Bools
    """Reservoirs and tanks, whose head is fixed."""
    tank: Bools
    full: Bools
    empty: Bools
    """The tanks that take no water, and those that give none."""
    head: Floats
    """The fixed head of a source, and NaN at a junction."""
    position: Floats
    """(nodes, 2) map coordinates, NaN where the file has none."""


@dataclass(frozen=True, eq=False)
class Links:
    """Pipes, pumps and valves. Arrays are (links,). A positive flow runs from `start` to `end`.

    A valve is held as a pipe of almost no length, with its loss as a minor loss.
    """

    ids: tuple[str, ...]
    kind: Ints
    start: Ints
    end: Ints
    length: Floats
    diameter: Floats
    roughness: Floats
    """Hazen-Williams C, Darcy-Weisbach height in metres, or Manning n."""
    minor_loss: Floats
    closed: Bools
    """Those that pass no water, whatever the heads."""
    starts_closed: Bools
    """Those that the file and its controls have closed before the solve. Some may be `switched` open in it."""
    check_valve: Bools
    switched: Bools
    """Whether a control valve or a control on a junction's pressure decides if it is open."""
    one_way: Ints
    """The only sign that the flow may have, or 0: in a pump or check valve, or beside a full or empty tank."""
    speed: Floats
    """Relative to a pump's full speed, and 1 in other links."""
    setting: Floats
    """A valve's, in SI. NaN in other links, and in a valve that is held open or closed."""
    open_loss: Floats
    """The minor loss of a link that has no setting."""
    curves: Mapping[int, Curve]
    valve_curves: Mapping[int, Points]
    """A general-purpose valve's loss by its flow, or a positional one's share of its capacity by its percent open."""
    bends: tuple[Floats, ...]
    """For each link, the (points, 2) map coordinates between its ends."""

    @property
    def speed_or_setting(self) -> Floats:
        return np.where(self.kind == Kind.PUMP, self.speed, self.setting)


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes and links with the demands, heads and closures of one load."""

    title: str
    nodes: Nodes
    links: Links
    emitters: Mapping[int, Curve]
    """By node."""
    backflow: bool
    """Whether an emitter takes water in under a negative pressure."""
    leaks: tuple[tuple[int, Curve], ...]
    """The junctions at which pipes' leaks are counted, each with a curve for a fixed or a widening crack."""
    pressure_driven: PressureDriven | None
    pressure_controls: tuple[LevelControl, ...]
    law: Law
    viscosity: float
    """Kinematic, m2/s."""
    specific_gravity: float
    duration: float
    """Seconds that the file's simulation runs for."""
    units: FileUnits
    flow_bias: float
    """EPANET rounds its flow conversions: it computes with this multiple of the flow that the file states."""

    @property
    def highest_head(self) -> float:
        """Of any source. The solvers count heads from it, so that float32 keeps their small differences."""
        return float(np.nanmax(self.nodes.head))

    @property
    def has_emitter(self) -> Bools:
        """(nodes,)"""
        return np.isin(np.arange(len(self.nodes.ids)), list(self.emitters))

    @property
    def drawing(self) -> Bools:
        """The junctions that draw water, by a demand or an emitter."""
        return (self.nodes.demand > 0) | self.has_emitter

    @property
    def regulated(self) -> bool:
        """Whether it has a control valve, a control on a junction's pressure, leaks or pressure-driven demand."""
        return bool(self.links.switched.any() or self.leaks or self.pressure_driven)

    def cut_off(self, shut: Bools, directed: bool = False) -> Bools:
        """The nodes that no source reaches once the `shut` links are out; if `directed`, minding one-way links."""
        links = self.links
        one_way = links.one_way if directed else np.zeros_like(links.one_way)
        forward = ~shut & (one_way >= 0)
        backward = ~shut & (one_way <= 0)
        start = np.concatenate([links.start[forward], links.end[backward]])
        end = np.concatenate([links.end[forward], links.start[backward]])
        return unreached(self.nodes.source, start, end)


def unreached(source: Bools, start: Ints, end: Ints) -> Bools:
    """The nodes to which no path leads from a source, where a step may go only from a `start` to its `end`."""
    count = source.size
    sources = np.flatnonzero(source)
    above_sources = np.full(sources.size, count)
    tails = np.concatenate([start, above_sources])
    heads = np.concatenate([end, sources])
    graph = coo_array((np.ones(tails.size), (tails, heads)), (count + 1, count + 1)).tocsr()
    return ~np.isin(np.arange(count), breadth_first_order(graph, count, return_predecessors=False))
