"""Read a sewer's layout from a SWMM file."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gpuhydro.errors import listing
from gpuhydro.files.sections import Edits, Line, read_lines, too_many_links
from gpuhydro.files.text import TextFile
from gpuhydro.model.units import FLOW, LENGTH, Unit

_NODES = ("[JUNCTIONS]", "[STORAGE]", "[OUTFALLS]")
_REFUSED = {
    "[PUMPS]": "pump",
    "[ORIFICES]": "orifice",
    "[WEIRS]": "weir",
    "[OUTLETS]": "outlet",
    "[DIVIDERS]": "divider",
}
_OTHERS = ("[CONDUITS]", "[XSECTIONS]", "[DWF]", "[PATTERNS]", "[OPTIONS]", "[COORDINATES]", "[VERTICES]", "[TITLE]")
_SECTIONS = (*_NODES, *_REFUSED, *_OTHERS)
_FLOW_UNITS = {"CFS": "cfs", "GPM": "gpm", "MGD": "mgd", "CMS": "m3_s", "LPS": "lps", "MLD": "mld"}


class Node(NamedTuple):
    """Levels are in the file's unit. `guess` says how the ground was found, where the file does not give it."""

    line: Line
    ground: float
    guess: str


class Conduit(NamedTuple):
    """`start` and `end` are keys of `Swmm.nodes`."""

    line: Line
    section: Line
    start: bytes
    end: bytes
    length: float
    roughness: float


@dataclass(frozen=True, eq=False)
class Swmm:
    """Values are in the file's units. SWMM ignores the case of an id, so each is kept under its `key`."""

    file: TextFile
    length: Unit
    flow: Unit
    offsets_are_levels: bool
    nodes: Mapping[bytes, Node]
    conduits: Mapping[bytes, Conduit]
    inflows: Mapping[bytes, tuple[Line, float]]
    """Each dry-weather flow, at the peak of its patterns."""
    positions: Mapping[bytes, list[float]]
    bends: Mapping[bytes, list[list[float]]]

    def editing(self) -> Edits:
        return Edits(self.file, read_lines(self.file, _SECTIONS))


def key(name: str) -> bytes:
    return name.strip('"').encode(errors="replace").upper()


def read_swmm(file: TextFile) -> Swmm:
    """The file's sewer, checked to be trees of single circular conduits."""
    lines = defaultdict[str, list[Line]](list)
    for line in read_lines(file, _SECTIONS):
        if line.section in _SECTIONS and not line.heading:
            lines[line.section].append(line)
            too_many_links(file, len(lines["[CONDUITS]"]))
    options = {line.name.upper(): line.tokens[-1].upper() for line in lines["[OPTIONS]"]}
    if (unit := options.get("FLOW_UNITS", "CFS")) not in _FLOW_UNITS:
        raise file.error(f"FLOW_UNITS cannot be {unit}. Use one of: {listing(list(_FLOW_UNITS))}.")
    levels = options.get("LINK_OFFSETS", "").startswith("ELEV")
    _refuse_unsupported(file, lines)
    nodes = _by_key(file, "node", [line for section in _NODES for line in lines[section]])
    conduits = _conduits(file, lines, nodes)
    _check_trees(file, nodes, conduits)
    bends = defaultdict[bytes, list[list[float]]](list)
    for line in lines["[VERTICES]"]:
        bends[key(line.name)].append(_point(file, line))
    return Swmm(
        file=file,
        length=LENGTH["ft" if unit in ("CFS", "GPM", "MGD") else "m"],
        flow=FLOW[_FLOW_UNITS[unit]],
        offsets_are_levels=levels,
        nodes=_grounded(file, nodes, conduits, levels),
        conduits=conduits,
        inflows=_inflows(file, lines, nodes),
        positions={key(line.name): _point(file, line) for line in lines["[COORDINATES]"]},
        bends=dict(bends),
    )


def _number(file: TextFile, line: Line, at: int, what: str, least: float = -math.inf, usual: float = math.nan) -> float:
    """The token at this position, which must be above `least`. `usual` stands for one that is left out."""
    try:
        value = float(line.tokens[at]) if at < len(line.tokens) else usual
    except ValueError:
        value = math.nan
    if not (least < value and abs(value) < 1e15):
        fault = f"is {line.tokens[at]}" if at < len(line.tokens) else "is missing"
        bound = "" if least == -math.inf else " above zero" if least == 0 else " of zero or more"
        raise file.error(f"the {what} of {line.name} {fault}. Give a number{bound}, with a decimal point.", line.number)
    return value


def _point(file: TextFile, line: Line) -> list[float]:
    return [_number(file, line, at, "coordinate") for at in (1, 2)]


def _by_key(file: TextFile, what: str, lines: Sequence[Line]) -> dict[bytes, Line]:
    found: dict[bytes, Line] = {}
    for line in lines:
        if (first := found.setdefault(key(line.name), line)) is not line:
            raise file.error(f"{what} {line.name} is also on line {first.number}. Keep one.", line.number)
    return found


def _refuse_unsupported(file: TextFile, lines: Mapping[str, list[Line]]) -> None:
    conduits = {key(line.name) for line in lines["[CONDUITS]"]}
    shapes = [line for line in lines["[XSECTIONS]"] if key(line.name) in conduits and len(line.tokens) > 1]
    circles = [line for line in shapes if line.tokens[1].upper() == "CIRCULAR"]
    elements = {
        **{what: lines[section] for section, what in _REFUSED.items()},
        "non-circular conduit": [line for line in shapes if line.tokens[1].upper() != "CIRCULAR"],
        "several barrels in conduit": [line for line in circles if _number(file, line, 6, "barrels", usual=1) > 1],
    }
    if found := [f"{what} {listing([line.name for line in some])}" for what, some in elements.items() if some]:
        raise file.error(
            f"a sewer is designed as circular pipes between manholes, and this has {'; '.join(found)}. "
            "Remove or replace them, or end the sewer at an outfall above them.",
            min(some[0].number for some in elements.values() if some),
        )


