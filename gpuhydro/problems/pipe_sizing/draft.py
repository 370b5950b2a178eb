"""A first pipe-sizing problem for an EPANET file, whose design could be built."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuhydro.core.assessment import Columns, plain
from gpuhydro.errors import listing
from gpuhydro.files.draft import PROBLEM, Draft, path_from
from gpuhydro.files.epanet.engine import open_engine
from gpuhydro.files.epanet.inp import PipeEdit, with_pipes
from gpuhydro.files.epanet.network import cautions, read_network
from gpuhydro.files.epanet.operation import read_operation
from gpuhydro.files.epanet.timetable import with_states
from gpuhydro.files.epanet.units import named_pressure_unit
from gpuhydro.files.tables import table_bytes
from gpuhydro.files.text import Source, TextFile, read_text
from gpuhydro.model.network import Bools, Floats, Kind, Load, Network
from gpuhydro.model.operation import Operation
from gpuhydro.model.units import DAY, HOUR
from gpuhydro.problems.pipe_sizing.caveats import left_out_by_loads
from gpuhydro.problems.pipe_sizing.drafting import sections, standards, survey
from gpuhydro.problems.pipe_sizing.drafting.limits import FIRE_TABLE, DraftLimits, draft_limits
from gpuhydro.problems.pipe_sizing.model import PLACEHOLDER

# The first of each is the least diameter of `standards`.
_USUAL = {
    "mm": (100, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800, 900, 1000, 1200),
    "in": (4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 30, 36, 42, 48),
}
_MOST_SIZES = 24
_SAME_SIZE = 0.03  # a usual size within this share of one of the network's own is left out
_MOST_SOLVED_LINKS = 50_000  # steps times links. A longer run is too slow to search in minutes


def draft(source: Source, folder: Path, reinforce: bool = False) -> Draft:
    """To `reinforce` is to keep, replace or duplicate each pipe, and otherwise all are sized afresh."""
    file = read_text(source)
    network = read_network(file)
    links = network.links
    if not (pipe := links.kind == Kind.PIPE).any():
        raise file.error("there is no pipe to size. Add one under [PIPES].")
    unit = network.units.diameter
    sizes = _sizes(links.diameter[pipe & (links.diameter > PLACEHOLDER)] / unit.size, _USUAL[unit.suffix])
    unreal = {links.ids[at]: PipeEdit(sizes[-1]) for at in np.flatnonzero(pipe & (links.diameter <= PLACEHOLDER))}
    given = replace(file, text=with_pipes(file, unreal).decode(file.encoding))

    operation = read_operation(file, network)
    peak = survey.peak_time(file, network)
    loads = []
    if seconds := _period(network, operation):
        _, draws = operation.drawing(network, seconds)
        found = survey.over_period(given, network, seconds, draws)
        closed = operation.stays_closed(network)
    else:
        loads = list(with_states(file, [Load("time zero"), *([Load("peak hour", peak)] if peak else [])]))
        found = survey.under_loads(given, network, loads)
        networks = [read_network(file, load) for load in loads]
        draws = np.any([one.drawing for one in networks], axis=0)
        closed = np.all([one.links.closed for one in networks], axis=0)
    if reinforce:  # it costs more to choke a pump than to keep its mains
        found = found._replace(pumped=np.zeros_like(found.pumped))
    with open_engine(file) as engine:
        limits = draft_limits(network, found, draws | (not draws.any()), named_pressure_unit(engine), operation.tanks)

    blocks = [sections.heading(path_from(folder, source.path), _sized(network, closed), limits, reinforce)]
    if seconds:
        blocks.append(sections.period(seconds, operation, reinforce))
    blocks.append(sections.general_limits(limits))
    tables = {"catalogue.csv": _catalogue(sizes, network, reinforce), **limits.tables}
    if reinforce:
        blocks += [sections.grown_loads(loads), sections.fire(network, limits, peak, has_period=bool(seconds))]
        if for_fires := limits.for_fires():
            tables[FIRE_TABLE] = for_fires
    else:
        blocks.append(sections.usual_loads(loads, peak))
    files = {PROBLEM: "\n".join(filter(None, blocks)).encode()}
    files |= {name: table_bytes(columns) for name, columns in tables.items()}
    return Draft(files, _warnings(file, network, loads, found, draws), _to_do(network, limits, seconds, reinforce))


def _to_do(network: Network, limits: DraftLimits, seconds: int, reinforce: bool) -> list[str]:
    to_do = ["The prices in catalogue.csv are placeholders: put in your own sizes and prices.", *limits.eased]
    if reinforce:
        to_do.append(
            "The limits ask for no more than the network has, so as written it needs no works. In problem.toml, put "
            "in the growth as demand_multiplier, and remove the # from the lines of [fire]."
        )
    if 0 < seconds < network.duration:
        to_do.append(
            f"So that the search takes minutes, the period is the first day of the file's {network.duration / HOUR:g} "
            "hours. solve also checks the design through all of them. To design for them all, raise duration_h."
        )
    return to_do


def _period(network: Network, operation: Operation) -> int:
    """The seconds to design for, or zero where single instants tell all."""
    patterned = [*operation.demands.pattern, *operation.head_patterns, *operation.speed_patterns.values()]
    varies = any(np.ptp(operation.patterns[number]) for number in set(patterned))
    controlled = operation.tanks or operation.controls or operation.rules or network.pressure_controls
    if not controlled and not (varies and network.duration):
        return 0
    seconds = int(network.duration) or DAY
    affordable = operation.usual_steps(seconds) * len(network.links.ids) <= _MOST_SOLVED_LINKS
    return seconds if affordable else min(seconds, DAY)


def _sizes(own: Floats, usual: tuple[int, ...]) -> Floats:
    """The network's own that are large enough, and the usual ones up to a step beyond its largest."""
    own = np.unique(np.array(plain(own), float))
    common = np.array(usual, float)
    if not own.size:
        return common
    common = common[: max(np.searchsorted(common, (1 + _SAME_SIZE) * own[-1]), 1) + 1]
    own = own[own >= common[0]]
    own = own if own.size <= _MOST_SIZES else own[-1:]
    return np.union1d(own, common[(np.abs(common[:, None] / own - 1) > _SAME_SIZE).all(1)])


