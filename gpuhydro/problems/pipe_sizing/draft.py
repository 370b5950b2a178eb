"""A first pipe-sizing problem for an EPANET file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.core.assessment import plain
from gpuhydro.errors import listing
from gpuhydro.files.draft import PROBLEM, Draft, path_from, string, strings
from gpuhydro.files.epanet.engine import open_engine
from gpuhydro.files.epanet.inp import PipeEdit, with_pipes
from gpuhydro.files.epanet.network import cautions, read_network
from gpuhydro.files.epanet.timetable import with_states
from gpuhydro.files.tables import table_bytes
from gpuhydro.files.text import Source, TextFile, read_text
from gpuhydro.model.network import Floats, Kind, Load, Network
from gpuhydro.model.units import DAY, HOUR
from gpuhydro.problems.pipe_sizing.caveats import AS_IT_STANDS, USUAL_PRESSURE, left_out, placeholder_prices

_USUAL = {
    "mm": (50, 80, 100, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800, 900, 1000, 1200),
    "in": (2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 30, 36, 42, 48),
}
_PLACEHOLDER = 0.005  # m: no real pipe is narrower
_MOST_SIZES = 24
_MOST_STEPS = 2016


def draft(source: Source, folder: Path) -> Draft:
    file = read_text(source)
    network = read_network(file)
    links = network.links
    unit = network.units.diameter
    length = network.units.length
    if not (pipe := links.kind == Kind.PIPE).any():
        raise file.error("there is no pipe to size. Add one under [PIPES].")
    sizes = _sizes(links.diameter[pipe & (links.diameter > _PLACEHOLDER)] / unit.size, _USUAL[unit.suffix])
    catalogue = {
        f"diameter_{unit.suffix}": plain(sizes),
        f"cost_per_{length.suffix}": plain(placeholder_prices(sizes * unit.size, length.size)),
        "note": ["placeholder price"] * sizes.size,
    }
    peak = _peak(file, network)
    loads = list(with_states(file, [Load("time zero"), *([Load("peak hour", peak)] if peak else [])]))
    networks = [network, *(read_network(file, load) for load in loads[1:])]
    unreal = {links.ids[at]: PipeEdit(sizes[-1]) for at in np.flatnonzero(pipe & (links.diameter <= _PLACEHOLDER))}
    given = replace(file, text=with_pipes(file, unreal).decode(file.encoding))
    pressure = np.min([_pressures(given, load, one) for load, one in zip(loads, networks, strict=True)], axis=0)
    low = np.flatnonzero(pressure < USUAL_PRESSURE)
    per_node = {
        "node": [network.nodes.ids[at] for at in low],
        "min_pressure_m": plain(np.floor(10 * pressure[low] - 0.1) / 10),
        "note": [AS_IT_STANDS] * low.size,
    }
    closed = pipe & np.all([one.links.closed for one in networks], axis=0)
    sized = [links.ids[at] for at in np.flatnonzero(pipe & ~closed)] if closed.any() and (pipe & ~closed).any() else []
    drawing = all(one.drawing.any() for one in networks)
    files = {
        PROBLEM: _problem(path_from(folder, source.path), sized, drawing, bool(low.size), loads).encode(),
        "catalogue.csv": table_bytes(catalogue),
        **({"limits.csv": table_bytes(per_node)} if low.size else {}),
    }
    to_do = ["The prices in catalogue.csv are placeholders: put in your own sizes and prices."]
    if low.size:
        nodes = listing(per_node["node"])
        to_do.append(f"limits.csv asks less than {USUAL_PRESSURE:g} m where the network has less: node {nodes}.")
    return Draft(files, _warnings(file, network, loads, pressure), to_do)


def _sizes(own: Floats, usual: tuple[int, ...]) -> Floats:
    """The network's own, so that it is one of the designs, and the usual ones up to a step beyond its largest."""
    own = np.unique(np.array(plain(own), float))
    common = np.array(usual, float)
    if not own.size:
        return common
    common = common[: np.searchsorted(common, 1.03 * own[-1]) + 1]
    own = own if own.size <= _MOST_SIZES else own[-1:]
    return np.union1d(own, common[(np.abs(common[:, None] / own - 1) > 0.03).all(1)])


def _peak(file: TextFile, network: Network) -> int:
    """The seconds from the start at which the most water is drawn, within the duration or else the first day."""
    totals = []
    with open_engine(file) as engine:
        times = range(0, int(max(network.duration, DAY)), engine("gettimeparam", EN.EN_PATTERNSTEP))[:_MOST_STEPS]
        for time in times:
            engine.set_load(Load(seconds=time))
            engine.snapshot(accuracy=0.1, trials=1)
            totals.append(engine.nodes(EN.EN_FULLDEMAND)[~network.nodes.source].clip(0).sum())
    return times[int(np.argmax(totals))]


def _pressures(file: TextFile, load: Load, network: Network) -> Floats:
    """In metres, and infinite at the nodes that draw no water."""
    with open_engine(file, load) as engine:
        if not engine.converge():
            raise file.error(f"EPANET cannot balance this network at its {load.name}. Correct it there first.")
        if dry := [network.nodes.ids[at] for at in np.flatnonzero(engine.cut_off())]:
            fault = f"node {listing(dry)} is cut off from every source at its {load.name}"
            raise file.error(f"{fault}. Check the direction of each pump and check valve, and each tank's level.")
        pressure = engine.nodes(EN.EN_HEAD) * network.units.length.size - network.nodes.elevation
    return np.where(network.drawing & np.isfinite(pressure), pressure, np.inf)


def _warnings(file: TextFile, network: Network, loads: list[Load], pressure: Floats) -> list[str]:
    tanks = [network.nodes.ids[at] for at in np.flatnonzero(network.nodes.tank)]
    dry = [network.nodes.ids[at] for at in np.flatnonzero(pressure < 0)]
    warnings = [*left_out(file, network, loads), *cautions(file)]
    if tanks:
        warnings.append(
            f"Tanks ({listing(tanks)}) are treated as fixed at their initial levels, so a design may meet every load "
            "and still empty them. Where the file has a duration, solve checks the design through it."
        )
    if dry:
        warnings.append(
            f"As the network stands, the pressure is negative at node {listing(dry)}. Raise limits.csv there."
        )
    return warnings


def _problem(network: str, sized: list[str], drawing: bool, per_node: bool, loads: list[Load]) -> str:
    pipes = (
        f"# The pipes to size. Those that are closed are left out, and keep their size.\npipes = {strings(sized)}"
        if sized
        else '# pipes = ["12", "13"]  # the pipes to size; by default all of them'
    )
    blocks = "".join(
        f"\n[[loads]]\nname = {string(load.name or '')}\nhour = {load.seconds / HOUR:.10g}\n" for load in loads
    )
    return f"""\
kind = "pipe-sizing"
network = {network}
catalogue = "catalogue.csv"  # its prices are PLACEHOLDERS: put in your own sizes and prices
{pipes}

[limits]
min_pressure_m = {USUAL_PRESSURE:g}
nodes = "{"demand" if drawing else "all"}"  # "demand" for the junctions that draw water, or "all"
{"" if per_node else "# "}per_node = "limits.csv"  # other limits for some nodes
# max_velocity_m_s = 2.5

# One design must meet every load. Tanks are treated as fixed, at their initial levels.{blocks}
# [[loads]]
# name = "fire"
# hour = {loads[-1].seconds / HOUR:.10g}
# extra_demand_lps = {{ "12" = 30 }}
# limits = {{ min_pressure_m = 14 }}
"""
