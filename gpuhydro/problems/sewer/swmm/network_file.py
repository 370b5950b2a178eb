"""The user's SWMM file: its map, and the file with a design in it."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpuhydro.core.assessment import Columns, plain
from gpuhydro.errors import listing
from gpuhydro.files.sections import Edits, Line
from gpuhydro.files.swmm.engine import named_files
from gpuhydro.files.swmm.lines import field, key, value_of
from gpuhydro.files.swmm.network import Swmm
from gpuhydro.files.swmm.series import beside
from gpuhydro.files.swmm.unused import wet_weather
from gpuhydro.problems.sewer.laws import Law, PowerLaw
from gpuhydro.problems.sewer.model import Sewer
from gpuhydro.problems.sewer.swmm.pairing import SAME_FLOW, Pairing

_ABSOLUTE = re.compile(r"[\\/]|[A-Za-z]:")
_SAME_LEVEL = 1e-7
_LONGEST_PATH = 259  # SWMM cuts a longer one short


class _NewInflow(NamedTuple):
    """A node at which the design's inflow is not the file's."""

    node: bytes
    constant: float
    """The dry-weather flow to write, in the file's unit."""
    replaces_direct: bool


def notes(sewer: Sewer, pairing: Pairing) -> Iterator[str]:
    """Where the written file cannot follow the design, or departs from the user's."""
    swmm = pairing.swmm
    kinds = dict.fromkeys(one.what for one in swmm.kept)
    kept = [f"{what} {listing([one.line.name for one in swmm.kept if one.what == what])}" for what in kinds]
    if tanks := [node.line.name for name, node in swmm.nodes.items() if name in swmm.tanks & swmm.held]:
        kept.append(f"tank {listing(tanks)}")
    if kept:
        yield f"These are left as they are, and are no part of the cost: {'; '.join(kept)}."
    rebuilt = (swmm.nodes[name].line for name in pairing.node_keys if name not in swmm.held)
    if stores := [line.name for line in rebuilt if line.section == "[STORAGE]"]:
        yield f"Storage node {listing(stores)} is designed as a manhole, and written back as a junction."
    if sewer.pumps:
        yield "Lift stations are not written to the SWMM file. Add a pump there for each one in design.csv."
    if not manning_n(sewer.law):
        yield "SWMM has only Manning's law with a constant n, so its conduits keep their roughness."

    changed = list(_new_inflows(pairing))
    if _keeps_its_water(pairing):
        if not pairing.simulated and (changed or sewer.rain):
            yield (
                "network.inp keeps its own wet weather and inflows. The design flows are not added to them, so that "
                'no water is counted twice. To design for the flows in the model, set flows = "swmm".'
            )
        changed = []
    elif sewer.rain:
        yield "network.inp has the design flows as constant dry-weather flows, in place of any that were there."
    elif names := listing([swmm.nodes[one.node].line.name for one in changed]):
        yield (
            f"At node {names} the design's inflow is not the SWMM file's. network.inp makes it up with a constant "
            "dry-weather flow, in place of any that was there."
        )
    if names := listing([swmm.nodes[one.node].line.name for one in changed if one.replaces_direct]):
        yield f"The direct inflow at node {names} is above the design's, so network.inp has it only as a comment."
    if names := listing([field(line, at) for line, at, path in _relative_files(swmm) if path is None]):
        yield f"The SWMM file reads {names} from its own folder. To run network.inp, copy that beside it."


def drawing(sewer: Sewer) -> dict[str, Any]:
    """The file's map, with its own diameters and the line of each link that is kept."""
    if (pairing := sewer.pairing) is None:
        return {}
    swmm = pairing.swmm
    x, y = zip(*(swmm.positions.get(node, [None, None]) for node in pairing.node_keys), strict=True)
    diameters = np.array([one.diameter for one in pairing.conduits]) * swmm.length.size / sewer.size_unit.size
    placed = [one for one in swmm.kept if one.start in swmm.positions and one.end in swmm.positions]
    return {
        "x": list(x),
        "y": list(y),
        "bends": [swmm.bends.get(key(one.line.name), []) for one in pairing.conduits],
        "as_given": {f"diameter_{sewer.size_unit.suffix}": plain(diameters)},
        "kept": [
            [swmm.positions[one.start], *swmm.bends.get(key(one.line.name), []), swmm.positions[one.end]]
            for one in placed
        ],
    }


def manning_n(law: Law) -> float | None:
    """None under any other law."""
    if isinstance(law, PowerLaw) and law == PowerLaw(law.coefficient, slope_exponent=0.5, radius_exponent=2 / 3):
        return 1 / law.coefficient
    return None


def applied(sewer: Sewer, pairing: Pairing, pipes: Columns) -> bytes:
    """The file with the sizes and levels of a design's table, the flows that it is for, and the rest as it was."""
    swmm = pairing.swmm
    edits = swmm.inp.editing()
    _write_profile(edits, sewer, pairing, pipes)
    if sewer.rain:
        unit = sewer.layout.units.flow
        flow = np.array(pipes[f"design_flow_{unit.suffix}"]) * unit.size
        pairing = replace(pairing, layout=replace(pairing.layout, flow=flow))
    for inflow in () if _keeps_its_water(pairing) else _new_inflows(pairing):
        _write_inflow(edits, swmm, inflow)
    for line, at, path in _relative_files(swmm):
        if path is not None:
            edits.change(line, {at: f'"{path}"'})
    return edits.text().encode(swmm.inp.file.encoding)


