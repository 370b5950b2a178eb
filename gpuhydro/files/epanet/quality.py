"""Run an EPANET file through its whole duration: once for its flows, and again to check its chlorine."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet import network
from gpuhydro.files.epanet.engine import STARVED, Engine, EngineError, open_as_written
from gpuhydro.files.epanet.operation import read_pattern
from gpuhydro.files.epanet.toolkit import UNBALANCED, UNSTABLE
from gpuhydro.files.epanet.units import read_units
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Bools, Floats
from gpuhydro.model.quality import STAGNANT, QualityModel, Reactions, Source, SourceType, Supply
from gpuhydro.model.units import DAY, FOOT, HOUR

_CHLORINE_DIFFUSIVITY = 1.3e-8 * FOOT**2
_NO_SHARE = 1e-3  # of a demand: what a pressure-driven model still delivers where it should give none


def _instants(file: TextFile, engine: Engine, quality: bool) -> Iterator[int]:
    """Each time at which EPANET solves the hydraulics. Quality runs alongside, which needs no scratch file."""
    time = 0
    step = 1
    try:
        engine("initH", EN.EN_INITFLOW)
        if quality:
            engine("openQ")
            engine("initQ", EN.EN_NOSAVE)
        while step:
            time = engine("runH")
            if quality:
                engine("runQ")
            yield time
            step = engine("nextH")
            if quality:
                engine("nextQ")
    except EngineError as error:
        raise file.error(f"EPANET fails after {time / HOUR:g} hours ({error}). Correct the network.") from None
    finally:
        if quality:
            engine("closeQ")
    if time < engine("gettimeparam", EN.EN_DURATION):
        raise file.error(f"EPANET's hydraulics stop, unbalanced, after {time / HOUR:g} hours. Allow more trials.")


class _SupplyWatch:
    """Notes what is wrong with each solution, in every hour through which it lasts."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._metre = 1 / read_units(engine).length.size
        self._elevation = engine.nodes(EN.EN_ELEVATION)
        self._isolated: dict[bytes, Bools] = {}
        self._found: list[tuple[Bools, Bools, Bools, bool, bool]] = []

    def look(self) -> None:
        engine = self._engine
        shut = engine.shut()
        if (key := shut.tobytes()) not in self._isolated:
            self._isolated[key] = engine.isolated(shut)
        isolated = self._isolated[key]
        demand = np.where(engine.sources, 0, engine.nodes(EN.EN_FULLDEMAND))
        pressure = engine.nodes(EN.EN_HEAD) - self._elevation
        unbalanced = engine.warning == UNBALANCED
        drawing = (demand > 0) & ~isolated & (not unbalanced)
        delivered = engine.nodes(EN.EN_DEMANDFLOW) > _NO_SHARE * demand
        starved = drawing & delivered & (pressure < STARVED * self._metre)
        no_pressure = drawing & ~starved & ((pressure < 0) | ~delivered)
        self._found.append((isolated & (demand != 0), starved, no_pressure, unbalanced, engine.warning == UNSTABLE))

    def supply(self, times: np.ndarray) -> Supply:
        """`times` are those of the looks."""
        first = times // HOUR
        last = np.append(times[1:] - 1, times[-1]) // HOUR
        by_hour = []
        for flags in map(np.array, zip(*self._found, strict=True)):
            hourly = np.zeros((last[-1] + 1, *flags.shape[1:]), bool)
            for at in np.unique(np.nonzero(flags)[0]):
                hourly[first[at] : last[at] + 1] |= flags[at]
            by_hour.append(hourly)
        return Supply(*by_hour)


