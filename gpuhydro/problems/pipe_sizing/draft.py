"""A first pipe-sizing problem for an EPANET file, whose design could be built."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuhydro.core.assessment import Columns, plain
from gpuhydro.errors import listing
from gpuhydro.files.draft import PROBLEM, Draft, path_from, string, strings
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
from gpuhydro.problems.pipe_sizing.caveats import left_out, placeholder_prices
from gpuhydro.problems.pipe_sizing.drafting import standards, survey
from gpuhydro.problems.pipe_sizing.drafting.limits import DraftLimits, draft_limits
from gpuhydro.problems.pipe_sizing.model import PLACEHOLDER

# The first of each is the least diameter of `standards`.
_USUAL = {
    "mm": (100, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800, 900, 1000, 1200),
    "in": (4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 30, 36, 42, 48),
}
_GROWTH = "demand_multiplier = 1.0  # growth: 1.3 is 30% more than the file's demands"
_FIRE_LIMITS = "fire-limits.csv"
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

    sections = [
        _heading(path_from(folder, source.path), _sized(network, closed), limits, reinforce),
        *([_operation(seconds, operation, reinforce)] if seconds else []),
        _limits(limits),
        *([_grown_loads(loads), _fire(network, limits, peak, bool(seconds))] if reinforce else [_loads(loads, peak)]),
    ]
    tables = dict(limits.tables)
    if reinforce and (for_fires := limits.for_fires()):
        tables[_FIRE_LIMITS] = for_fires
    files = {
        PROBLEM: "\n".join(filter(None, sections)).encode(),
        "catalogue.csv": table_bytes(_catalogue(sizes, network, reinforce)),
        **{name: table_bytes(columns) for name, columns in tables.items()},
    }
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
    return Draft(files, _warnings(file, network, loads, found, draws), to_do)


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
        f"cost_per_{length.suffix}": plain(placeholder_prices(sizes * unit.size, length.size)),
        **({"roughness": [roughness] * sizes.size} if reinforce else {}),
        "note": ["placeholder price"] * sizes.size,
    }


def _sized(network: Network, closed: Bools) -> list[str]:
    """The pipes that ever open, or none if that need not be said."""
    pipe = network.links.kind == Kind.PIPE
    return [network.links.ids[at] for at in np.flatnonzero(pipe & ~closed)] if (pipe & closed).any() else []


def _warnings(file: TextFile, network: Network, loads: list[Load], found: survey.Survey, draws: Bools) -> list[str]:
    warnings = [*left_out(file, network, loads), *cautions(file)]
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


def _heading(network: str, sized: list[str], limits: DraftLimits, reinforce: bool) -> str:
    pipes = (
        f"# The pipes to size. Those that are closed are left out, and keep their size.\npipes = {strings(sized)}"
        if sized
        else '# pipes = ["12", "13"]  # the pipes to size; by default all of them'
    )
    actions = 'actions = ["keep", "replace", "duplicate"]  # "line" also needs lined_roughness and a lining cost\n'
    return f"""\
kind = "pipe-sizing"
network = {network}
catalogue = "catalogue.csv"  # its prices are PLACEHOLDERS: put in your own sizes and prices
{actions if reinforce else ""}groups = "series"  # pipes that run end to end, with no branch between, take one size
{_table("per_pipe", "pipes.csv", limits)}  # other limits for some pipes
{pipes}
"""


def _table(key: str, name: str, limits: DraftLimits) -> str:
    return f'{"" if name in limits.tables else "# "}{key} = "{name}"'


def _operation(seconds: int, operation: Operation, reinforce: bool) -> str:
    energy = """
# [energy]  # adds the present worth of pumping to the cost
# price_per_kwh = 0.12
# years = 20
# discount_rate = 0.05
"""
    return f"""\
# The limits hold at every step of this period, with the tanks, patterns and controls at work.
[operation]
duration_h = {seconds / HOUR:.10g}
{_GROWTH if reinforce else "# demand_multiplier = 1.3  # growth"}
{energy if operation.tariffs else ""}"""


def _limits(limits: DraftLimits) -> str:
    general = "".join(f"{key} = {value:g}\n" for key, value in limits.general.items())
    tanks = 'per_tank = "tanks.csv"  # levels above each tank\'s bottom\n' if "tanks.csv" in limits.tables else ""
    return f"""\
[limits]
{general}nodes = "all"  # or "demand", for only the junctions that draw water
{_table("per_node", "limits.csv", limits)}  # other limits for some nodes
{tanks}"""


def _load(load: Load) -> str:
    return f"[[loads]]\nname = {string(load.name or '')}\nhour = {load.seconds / HOUR:.10g}\n"


def _grown_loads(loads: list[Load]) -> str:
    return "\n".join(f"{_load(load)}{_GROWTH}\n" for load in loads)


def _fire(network: Network, limits: DraftLimits, peak: int, has_period: bool) -> str:
    unit = network.units.flow
    growth = "# demand_multiplier = 1.0  # " + (
        "on top of the growth above" if has_period else "give it the growth too"
    )
    lower = f'# per_node = "{_FIRE_LIMITS}"  # the nodes that are asked for less even with no fire\n'
    return f"""\
# [fire]  # each of these nodes burns in turn, with any tanks at their initial levels
# nodes = "demand"  # or a list of ids, or a table with node and flow_{unit.suffix}
# flow_{unit.suffix} = {float(f"{standards.FIRE_FLOW / unit.size:.1g}"):g}
# hour = {peak / HOUR:.10g}
{growth}
# {limits.least_pressure[0]} = {limits.in_fire:g}
{lower if limits.for_fires() else ""}"""


def _loads(loads: list[Load], peak: int) -> str:
    blocks = "".join(f"{_load(load)}\n" for load in loads)
    return f"""\
# One design must meet every load. A load is one instant, with any tanks at their initial levels.
{blocks}# [[loads]]
# name = "fire"
# hour = {peak / HOUR:.10g}
# extra_demand_lps = {{ "12" = 30 }}
# limits = {{ min_pressure_m = 14 }}
"""
