"""How a network does as it stands, in EPANET. `init` asks no element for more than that."""

from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.core.assessment import Check
from gpuhydro.errors import listing
from gpuhydro.files.epanet.engine import open_engine
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Bools, Floats, Kind, Load, Network, unreached
from gpuhydro.model.units import DAY, HOUR
from gpuhydro.problems.pipe_sizing.checking.epanet_run import Trial, run_in_epanet
from gpuhydro.problems.pipe_sizing.checking.written import Written

_MOST_STEPS = 2016  # a week of five-minute steps
_MAIN = 0.8  # the share of a pump's flow that a pipe must carry to be one of its mains


class Survey(NamedTuple):
    """Extremes in SI. Those of a node that no source reaches are infinite."""

    least_pressure: Floats
    """A tank's is its level."""
    most_pressure: Floats
    velocity: Floats
    final_level: Floats
    """By tank, where there is a period."""
    faults: list[Check]
    pumped: Floats
    """By link: see `_pumped`. It is zero where there is no period."""
    failed_tanks: tuple[int, ...] = ()
    """Those that run empty, where that takes the pressure from some users."""


def peak_time(file: TextFile, network: Network) -> int:
    """The seconds from the start at which the most water is drawn, within the duration or else the first day."""
    totals = []
    with open_engine(file) as engine:
        times = range(0, int(max(network.duration, DAY)), engine("gettimeparam", EN.EN_PATTERNSTEP))[:_MOST_STEPS]
        for time in times:
            engine.set_load(Load(seconds=time))
            engine.snapshot(accuracy=0.1, trials=1)
            totals.append(engine.nodes(EN.EN_FULLDEMAND)[~network.nodes.source].clip(0).sum())
    return times[int(np.argmax(totals))]


def under_loads(file: TextFile, network: Network, loads: list[Load]) -> Survey:
    """A load that EPANET cannot solve is an error."""
    head, isolated, velocity = map(np.array, zip(*(_solved(file, network, load) for load in loads), strict=True))
    pressure = head - network.nodes.elevation
    meaningless = isolated | ~np.isfinite(pressure)
    return Survey(
        least_pressure=np.where(meaningless, np.inf, pressure).min(0),
        most_pressure=np.where(meaningless, -np.inf, pressure).max(0),
        velocity=velocity.max(0),
        final_level=np.zeros(0),
        faults=[],
        pumped=np.zeros(velocity.shape[1]),
    )


def _solved(file: TextFile, network: Network, load: Load) -> tuple[Floats, Bools, Floats]:
    units = network.units
    with open_engine(file, load) as engine:
        if not engine.converge():
            raise file.error(f"EPANET cannot balance this network at its {load.name}. Correct it there first.")
        if dry := [network.nodes.ids[at] for at in np.flatnonzero(engine.cut_off())]:
            fault = f"node {listing(dry)} is cut off from every source at its {load.name}"
            raise file.error(f"{fault}. Check the direction of each pump and check valve, and each tank's level.")
        head = engine.nodes(EN.EN_HEAD) * units.length.size
        return head, engine.isolated(engine.shut()), engine.links(EN.EN_VELOCITY) * units.velocity.size


def over_period(file: TextFile, network: Network, seconds: int, draws: Bools) -> Survey:
    """A first step that EPANET cannot solve is an error.

    Where a tank runs empty, and nodes that `draw` water then lose all pressure, that is a failure and no level of
    service. The least pressures are then those from before any tank was empty, and such a tank has no least level.
    """
    _solved(file, network, Load("time zero"))
    trial = Trial(Written.unchanged(file, network), network, (), seconds)
    record = run_in_epanet(trial)
    course = record.course
    if not course.times:
        raise file.error("EPANET cannot run this network through time. Correct it there first.")
    elevation = network.nodes.elevation
    least = course.least_head - elevation
    found = Survey(
        least_pressure=least,
        most_pressure=course.most_head - elevation,
        velocity=course.velocity,
        final_level=course.levels[-1],
        faults=record.faults,
        pumped=_pumped(network, course.flow),
    )
    emptied = {node: hour for node, hour in record.emptied.items() if hour}
    if not emptied or not (draws & (least < 0)).any():
        return found
    until = round(HOUR * min(emptied.values())) - 1
    earlier = run_in_epanet(trial._replace(seconds=until)).course.least_head - elevation
    if not (draws & (least < 0) & (earlier >= 0)).any():
        return found
    tank_levels = np.where(np.isin(np.arange(least.size), list(emptied)), np.inf, least)
    return found._replace(
        least_pressure=np.where(network.nodes.tank, tank_levels, earlier), failed_tanks=tuple(emptied)
    )


def _pumped(network: Network, greatest_flow: Floats) -> Floats:
    """(links,) the flow that each pipe carries for a pump, where it is one of the mains that lead to or from it."""
    links = network.links
    flow = np.abs(greatest_flow)
    pumped = np.zeros(flow.size)
    junction = ~network.nodes.source
    for pump in np.flatnonzero((links.kind == Kind.PUMP) & (flow > 0)):
        large = (links.kind == Kind.PIPE) & (flow >= _MAIN * flow[pump])
        inner = large & junction[links.start] & junction[links.end]
        start = np.concatenate([links.start[inner], links.end[inner]])
        end = np.concatenate([links.end[inner], links.start[inner]])
        at_pump = np.isin(np.arange(junction.size), [links.start[pump], links.end[pump]])
        reached = junction & ~unreached(at_pump, start, end)
        mains = large & (reached[links.start] | reached[links.end])
        beside = at_pump & junction  # where the flow may divide at once, among several mains
        mains |= (links.kind == Kind.PIPE) & (beside[links.start] | beside[links.end])
        pumped[mains] = np.maximum(pumped, np.minimum(flow, flow[pump]))[mains]
    return pumped