def read_quality_model(file: TextFile) -> QualityModel:
    """The network with its flows through time, its reactions and its own sources of chlorine."""
    with open_as_written(file) as engine:
        nodes = engine.names.nodes
        links = engine.names.links
        units = read_units(engine)
        length = units.length.size
        volume = units.length.size**3
        kind = engine.node_types
        watch = _SupplyWatch(engine)
        states = []
        for time in _instants(file, engine, quality=False):
            watch.look()
            states.append((time, engine.links(EN.EN_FLOW), engine.nodes(EN.EN_DEMAND), engine.nodes(EN.EN_TANKVOLUME)))
        times, flow, demand, stored = map(np.array, zip(*states, strict=True))
        flow = flow[:-1] * units.flow.size
        start, end = engine.ends
        quality = QualityModel(
            nodes=nodes,
            junction=kind == EN.EN_JUNCTION,
            tank=kind == EN.EN_TANK,
            unmixed=(kind == EN.EN_TANK) & (engine.nodes(EN.EN_MIXMODEL) != EN.EN_MIX1),
            initial=engine.nodes(EN.EN_INITQUAL),
            position=network.read_positions(engine),
            links=links,
            start=start,
            end=end,
            length=engine.links(EN.EN_LENGTH) * length,
            diameter=engine.links(EN.EN_DIAMETER) * units.diameter.size,
            holds_water=engine.link_types == EN.EN_PIPE,
            bends=network.read_bends(engine),
            times=times.astype(float),
            flow=np.where(np.abs(flow) < STAGNANT, 0.0, flow),
            demand=demand * units.flow.size * (kind == EN.EN_JUNCTION),
            tank_volume=stored * volume,
            sources=dict(_sources(engine, len(nodes), times[:-1])),
            reactions=read_reactions(engine),
            supply=watch.supply(times),
            units=units,
        )
    numbers: tuple[Any, ...] = (
        quality.flow,
        quality.initial,
        *quality.reactions,
        *(one.strength for one in quality.sources.values()),
    )
    if not all(np.isfinite(values).all() for values in numbers):
        raise file.error("a flow, quality, source or reaction rate is not finite. Look for 'nan' or 'inf' in the file.")
    return quality


def read_reactions(engine: Engine) -> Reactions:
    """EPANET has by now given every pipe and tank its own rate, from ranges, roughness and the global ones."""
    pipe = engine.link_types == EN.EN_PIPE
    tank = engine.node_types == EN.EN_TANK
    return Reactions(
        bulk=engine.links(EN.EN_KBULK) / DAY * pipe,
        wall=engine.links(EN.EN_KWALL) * read_units(engine).length.size / DAY * pipe,
        tank=engine.nodes(EN.EN_TANK_KBULK) / DAY * tank,
        bulk_order=engine("getoption", EN.EN_BULKORDER),
        tank_order=engine("getoption", EN.EN_TANKORDER),
        wall_order=engine("getoption", EN.EN_WALLORDER),
        limit=engine("getoption", EN.EN_CONCENLIMIT),
        viscosity=engine("getoption", EN.EN_SP_VISCOS) * network.WATER_VISCOSITY,
        diffusivity=engine("getoption", EN.EN_SP_DIFFUS) * _CHLORINE_DIFFUSIVITY,
    )


def _sources(engine: Engine, nodes: int, times: np.ndarray) -> Iterator[tuple[int, Source]]:
    period = (times + engine("gettimeparam", EN.EN_PATTERNSTART)) // engine("gettimeparam", EN.EN_PATTERNSTEP)
    for node in range(nodes):
        try:
            strength = engine("getnodevalue", node + 1, EN.EN_SOURCEQUAL)
        except EngineError:  # it has none
            continue
        factors = read_pattern(engine, int(engine("getnodevalue", node + 1, EN.EN_SOURCEPAT)))
        kind = SourceType(int(engine("getnodevalue", node + 1, EN.EN_SOURCETYPE)))
        if strength:
            yield node, Source(kind, strength * factors[period % factors.size])


def run_quality(file: TextFile, hours: np.ndarray, metered: list[int]) -> tuple[Floats, Floats]:
    """EPANET's (hours, nodes) residuals, and the grams that each metered node's source adds on the last day."""
    residuals = []
    times = []
    added = []
    wanted = set((hours * HOUR).tolist())
    with open_as_written(file) as engine:
        for time in _instants(file, engine, quality=True):
            if time in wanted:
                residuals.append(engine.nodes(EN.EN_QUALITY))
            times.append(time)
            # What the toolkit calls a rate is 60 times the milligrams added since the start.
            added.append([engine("getnodevalue", node + 1, EN.EN_SOURCEMASS) / 60_000 for node in metered])
    grams = [total[-1] - np.interp(times[-1] - DAY, times, total) for total in np.array(added).T]
    return np.array(residuals), np.array(grams)
