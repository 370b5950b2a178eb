"""The links of a SWMM model that are not designed, and stay as they are."""

from collections import Counter
from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np

from gpuhydro.files.sections import Line
from gpuhydro.files.swmm.lines import Input, field, key, keyword
from gpuhydro.model.units import Unit

_DEVICES = {"[PUMPS]": "pump", "[ORIFICES]": "orifice", "[WEIRS]": "weir", "[OUTLETS]": "outlet"}
_SHAPES = """
    CIRCULAR DUMMY FILLED_CIRCULAR RECT_CLOSED RECT_OPEN TRAPEZOIDAL TRIANGULAR PARABOLIC POWER RECT_TRIANGULAR
    RECT_ROUND MODBASKETHANDLE HORIZ_ELLIPSE VERT_ELLIPSE ARCH EGG HORSESHOE GOTHIC CATENARY SEMIELLIPTICAL
    BASKETHANDLE SEMICIRCULAR IRREGULAR CUSTOM FORCE_MAIN STREET
"""
_LARGEST_MANHOLE = 20.0  # m2: a storage node with more is a tank
_GAUGED_DEPTH = 1.0  # metres above its floor, at which that area is taken


class Kept(NamedTuple):
    """`start` and `end` are the keys of its nodes."""

    what: str
    line: Line
    start: bytes
    end: bytes


def tanks(inp: Input, length: Unit) -> set[bytes]:
    """The storage nodes that are too large to be manholes."""
    curves = inp.by_key("[CURVES]")
    depth = _GAUGED_DEPTH / length.size
    areas = {key(line.name): _area(inp, line, curves, depth) for line in inp["[STORAGE]"]}
    return {name for name, area in areas.items() if area * length.size**2 > _LARGEST_MANHOLE}


def _area(inp: Input, line: Line, curves: Mapping[bytes, list[Line]], depth: float) -> float:
    if keyword(field(line, 4), ["TABULAR"]):
        places = [(row, at) for row in curves.get(key(field(line, 5)), []) for at in range(1, len(row.tokens))]
        values = [inp.number(row, at, "depth or area") for row, at in places[1:]]
        count = len(values) // 2 * 2
        return float(np.interp(depth, values[:count:2], values[1:count:2])) if count else 0.0
    first, second, third = (inp.number(line, at, "size", usual=0) for at in (5, 6, 7))
    if keyword(field(line, 4), ["FUNCTIONAL"]):
        with np.errstate(all="ignore"):
            return float(first * np.power(depth, second) + third)
    return first * second  # the length and the width of any other shape


def kept_links(inp: Input, nodes: Mapping[bytes, Line], tanks: set[bytes], listed: Container[bytes]) -> list[Kept]:
    """Devices and other shapes, and the conduits that share out water or hold it back.

    A tank's outlet is designed all the same if it is `listed` in the table of pipes.
    """
    sections = inp.last_by_key("[XSECTIONS]")
    kept = [_kept(inp, what, line, nodes) for section, what in _DEVICES.items() for line in inp[section]]
    circles = []
    for line in inp["[CONDUITS]"]:
        section = sections.get(key(line.name))
        if section is None or not field(section, 1):
            continue  # the reader of conduits names this fault
        if inp.choice(section, 1, "shape", _SHAPES.split()) != "CIRCULAR":
            kept.append(_kept(inp, "non-circular conduit", line, nodes))
        elif inp.number(section, 6, "barrels", usual=1) > 1:
            kept.append(_kept(inp, "conduit of several barrels", line, nodes))
        else:
            circles.append(line)
    shared = {one.start for one in kept} | set(inp.by_key("[DIVIDERS]"))
    leaving = Counter(key(field(line, 1)) for line in circles)
    shared |= {name for name, count in leaving.items() if count > 1}
    for line in circles:
        start = key(field(line, 1))
        if start in shared:
            kept.append(_kept(inp, "overflow or branch", line, nodes))
        elif start in tanks and key(line.name) not in listed:
            kept.append(_kept(inp, "tank outlet", line, nodes))
    return kept


def _kept(inp: Input, what: str, line: Line, nodes: Container[bytes]) -> Kept:
    for at in (1, 2):
        if key(field(line, at)) not in nodes:
            raise inp.undefined(line, at, "node", "[JUNCTIONS]")
    return Kept(what, line, key(field(line, 1)), key(field(line, 2)))