def _write_profile(edits: Edits, sewer: Sewer, pairing: Pairing, pipes: Columns) -> None:
    layout = sewer.layout
    level = layout.units.level
    unit = pairing.swmm.length.size
    ground = layout.ground / unit
    ends = np.array([layout.start, layout.end])
    depths = np.array([pipes[f"depth_{side}_{level.suffix}"] for side in ("up", "down")]) * level.size / unit
    diameters = np.array(pipes[f"diameter_{sewer.size_unit.suffix}"]) * sewer.size_unit.size / unit
    inverts = (ground[ends] - depths).round(8)
    floor = np.full(ground.size, np.inf)
    np.minimum.at(floor, ends, inverts)
    held = np.array([name in pairing.swmm.held for name in pairing.node_keys])
    floor = np.where(held, [node.invert for node in pairing.nodes], floor)
    _keep_outlet_levels(edits, pairing.swmm, dict(zip(pairing.node_keys, floor, strict=True)))
    for node, invert, depth, is_held in zip(pairing.nodes, floor, ground - floor, held, strict=True):
        own = node.line
        if is_held:
            continue
        if own.section == "[STORAGE]":  # SWMM's steady and kinematic routing oscillate in one as small as a manhole
            _comment_out(edits, own)
            edits.put("[JUNCTIONS]", f"{own.tokens[0]} {_text(invert)} {_text(depth)} 0 0 0")
        else:
            _change(edits, own, {1: invert, **({} if own.section == "[OUTFALLS]" else _depths(own, depth))})
    offsets = inverts if pairing.swmm.offsets_are_levels else inverts - floor[ends]
    for at, conduit in enumerate(pairing.conduits):
        roughness = manning_n(sewer.law) or conduit.roughness
        length = layout.length[at] / unit
        inlet_offset, outlet_offset = offsets[:, at]
        _change(edits, conduit.line, {3: length, 4: roughness, 5: inlet_offset, 6: outlet_offset})
        _change(edits, conduit.section, {2: diameters[at]})


def _keep_outlet_levels(edits: Edits, swmm: Swmm, floors: dict[bytes, float]) -> None:
    """A kept conduit ends where it did, though the node there may be lower. Other links have no level at that end."""
    for one in swmm.kept:
        before = swmm.nodes[one.end].invert
        sunk = before - floors.get(one.end, before)
        if one.line.section != "[CONDUITS]" or sunk < _SAME_LEVEL:
            continue
        offset = np.nan_to_num(value_of(field(one.line, 6)), nan=-np.inf)
        _change(edits, one.line, {6: max(offset, before) if swmm.offsets_are_levels else max(offset, 0) + sunk})


def _keeps_its_water(pairing: Pairing) -> bool:
    """Design flows may stand for the file's rain, and must not come on top of it."""
    return pairing.simulated or any(wet_weather(pairing.swmm))


def _new_inflows(pairing: Pairing) -> Iterator[_NewInflow]:
    """A direct inflow stays where it can, and the dry-weather flow makes up the rest."""
    swmm = pairing.swmm
    for at in np.flatnonzero(~np.isclose(pairing.design_inflow, pairing.file_inflow, SAME_FLOW, 0)).tolist():
        node = pairing.conduits[at].start
        wanted = pairing.design_inflow[at] / swmm.flow.size
        given = swmm.inflows.get(node)
        if given is None or not given.direct:
            yield _NewInflow(node, wanted, replaces_direct=False)
        elif pairing.short[at]:
            continue  # to take this water out would hide from SWMM that the pipe is too small for it
        elif wanted >= given.direct_peak:
            yield _NewInflow(node, wanted - given.direct_peak, replaces_direct=False)
        else:  # the table has this water enter further up
            yield _NewInflow(node, wanted, replaces_direct=True)


def _write_inflow(edits: Edits, swmm: Swmm, inflow: _NewInflow) -> None:
    given = swmm.inflows.get(inflow.node)
    constant = f"{inflow.constant:.10g}"
    if given and (line := given.dry_weather):  # the design flow is a peak already, so it takes no patterns
        edits.change(line, {2: constant, **dict.fromkeys(range(3, len(line.tokens)), '""')})
    else:
        edits.put("[DWF]", f"{swmm.nodes[inflow.node].line.tokens[0]} FLOW {constant}")
    if given and inflow.replaces_direct:
        for line in given.direct:
            _comment_out(edits, line)


def _relative_files(swmm: Swmm) -> Iterator[tuple[Line, int, str | None]]:
    """Each name that SWMM would not find from another folder, with the full path if SWMM could read that."""
    for line, at in named_files(swmm.inp):
        name = field(line, at)
        if _ABSOLUTE.match(name):
            continue
        path = os.path.realpath(beside(swmm.inp.file, name))
        legible = path.isascii() and len(path) <= _LONGEST_PATH and not re.search('[;"]', path)
        yield line, at, path if legible and os.path.isfile(path) else None  # noqa: PTH113 - it may be too long


def _comment_out(edits: Edits, line: Line) -> None:
    edits.change(line, {0: f";{line.tokens[0]}"})


def _depths(line: Line, depth: float) -> dict[int, float]:
    """SWMM refuses an initial depth above the maximum."""
    return {2: depth, 3: depth} if value_of(field(line, 3)) > depth else {2: depth}


def _change(edits: Edits, line: Line, values: dict[int, float]) -> None:
    changed = {at: value for at, value in values.items() if not abs(value - value_of(field(line, at))) < 1e-9}
    edits.change(line, {at: _text(value) for at, value in changed.items()})


def _text(value: float) -> str:
    return f"{round(value, 8):z.14g}"
