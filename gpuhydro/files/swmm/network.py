"""Read a sewer's layout from a SWMM file."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gpuhydro.errors import listing
from gpuhydro.files.sections import Line
from gpuhydro.files.swmm.inflows import Inflow, read_inflows
from gpuhydro.files.swmm.kept import Kept, kept_links, tanks
from gpuhydro.files.swmm.lines import Input, field, key, value_of
from gpuhydro.files.swmm.series import TimeSeries
from gpuhydro.files.text import TextFile
from gpuhydro.model.units import FLOW, LENGTH, Unit

_NODES = ("[JUNCTIONS]", "[STORAGE]", "[DIVIDERS]", "[OUTFALLS]")
_DIVIDER_DEPTH_AT = {"OVERFLOW": 4, "CUTOFF": 5, "TABULAR": 5, "WEIR": 7}
_FLOW_UNITS = {"CFS": "cfs", "GPM": "gpm", "MGD": "mgd", "CMS": "m3_s", "LPS": "lps", "MLD": "mld"}
_OUTFALL_TYPES = ("FREE", "NORMAL", "FIXED", "TIDAL", "TIMESERIES")


class Node(NamedTuple):
    """Levels are in the file's unit. `guess` says how the ground was found, where the file does not give it."""

    line: Line
    invert: float
    ground: float
    guess: str


class Outfall(NamedTuple):
    """`stage` is the highest level of the receiving water, or minus infinity where the discharge is free."""

    invert: float
    stage: float
    routed_to: str
    """The subcatchment that takes its water, if any."""

    @property
    def level(self) -> float:
        """The lowest invert from which a pipe discharges freely here."""
        return max(self.invert, self.stage)


class Conduit(NamedTuple):
    """`start` and `end` are keys of `Swmm.nodes`."""

    line: Line
    section: Line
    start: bytes
    end: bytes
    diameter: float
    length: float
    roughness: float
    max_flow: float


@dataclass(frozen=True, eq=False)
class Swmm:
    """Values are in the file's units. SWMM ignores the case of an id, so each is kept under its `key`."""

    inp: Input
    length: Unit
    flow: Unit
    offsets_are_levels: bool
    min_slope: float
    nodes: Mapping[bytes, Node]
    outfalls: Mapping[bytes, Outfall]
    conduits: Mapping[bytes, Conduit]
    """Those that are designed."""
    kept: Sequence[Kept]
    tanks: set[bytes]
    inflows: Mapping[bytes, Inflow]
    unread_series: Mapping[str, str]
    """By a series' name, why its own file could not be read."""
    positions: Mapping[bytes, list[float]]
    bends: Mapping[bytes, list[list[float]]]

    @cached_property
    def heads(self) -> set[bytes]:
        """The nodes that a conduit leaves. Only water that enters at one of them flows through a pipe."""
        return {one.start for one in self.conduits.values()}

    @cached_property
    def held(self) -> set[bytes]:
        """The nodes that stay as they are: tanks and the ends of kept links, unless a designed conduit leaves them."""
        return self.tanks.union(*((one.start, one.end) for one in self.kept)) - self.heads

    def arrival(self, conduit: Conduit) -> float:
        """The level at which a conduit ends in the file."""
        invert = self.nodes[conduit.end].invert
        offset = value_of(field(conduit.line, 6))
        if math.isnan(offset):
            return invert
        return max(invert, offset if self.offsets_are_levels else invert + offset)

    def peak_inflow(self, node: bytes) -> float:
        """The most that enters at a node. Water that is drawn off is not counted on."""
        return max(self.inflows[node].peak, 0.0) if node in self.inflows else 0.0


def read_swmm(file: TextFile, listed: Container[bytes] = ()) -> Swmm:
    """The file's trees of single circular conduits, and what is kept around them. `listed` is as in `kept_links`."""
    inp = Input(file)
    unit = inp.setting("FLOW_UNITS", list(_FLOW_UNITS))
    offsets_are_levels = inp.setting("LINK_OFFSETS", ("DEPTH", "ELEVATION")) == "ELEVATION"
    slope_line = inp.option("MIN_SLOPE")
    length = LENGTH["ft" if unit in ("CFS", "GPM", "MGD") else "m"]
    nodes = _by_key(file, "node", [line for section in _NODES for line in inp[section]])
    stores = tanks(inp, length)
    kept = kept_links(inp, nodes, stores, listed)
    conduits = _conduits(inp, nodes, {one.line.number for one in kept})
    _check_trees(file, nodes, conduits)
    series = TimeSeries(inp)
    return Swmm(
        inp=inp,
        length=length,
        flow=FLOW[_FLOW_UNITS[unit]],
        offsets_are_levels=offsets_are_levels,
        min_slope=inp.number(slope_line, 1, "percentage", "not negative") / 100 if slope_line else 0.0,
        nodes=_grounded(inp, nodes, conduits, offsets_are_levels),
        outfalls={key(line.name): _outfall(inp, line, series) for line in inp["[OUTFALLS]"]},
        conduits=conduits,
        kept=kept,
        tanks=stores,
        inflows=read_inflows(inp, nodes, series),
        unread_series=series.unread,
        positions={name: points[-1] for name, points in _points(inp, "[COORDINATES]").items()},
        bends=_points(inp, "[VERTICES]"),
    )


def _points(inp: Input, section: str) -> dict[bytes, list[list[float]]]:
    """SWMM's engine never reads the map, so a line without two numbers, such as NA NA, just gives no point."""
    points: dict[bytes, list[list[float]]] = {}
    for line in inp[section]:
        point = [value_of(field(line, at)) for at in (1, 2)]
        if not any(map(math.isnan, point)):
            points.setdefault(key(line.name), []).append(point)
    return points