def _catalogue(sizes: Floats, network: Network, reinforce: bool) -> Columns:
    """A new pipe in an old network does not have the roughness of the one that it replaces."""
    roughness = float(f"{standards.NEW_ROUGHNESS[network.law] / network.units.roughness:.3g}")
    unit = network.units.diameter
    length = network.units.length
    return {
        f"diameter_{unit.suffix}": plain(sizes),
        f"cost_per_{length.suffix}": plain(standards.placeholder_prices(sizes * unit.size, length.size)),
        **({"roughness": [roughness] * sizes.size} if reinforce else {}),
        "note": ["placeholder price"] * sizes.size,
    }


def _sized(network: Network, closed: Bools) -> list[str]:
    """The pipes that ever open, or none if that need not be said."""
    pipe = network.links.kind == Kind.PIPE
    return [network.links.ids[at] for at in np.flatnonzero(pipe & ~closed)] if (pipe & closed).any() else []


def _warnings(file: TextFile, network: Network, loads: list[Load], found: survey.Survey, draws: Bools) -> list[str]:
    warnings = [*left_out_by_loads(file, network, loads), *cautions(file)]
    if dry := [network.nodes.ids[at] for at in np.flatnonzero(draws & (found.least_pressure < 0))]:
        warnings.append(
            f"As the network stands, the pressure is negative at node {listing(dry)}. Raise limits.csv there."
        )
    if found.failed_tanks:
        warnings.append(
            f"As the network stands, tank {listing([network.nodes.ids[at] for at in found.failed_tanks])} runs empty, "
            "and some users then have no pressure. The limits ask for what they have before that, and "
            "for a reserve in the tank."
        )
    if found.faults:
        nodes = [*dict.fromkeys(fault.element for fault in found.faults if fault.element_type == "node")]
        fault = f"node {listing(nodes)} gets no water" if nodes else "EPANET cannot balance it"
        warnings.append(
            f"The network as it stands fails in hour {found.faults[0].hour}: {fault}. Unless other sizes cure that, no "
            "design will be feasible. Check its controls and tanks, or shorten duration_h."
        )
    return warnings
