"""What qualifies a verdict on a sewer: the parts of the user's files that are left out, or understood in some way."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.files.swmm.lines import field, keyword
from gpuhydro.files.swmm.unused import Omission, beyond_a_run, omissions
from gpuhydro.model.sewer import Layout
from gpuhydro.model.units import Unit
from gpuhydro.problems.sewer.model import Sewer
from gpuhydro.problems.sewer.swmm import network_file
from gpuhydro.problems.sewer.swmm.pairing import SAME_FLOW, SAME_LENGTH, Pairing


class Caveats(NamedTuple):
    left_out: tuple[str, ...]
    notes: tuple[str, ...]
    caveat: str | None
    """Why nothing can be proven of the user's model, whatever is true of the problem as it is stated."""


def caveats(sewer: Sewer) -> Caveats:
    left_out = list(_of_table(sewer))
    notes = [*_on_table(sewer.layout), *_on_outfalls(sewer), *_on_sewage(sewer)]
    if pairing := sewer.pairing:
        left_out = [
            *_flows(pairing),
            *(beyond_a_run if pairing.simulated else omissions)(pairing.swmm),
            *_outfalls(sewer, pairing),
            *_conduits(sewer, pairing),
            *left_out,
        ]
        notes += [*network_file.notes(sewer, pairing), *_on_swmm(pairing)]
    overloaded = any(omission.overloads for omission in left_out)
    caveat = "what is left out of the SWMM model can overload these pipes" if overloaded else None
    if pairing and pairing.simulated:
        caveat = "the peak flows in SWMM depend on the design"
    return Caveats(tuple(omission.sentence for omission in left_out), tuple(notes), caveat)


def _of_table(sewer: Sewer) -> Iterator[Omission]:
    if columns := listing(sewer.layout.unused_columns):
        yield Omission(
            f"The column {columns} of the table of pipes is left out. Catchments are read only under [rain], and "
            "people under [sewage]. The problem file gives limits, roughness and prices for the whole sewer."
        )
    if sewer.rain:
        yield from map(Omission, sewer.rain.idf.left_out)
    if sewer.layout.min_flow is not None and "min_cleansing_velocity" not in sewer.limits:
        yield Omission("The minimum flows are left out. To use them, add min_cleansing_velocity_m_s under [limits].")


def _on_table(layout: Layout) -> Iterator[str]:
    inland = np.flatnonzero(layout.onward >= 0)
    onward = layout.onward[inland]
    shrinking = onward[layout.flow[onward] < 0.5 * layout.flow[inland]]
    if names := listing([layout.pipes[at] for at in np.unique(shrinking)]):
        yield f"Pipe {names} has under half the flow of a pipe above it. Local flows go in an inflow column."


def _on_outfalls(sewer: Sewer) -> Iterator[str]:
    layout = sewer.layout
    outfalls = layout.outfalls
    if sewer.pairing:  # water leaves a kept node by a kept link
        outfalls = outfalls[np.isinf(sewer.pairing.lowest_arrival[outfalls])]
    if outfalls.size > 1:  # a mistyped id would make one more
        yield f"No pipe leaves node {listing([layout.nodes[at] for at in outfalls])}, so each is an outfall."


def _on_sewage(sewer: Sewer) -> Iterator[str]:
    if sewer.sewage and (names := sewer.layout.listed(sewer.sewage.peak_factor <= 1)):
        yield f"Pipe {names} is designed for no more than its mean flow of sewage. Check peak_factor under [sewage]."


def _flows(pairing: Pairing) -> Iterator[Omission]:
    layout = pairing.layout
    if not pairing.short.any():
        return
    unit = layout.units.flow
    short = np.flatnonzero(pairing.short)
    worst = short[np.argmin(layout.flow[short] / pairing.file_flow[short])]
    yield Omission(
        f"Part of the SWMM file's flow, under [DWF] and [INFLOWS], is left out of pipe {layout.listed(pairing.short)}:"
        f" {layout.pipes[worst]} is designed for {_shown(layout.flow[worst], unit)}, and the peak inflows above it "
        f"come to {_shown(pairing.file_flow[worst], unit)}. Correct the table of pipes, or run init again.",
        overloads=True,
    )


