"""What a SWMM file holds that bears on a sewer's design, and that no design takes into account.

The sections that are neither read nor named here give the map, the report, water quality or the periods of a run, or
they feed something that is named, as rain gages feed subcatchments. A flap gate does nothing to water that runs
downhill, and neither ponding nor surcharge arises in pipes that carry their flows.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gpuhydro.errors import listing
from gpuhydro.files.sections import Line
from gpuhydro.files.swmm.inflows import is_flow
from gpuhydro.files.swmm.lines import field, key, keyword, value_of
from gpuhydro.files.swmm.network import Swmm

_ALLOW = "The design holds only if the flows in the table of pipes allow for it."


class Omission(NamedTuple):
    sentence: str
    overloads: bool = False
    """Whether it can put more water in a pipe, or let less through, than the design is for."""


def omissions(swmm: Swmm) -> list[Omission]:
    return [*wet_weather(swmm), *_other_water(swmm), *_equipment(swmm), *beyond_a_run(swmm)]


def beyond_a_run(swmm: Swmm) -> list[Omission]:
    """What is left out even where SWMM itself runs the design."""
    return [*_storage(swmm), *_not_understood(swmm)]


def varies(swmm: Swmm) -> bool:
    """Whether only a run can find the model's flows: from wet weather, a time series or a link that is kept."""
    recorded = any(inflow.direct and field(inflow.direct[-1], 2) for inflow in swmm.inflows.values())
    return recorded or bool(swmm.kept) or any(wet_weather(swmm))


def wet_weather(swmm: Swmm) -> Iterator[Omission]:
    """Water that only a run of SWMM can measure, unless the file switches it off."""
    inp = swmm.inp
    elsewhere = {b"", b"*", *swmm.nodes, *inp.by_key("[SUBCATCHMENTS]")} - swmm.heads
    rain = not inp.switched_on("IGNORE_RAINFALL")
    snow = bool(inp["[SNOWPACKS]"]) and not inp.switched_on("IGNORE_SNOWMELT")
    run_on = any(outfall.routed_to for outfall in swmm.outfalls.values())
    # What it is, its section, the token that names its node, and whether it flows.
    sources = (
        ("Runoff", "[SUBCATCHMENTS]", 2, rain or snow or run_on or bool(inp["[LID_USAGE]"])),
        ("Rainfall-dependent infiltration and inflow", "[RDII]", 0, rain and not inp.switched_on("IGNORE_RDII")),
        ("Groundwater", "[GROUNDWATER]", 2, not inp.switched_on("IGNORE_GROUNDWATER")),
        ("Water from LID drains", "[LID_USAGE]", 9, True),
    )
    for what, section, at, flowing in sources:
        nodes = _names(field(line, at) for line in inp[section] if key(field(line, at)) not in elsewhere)
        if flowing and nodes:
            yield Omission(f"{what}, under {section}, is left out at node {nodes}. {_ALLOW}", overloads=True)
    for kind, name in _files_used(swmm, "INFLOWS", "RUNOFF", "RDII"):
        sentence = f"The water in the {kind} interface file {name}, under [FILES], is left out. {_ALLOW}"
        yield Omission(sentence, overloads=True)


def _other_water(swmm: Swmm) -> Iterator[Omission]:
    if series := _names(swmm.unread_series):
        why = next(iter(swmm.unread_series.values()))
        yield Omission(f"Time series {series} is left out, because its file was not read. {why}", overloads=True)
    if routed := {swmm.nodes[name].line.name: one.routed_to for name, one in swmm.outfalls.items() if one.routed_to}:
        route = f"outfall {_names(routed)} sends onto subcatchment {_names(routed.values())}"
        yield Omission(f"The water that {route} is left out from there on. {_ALLOW}", overloads=True)
    inflows = {name: inflow for name, inflow in swmm.inflows.items() if name not in swmm.outfalls}
    if nodes := _names(swmm.nodes[name].line.name for name, inflow in inflows.items() if inflow.peak < 0):
        yield Omission(f"The water drawn off at node {nodes} is left out, so the pipes below carry it too.")
    stranded = (name for name, inflow in inflows.items() if inflow.peak > 0 and name not in swmm.heads)
    if nodes := _names(swmm.nodes[name].line.name for name in stranded):
        yield Omission(f"The inflow at node {nodes} is left out, because no conduit leaves it.")
    for _, file in _files_used(swmm, "HOTSTART"):
        yield Omission(f"The hot start file {file} is left out. It holds the state of the old sewer: make it again.")


def _equipment(swmm: Swmm) -> Iterator[Omission]:
    inp = swmm.inp
    if links := _names(one.line.name for one in swmm.kept):
        yield Omission(f"The flow in link {links} is left out, with any water that it backs up. {_ALLOW}", True)
    if rules := _names(field(line, 1) for line in inp["[CONTROLS]"] if keyword(line.name, ["RULE"])):
        yield Omission(f"Rule {rules}, under [CONTROLS], is left out: every conduit is open.", overloads=True)
    if conduits := _names(line.name for line in inp["[INLET_USAGE]"]):
        yield Omission(f"The inlet on conduit {conduits} is left out, with the water that it diverts.", overloads=True)
    sections = [one.section for one in swmm.conduits.values()]
    if conduits := _having(sections, 7):
        yield Omission(f"The culvert code of conduit {conduits} is left out: its inlet limits nothing.", overloads=True)
    losses = inp.last_by_key("[LOSSES]").values()
    if conduits := _having(losses, 1, 2, 3):
        yield Omission(f"The minor losses of conduit {conduits}, under [LOSSES], are left out.")
    if conduits := _having(losses, 5):
        yield Omission(f"Seepage from conduit {conduits}, under [LOSSES], is left out.")


def _storage(swmm: Swmm) -> Iterator[Omission]:
    if nodes := _names(line.name for line in swmm.inp["[STORAGE]"] if key(line.name) not in swmm.held):
        yield Omission(f"The volume of storage node {nodes} is left out, so no water is held back or lost there.")


def _not_understood(swmm: Swmm) -> Iterator[Omission]:
    """Any of these may be a flow, or its unit, that is misspelt."""
    inp = swmm.inp
    pollutants = inp.by_key("[POLLUTANTS]")
    constituents = (
        f"'{field(line, 1)}' at node {line.name}"
        for line in (*inp["[DWF]"], *inp["[INFLOWS]"])
        if key(field(line, 1)) not in pollutants and not is_flow(line, pollutants)
    )
    unknown = {
        "section": _names(inp.unknown_sections),
        "option": _names(line.name for line in inp.unknown_options),
        "inflow of": _names(constituents),
    }
    for what, names in unknown.items():
        if names:
            sentence = f"The {what} {names} is left out, because SWMM 5.2 would not know it. Check its spelling."
            yield Omission(sentence, overloads=True)


def _files_used(swmm: Swmm, *kinds: str) -> Iterator[tuple[str, str]]:
    for line in swmm.inp["[FILES]"]:
        kind = keyword(field(line, 1), kinds)
        if keyword(line.name, ["USE"]) and kind and field(line, 2):
            yield kind, field(line, 2)


def _having(lines: Iterable[Line], *places: int) -> str:
    """The ids of the lines with a number above zero in any of these places."""
    return _names(line.name for line in lines if any(value_of(field(line, at)) > 0 for at in places))


def _names(names: Iterable[str]) -> str:
    return listing(list(dict.fromkeys(names)))