def _by_key(file: TextFile, what: str, lines: Sequence[Line]) -> dict[bytes, Line]:
    found: dict[bytes, Line] = {}
    for line in lines:
        if (first := found.setdefault(key(line.name), line)) is not line:
            raise file.error(f"{what} {line.name} is also on line {first.number}. Keep one.", line.number)
    return found


def _conduits(inp: Input, nodes: Mapping[bytes, Line], kept_lines: Container[int]) -> dict[bytes, Conduit]:
    file = inp.file
    sections = inp.last_by_key("[XSECTIONS]")
    conduits = {}
    for name, line in _by_key(file, "conduit", inp["[CONDUITS]"]).items():
        if line.number in kept_lines:
            continue
        if len(line.tokens) < 7:
            fields = "its two nodes, length, roughness and two offsets"
            raise file.error(f"conduit {line.name} is incomplete. Give {fields}.", line.number)
        for node in line.tokens[1:3]:
            if key(node) not in nodes:
                raise file.error(f"conduit {line.name} names node {node}, which is not defined. Add it.", line.number)
        if name not in sections or len(sections[name].tokens) < 3:
            raise file.error(f"conduit {line.name} has no shape and size. Add them under [XSECTIONS].", line.number)
        max_flow = value_of(field(line, 8))
        conduits[name] = Conduit(
            line=line,
            section=sections[name],
            start=key(line.tokens[1]),
            end=key(line.tokens[2]),
            diameter=inp.number(sections[name], 2, "diameter", "not negative"),
            length=inp.number(line, 3, "length", "positive"),
            roughness=inp.number(line, 4, "roughness", "positive"),
            max_flow=max_flow if max_flow > 0 else math.inf,
        )
    if not conduits:
        raise file.error("there is no conduit to design. Add circular ones, between manholes, under [CONDUITS].")
    return conduits


def _check_trees(file: TextFile, nodes: Mapping[bytes, Line], conduits: Mapping[bytes, Conduit]) -> None:
    leaving = {one.start: one for one in conduits.values()}
    for one in conduits.values():
        node = nodes[one.start]
        if node.section == "[OUTFALLS]":
            raise file.error(f"conduit {one.line.name} leaves the outfall {node.name}. Reverse it.", one.line.number)
    drained: set[bytes] = set()
    for at in leaving:
        path: dict[bytes, Conduit] = {}
        while at in leaving and at not in drained and at not in path:
            path[at] = leaving[at]
            at = leaving[at].end
        if at in path:
            names = listing([one.line.name for one in list(path.values())[list(path).index(at) :]])
            fault = f"the sewer has a loop through node {nodes[at].name}, along conduit {names}"
            raise file.error(f"{fault}. Every conduit must drain to an outfall: remove one.", path[at].line.number)
        drained.update(path)


def _grounded(
    inp: Input, lines: Mapping[bytes, Line], conduits: Mapping[bytes, Conduit], offsets_are_levels: bool
) -> dict[bytes, Node]:
    """Ground is invert plus maximum depth. As in SWMM, a node without a depth reaches its highest crown."""
    invert = {name: inp.number(line, 1, "invert") for name, line in lines.items()}
    crown = dict(invert)
    for one in conduits.values():
        for node, at in ((one.start, 5), (one.end, 6)):
            level = invert[node]
            if not field(one.line, at).startswith("*"):
                offset = inp.number(one.line, at, "offset")
                level = max(level, offset if offsets_are_levels else level + offset)
            crown[node] = max(crown[node], level + one.diameter)
    above = {one.end: one.start for one in conduits.values()}
    nodes = {}
    for name, line in lines.items():  # outfalls come last
        if line.section != "[OUTFALLS]" and (depth := _maximum_depth(inp, line)):
            nodes[name] = Node(line, invert[name], invert[name] + depth, "")
        elif line.section != "[OUTFALLS]" or name not in above:
            nodes[name] = Node(
                line, invert[name], crown[name], "has no maximum depth, so its ground is put at its highest crown"
            )
        else:
            guess = f"is an outfall, so its ground is a guess, from the depth of {lines[above[name]].name}"
            nodes[name] = Node(
                line, invert[name], invert[name] + nodes[above[name]].ground - invert[above[name]], guess
            )
    return nodes


def _maximum_depth(inp: Input, line: Line) -> float:
    at = 2
    if line.section == "[DIVIDERS]":
        at = _DIVIDER_DEPTH_AT[inp.choice(line, 3, "divider type", list(_DIVIDER_DEPTH_AT))]
    return inp.number(line, at, "maximum depth", "not negative", 0)


def _outfall(inp: Input, line: Line, series: TimeSeries) -> Outfall:
    kind = inp.choice(line, 2, "outfall type", _OUTFALL_TYPES) if field(line, 2) else "FREE"
    stage = -math.inf
    if kind == "FIXED":
        stage = inp.number(line, 3, "fixed stage")
    elif kind == "TIDAL":
        stage = _high_tide(inp, line)
    elif kind == "TIMESERIES" and (stages := series.named(line, 3)) is not None:
        stage = float(stages.values.max())
    routed_to = field(line, 4 if kind in ("FREE", "NORMAL") else 5)
    return Outfall(inp.number(line, 1, "invert"), stage, routed_to)


def _high_tide(inp: Input, outfall: Line) -> float:
    """A curve is its type, and then pairs of an hour and a stage."""
    lines = [line for line in inp["[CURVES]"] if key(line.name) == key(field(outfall, 3))]
    if not lines:
        raise inp.undefined(outfall, 3, "curve", "[CURVES]")
    places = [(line, at) for line in lines for at in range(1, len(line.tokens))]
    return max((inp.number(line, at, "stage") for line, at in places[2::2]), default=-math.inf)