def _outfalls(sewer: Sewer, pairing: Pairing) -> Iterator[Omission]:
    """Those whose level in the file is not kept by a limit."""
    layout = pairing.layout
    unit = pairing.swmm.length
    unlimited: dict[str, dict[str, float]] = {"highest stage": {}, "invert": {}}
    for pipe in np.flatnonzero(sewer.lowest_at_outfall < pairing.outfall_level - SAME_LENGTH).tolist():
        outfall = pairing.swmm.outfalls[pairing.conduits[pipe].end]
        drowned = sewer.lowest_at_outfall[pipe] < outfall.stage * unit.size - SAME_LENGTH
        name = layout.nodes[layout.end[pipe]]
        if drowned and not pairing.simulated:
            unlimited["highest stage"][name] = outfall.stage
        else:
            unlimited["invert"][name] = outfall.invert
    for what, levels in unlimited.items():
        if names := listing([f"{name} ({level:.10g} {unit.label})" for name, level in levels.items()]):
            yield Omission(
                f"The {what} of outfall {names} is left out, so the sewer may end below it. "
                f"To prevent that, give it as outfall_min_invert_{unit.suffix} under [limits].",
                overloads=what == "highest stage",
            )


def _conduits(sewer: Sewer, pairing: Pairing) -> Iterator[Omission]:
    layout = pairing.layout
    swmm = pairing.swmm
    max_flow = np.array([one.max_flow for one in pairing.conduits]) * swmm.flow.size
    if names := layout.listed(max_flow < layout.flow * (1 - SAME_FLOW)):
        sentence = f"The maximum flow of conduit {names} is left out. It is below the design flow, so SWMM will flood."
        yield Omission(sentence, overloads=True)
    roughness = np.array([one.roughness for one in pairing.conduits])
    n = network_file.manning_n(sewer.law)
    if n and (other := ~np.isclose(roughness, n, 1e-9, 0)).any():
        values = listing([f"{value:g}" for value in np.unique(roughness[other])])
        yield Omission(
            f"The roughness of conduit {layout.listed(other)} ({values}) is left out. Every pipe is designed, and "
            f"written to network.inp, with n = {n:g}."
        )
    if sewer.bound("min_slope", 0.0) < swmm.min_slope * (1 - 1e-9):
        yield Omission(
            "The option MIN_SLOPE is left out, so SWMM may take a pipe to be steeper than it is designed. "
            f"To prevent that, set min_slope to {swmm.min_slope:.10g} under [limits]."
        )


def _on_swmm(pairing: Pairing) -> Iterator[str]:
    layout = pairing.layout
    swmm = pairing.swmm
    length = np.array([one.length for one in pairing.conduits]) * swmm.length.size
    if names := layout.listed(np.abs(length - layout.length) > SAME_LENGTH):
        yield f"Pipe {names} has another length in the SWMM file. The table's is used, and written to network.inp."
    ground = np.array([np.nan if node.guess else node.ground for node in pairing.nodes]) * swmm.length.size
    if names := listing([layout.nodes[at] for at in np.flatnonzero(np.abs(ground - layout.ground) > SAME_LENGTH)]):
        yield f"Node {names} has another ground in the SWMM file. The table's is used, and written to network.inp."
    ends = {*swmm.outfalls, *swmm.held}
    if names := listing([layout.nodes[at] for at in layout.outfalls if pairing.node_keys[at] not in ends]):
        yield f"Node {names} is taken for an outfall, because no conduit leaves it. In the SWMM file it is not one."
    routing = swmm.inp.option("FLOW_ROUTING")
    dynamic = routing is None or keyword(field(routing, 1), ("DYNWAVE", "DW"))  # the default
    if dynamic and not pairing.simulated:
        yield (
            "The design is for steady, uniform flow, without the backwater of the file's dynamic wave routing. "
            "Run network.inp in SWMM to check that."
        )


def _shown(value: float, unit: Unit) -> str:
    return f"{value / unit.size:.5g} {unit.label}"
