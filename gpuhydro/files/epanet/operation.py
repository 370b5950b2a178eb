"""Read how an EPANET file is run through time into an `Operation`."""

import math

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet.controls import step_controls
from gpuhydro.files.epanet.curves import read_curve
from gpuhydro.files.epanet.engine import Engine, open_engine
from gpuhydro.files.epanet.rules import read_rules
from gpuhydro.files.epanet.toolkit import STARTS_ACTIVE
from gpuhydro.files.epanet.units import computed_flow, setting_units
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import VALVES_WITH_SETTINGS, Floats, Kind, Network, Points
from gpuhydro.model.operation import FLAT, Clock, Demands, Operation, Tank, Tariff

_PERCENT = 0.01
_TIMES = (EN.EN_HYDSTEP, EN.EN_PATTERNSTEP, EN.EN_PATTERNSTART, EN.EN_REPORTSTEP, EN.EN_RULESTEP, EN.EN_STARTTIME)


def read_operation(file: TextFile, network: Network) -> Operation:
    """`network` is the same file's."""
    kind = network.links.kind
    pumps = np.flatnonzero(kind == Kind.PUMP).tolist()
    with open_engine(file) as engine:
        status = engine.links(EN.EN_INITSTATUS)
        has_setting = (kind == Kind.PUMP) | (np.isin(kind, VALVES_WITH_SETTINGS) & (status == STARTS_ACTIVE))
        speed_patterns = {pump: int(engine("getlinkvalue", pump + 1, EN.EN_LINKPATTERN)) for pump in pumps}
        is_reservoir = network.nodes.source & ~network.nodes.tank
        operation = Operation(
            clock=Clock._make(engine("gettimeparam", parameter) for parameter in _TIMES),
            patterns=tuple(read_pattern(engine, index) for index in (FLAT, *engine.indices(EN.EN_PATCOUNT))),
            demands=_demands(engine, network),
            head_patterns=np.where(is_reservoir, engine.nodes(EN.EN_PATTERN), FLAT).astype(np.int32),
            speed_patterns={pump: pattern for pump, pattern in speed_patterns.items() if pattern != FLAT},
            tanks=tuple(_tank(engine, network, node) for node in np.flatnonzero(network.nodes.tank).tolist()),
            tariffs={pump: _tariff(engine, pump) for pump in pumps},
            controls=step_controls(engine, file),
            rules=read_rules(engine, file),
            closed=status == EN.EN_CLOSED,
            setting=np.where(has_setting, engine.links(EN.EN_INITSETTING) * setting_units(engine), np.nan),
        )
        _check_finite(file, engine, network, operation)
    return operation


def own_multiplier(file: TextFile) -> float:
    """The file's multiplier on every demand."""
    with open_engine(file) as engine:
        return float(engine("getoption", EN.EN_DEMANDMULT))


def demand_charge(file: TextFile) -> float:
    """The price of each kW of the pumps' peak power."""
    with open_engine(file) as engine:
        return float(engine("getoption", EN.EN_DEMANDCHARGE))


def read_pattern(engine: Engine, index: int) -> Floats:
    """Its factors. An empty pattern is always 1, and so is `FLAT`."""
    count = engine("getpatternlen", index) if index > FLAT else 0
    return np.array([engine("getpatternvalue", index, at + 1) for at in range(count)] or [1.0])


def _demands(engine: Engine, network: Network) -> Demands:
    default = int(engine("getoption", EN.EN_DEMANDPATTERN))
    unit = engine("getoption", EN.EN_DEMANDMULT) * network.units.flow.size
    entries = []
    for node in np.flatnonzero(~network.nodes.source).tolist():
        for category in range(1, engine("getnumdemands", node + 1) + 1):
            if base := engine("getbasedemand", node + 1, category):
                entries.append((node, base * unit, engine("getdemandpattern", node + 1, category) or default))
    nodes, bases, patterns = np.array(entries).reshape(-1, 3).T
    return Demands(nodes.astype(np.int32), bases, patterns.astype(np.int32))


def _tank(engine: Engine, network: Network, node: int) -> Tank:
    def value(quantity: int) -> float:
        return float(engine("getnodevalue", node + 1, quantity))

    length = network.units.length.size
    floor = network.nodes.elevation[node]
    lowest = floor + value(EN.EN_MINLEVEL) * length
    highest = floor + value(EN.EN_MAXLEVEL) * length
    if curve := value(EN.EN_VOLCURVE):
        level, volume = read_curve(engine, curve, length, length**3)
        by_head = Points(floor + level, volume)
    else:
        area = math.pi / 4 * (value(EN.EN_TANKDIAM) * length) ** 2
        by_head = Points(np.array([lowest, highest]), np.array([0.0, area * (highest - lowest)]))
    return Tank(node, lowest, highest, by_head, overflows=bool(value(EN.EN_CANOVERFLOW)))


def _tariff(engine: Engine, pump: int) -> Tariff:
    """The pump's own values, or else the file's global ones."""
    curve = engine("getlinkvalue", pump + 1, EN.EN_PUMP_ECURVE)
    if curve:
        efficiency = read_curve(engine, curve, computed_flow(engine), _PERCENT)
    else:
        efficiency = Points(np.zeros(1), np.array([_PERCENT * engine("getoption", EN.EN_GLOBALEFFIC)]))
    price = engine("getlinkvalue", pump + 1, EN.EN_PUMP_ECOST) or engine("getoption", EN.EN_GLOBALPRICE)
    pattern = engine("getlinkvalue", pump + 1, EN.EN_PUMP_EPAT) or engine("getoption", EN.EN_GLOBALPATTERN)
    return Tariff(efficiency, bool(curve), price, int(pattern))


def _check_finite(file: TextFile, engine: Engine, network: Network, operation: Operation) -> None:
    """EPANET reads "nan" and "inf" as numbers."""
    values = {}
    for name, pattern in zip(engine.names.patterns, operation.patterns[1:], strict=True):
        values[f"a factor of pattern {name}"] = pattern
    for tank in operation.tanks:
        sizes = np.hstack([tank.lowest, tank.highest, *tank.volume])
        values[f"a level or size of tank {network.nodes.ids[tank.node]}"] = sizes
    for pump, tariff in operation.tariffs.items():
        figures = np.hstack([tariff.price, *tariff.efficiency])
        values[f"the price or efficiency of pump {network.links.ids[pump]}"] = figures
    for what, numbers in values.items():
        if not np.isfinite(numbers).all():
            raise file.error(f"{what} is not finite. Give a number.")