def _conduits(file: TextFile, lines: Mapping[str, list[Line]], nodes: Mapping[bytes, Line]) -> dict[bytes, Conduit]:
    sections, conduits = {key(line.name): line for line in lines["[XSECTIONS]"]}, {}
    for name, line in _by_key(file, "conduit", lines["[CONDUITS]"]).items():
        if len(line.tokens) < 7:
            fields = "its two nodes, length, roughness and two offsets"
            raise file.error(f"conduit {line.name} is incomplete. Give {fields}.", line.number)
        for node in line.tokens[1:3]:
            if key(node) not in nodes:
                raise file.error(f"conduit {line.name} names node {node}, which is not defined. Add it.", line.number)
        if name not in sections or len(sections[name].tokens) < 3:
            raise file.error(f"conduit {line.name} has no shape and size. Add them under [XSECTIONS].", line.number)
        length, roughness = _number(file, line, 3, "length", 0), _number(file, line, 4, "roughness", 0)
        conduits[name] = Conduit(line, sections[name], key(line.tokens[1]), key(line.tokens[2]), length, roughness)
    if not conduits:
        raise file.error("there is no conduit to design. Add them under [CONDUITS].")
    return conduits


def _check_trees(file: TextFile, nodes: Mapping[bytes, Line], conduits: Mapping[bytes, Conduit]) -> None:
    leaving: dict[bytes, Conduit] = {}
    for one in conduits.values():
        node = nodes[one.start]
        if (first := leaving.setdefault(one.start, one)) is not one:
            fault = f"the sewer splits at node {node.name}, into conduits {first.line.name} and {one.line.name}"
            raise file.error(f"{fault}. Only one may leave a node: remove one, or reverse it.", one.line.number)
        if node.section == "[OUTFALLS]":
            raise file.error(f"conduit {one.line.name} leaves the outfall {node.name}. Reverse it.", one.line.number)
    drained: set[bytes] = set()
    for at in leaving:
        path: dict[bytes, Conduit] = {}
        while at in leaving and at not in drained and at not in path:
            path[at], at = leaving[at], leaving[at].end
        if at in path:
            names = listing([one.line.name for one in list(path.values())[list(path).index(at) :]])
            fault = f"the sewer has a loop through node {nodes[at].name}, along conduit {names}"
            raise file.error(f"{fault}. Every conduit must drain to an outfall: remove one.", path[at].line.number)
        drained.update(path)


def _grounded(
    file: TextFile, lines: Mapping[bytes, Line], conduits: Mapping[bytes, Conduit], levels: bool
) -> dict[bytes, Node]:
    """Ground is invert plus maximum depth. As in SWMM, a node without a depth reaches its highest crown."""
    invert = {name: _number(file, line, 1, "invert") for name, line in lines.items()}
    crown, above = dict(invert), {one.end: one.start for one in conduits.values()}
    for one in conduits.values():
        diameter = _number(file, one.section, 2, "diameter", -1e-300)
        for node, at in ((one.start, 5), (one.end, 6)):
            offset = (
                0.0 if one.line.tokens[at] == "*" else _number(file, one.line, at, "offset") - levels * invert[node]
            )
            crown[node] = max(crown[node], invert[node] + max(offset, 0) + diameter)
    nodes = {}
    for name, line in lines.items():  # outfalls come last
        if line.section != "[OUTFALLS]" and (depth := _number(file, line, 2, "maximum depth", -1e-300, 0)):
            nodes[name] = Node(line, invert[name] + depth, "")
        elif line.section != "[OUTFALLS]" or name not in above:
            nodes[name] = Node(line, crown[name], "has no maximum depth, so its ground is put at its highest crown")
        else:
            guess = f"is an outfall, so its ground is a guess, from the depth of {lines[above[name]].name}"
            nodes[name] = Node(line, invert[name] + nodes[above[name]].ground - invert[above[name]], guess)
    return nodes


def _inflows(
    file: TextFile, lines: Mapping[str, list[Line]], nodes: Mapping[bytes, Line]
) -> dict[bytes, tuple[Line, float]]:
    patterns: dict[bytes, tuple[str, list[float]]] = {}
    for line in lines["[PATTERNS]"]:
        first = key(line.name) not in patterns
        _, factors = patterns.setdefault(key(line.name), ("".join(line.tokens[1:2]).upper()[:4], []))
        factors += [_number(file, line, at, "multiplier") for at in range(1 + first, len(line.tokens))]
    inflows = {}
    for line in lines["[DWF]"]:
        if "".join(line.tokens[1:2]).upper() != "FLOW":
            continue
        names = [name for token in line.tokens[3:] if (name := key(token))]
        if key(line.name) not in nodes or not patterns.keys() >= set(names):
            raise file.error("this inflow names a node or pattern that is not defined. Correct it.", line.number)
        peak = {kind: max(factors, default=1) for kind, factors in map(patterns.__getitem__, names)}
        # A weekend pattern takes the place of the hourly one on its days.
        factor = peak.get("MONT", 1) * peak.get("DAIL", 1) * max(peak.get("HOUR", 1), peak.get("WEEK", 0))
        inflows[key(line.name)] = (line, _number(file, line, 2, "dry-weather flow", -1e-300) * factor)
    return inflows
