"""The user's SWMM file: its map, and the file with a design in it."""

from typing import Any

import numpy as np

from gpuhydro.core.assessment import Columns
from gpuhydro.errors import listing
from gpuhydro.files.sections import Edits, Line, quoted
from gpuhydro.files.swmm import Swmm, key
from gpuhydro.files.text import TextFile
from gpuhydro.model.sewer import Layout
from gpuhydro.sewer.laws import Law, PowerLaw
from gpuhydro.sewer.model import Sewer


def check_same_layout(swmm: Swmm, layout: Layout, table: TextFile) -> None:
    ends = zip(layout.pipes, layout.start, layout.end, strict=True)
    ours = {(key(pipe), key(layout.nodes[start]), key(layout.nodes[end])): pipe for pipe, start, end in ends}
    theirs = {(name, one.start, one.end): one.line.name for name, one in swmm.conduits.items()}
    if names := [name for link, name in (ours | theirs).items() if link not in ours or link not in theirs]:
        raise table.error(
            f"pipe {listing(list(dict.fromkeys(names)))} does not join the same nodes here as in {swmm.file.path}. "
            "Make the two agree, or remove the key 'swmm' from the problem file."
        )


def notes(sewer: Sewer, swmm: Swmm) -> list[str]:
    """Where the written file cannot follow the design, or departs from the user's."""
    lines, notes = [swmm.nodes[key(node)].line for node in sewer.layout.nodes], []
    if stores := [line.name for line in lines if line.section == "[STORAGE]"]:
        notes.append(f"Storage node {listing(stores)} is designed as a manhole, and written back as a junction.")
    if sewer.pumps:
        notes.append("Lift stations are not written to the SWMM file. Add a pump there for each one in design.csv.")
    if not manning_n(sewer.law):
        notes.append("SWMM has only Manning's law with a constant n, so its conduits keep their roughness.")
    return notes


def drawing(sewer: Sewer) -> dict[str, Any]:
    if (swmm := sewer.swmm) is None:
        return {}
    x, y = zip(*(swmm.positions.get(key(node), [None, None]) for node in sewer.layout.nodes), strict=True)
    return {"x": list(x), "y": list(y), "bends": [swmm.bends.get(key(pipe), []) for pipe in sewer.layout.pipes]}


def manning_n(law: Law) -> float | None:
    """None under any other law."""
    return 1 / law.coefficient if isinstance(law, PowerLaw) and law == PowerLaw(law.coefficient, 0.5, 2 / 3) else None


def applied(sewer: Sewer, swmm: Swmm, pipes: Columns) -> bytes:
    """The file with the sizes and levels of a design's table, the flows that it is for, and the rest as it was."""
    layout, edits, unit, level = sewer.layout, swmm.editing(), swmm.length.size, sewer.layout.units.level
    ground, ends = layout.ground / unit, np.array([layout.start, layout.end])
    depths = np.array([pipes[f"depth_{side}_{level.suffix}"] for side in ("up", "down")]) * level.size / unit
    diameters = np.array(pipes[f"diameter_{sewer.size_unit.suffix}"]) * sewer.size_unit.size / unit
    inverts = (ground[ends] - depths).round(8)
    floor = np.full(ground.size, np.inf)
    np.minimum.at(floor, ends, inverts)
    for name, invert, depth in zip(layout.nodes, floor, ground - floor, strict=True):
        own = swmm.nodes[key(name)].line
        if own.section == "[STORAGE]":  # SWMM's steady and kinematic routing oscillate in one as small as a manhole
            edits.change(own, {0: f";{own.tokens[0]}"})
            edits.put("[JUNCTIONS]", f"{own.tokens[0]} {_text(invert)} {_text(depth)} 0 0 0")
        else:
            _change(edits, own, {1: invert, **({} if own.section == "[OUTFALLS]" else _depths(own, depth))})
    offsets = inverts if swmm.offsets_are_levels else inverts - floor[ends]
    for at, name in enumerate(layout.pipes):
        conduit = swmm.conduits[key(name)]
        roughness = manning_n(sewer.law) or conduit.roughness
        _change(edits, conduit.line, {3: layout.length[at] / unit, 4: roughness, 5: offsets[0, at], 6: offsets[1, at]})
        _change(edits, conduit.section, {2: diameters[at]})

    arriving = np.bincount(layout.end, layout.flow, len(layout.nodes))[layout.start]
    local = np.where(np.isclose(layout.flow, arriving, 1e-12, 0), 0, layout.flow - arriving) / swmm.flow.size
    for node, inflow in zip(layout.start, local, strict=True):
        line, given = swmm.inflows.get(key(layout.nodes[node]), (None, 0.0))
        if np.isclose(inflow, given, 1e-6, 0):
            continue
        if line is None:
            edits.put("[DWF]", f"{quoted(swmm.nodes[key(layout.nodes[node])].line.name)} FLOW {inflow:.10g}")
        else:  # the design flow is a peak already, so it takes no patterns
            edits.change(line, {2: f"{inflow:.10g}", **dict.fromkeys(range(3, len(line.tokens)), '""')})
    return edits.text().encode(swmm.file.encoding)


def _depths(line: Line, depth: float) -> dict[int, float]:
    """SWMM refuses an initial depth above the maximum."""
    return {2: depth, 3: depth} if _value(line, 3) > depth else {2: depth}


def _value(line: Line, at: int) -> float:
    try:
        return float(line.tokens[at])
    except (IndexError, ValueError):
        return np.nan


def _change(edits: Edits, line: Line, values: dict[int, float]) -> None:
    changed = {at: value for at, value in values.items() if not abs(value - _value(line, at)) < 1e-9}
    edits.change(line, {at: _text(value) for at, value in changed.items()})


def _text(value: float) -> str:
    return f"{round(value, 8):z.14g}"
