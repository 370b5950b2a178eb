"""The curves of an open project's pumps, valves, emitters and leaks, fitted as EPANET fits them.

`flow` is the m3/s that EPANET takes the file's unit of flow to be.
"""

import math

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet.engine import Engine
from gpuhydro.files.epanet.units import PSI_PER_FOOT
from gpuhydro.model.network import Curve, Points
from gpuhydro.model.units import FOOT, KILOWATTS_PER_HP, WORK_PER_HP, FileUnits

# What getpumptype gives.
_CONSTANT_POWER = 0
_CUSTOM = 2
_TYPICAL_HEAD = 40.0  # m, at which a curve with no design point has its nominal flow
_NO_SHUTOFF = 1e30  # m
_SHUTOFF_OVER_DESIGN = 1.33334  # the ratio of the heads, by which EPANET completes a curve of one point
# The cfs that leak at a foot of pressure from a square millimetre of crack: 0.6 sqrt(2 g), in EPANET's figures.
_ORIFICE = 4.8149766e-6 / FOOT**2
_LEAKING_LENGTH = 100  # a pipe's cracks are given for this many of the file's units of length


def read_curve(engine: Engine, index: float, x_unit: float, y_unit: float) -> Points:
    count = engine("getcurvelen", int(index))
    x, y = np.array([engine("getcurvevalue", int(index), at + 1) for at in range(count)]).T
    return Points(x * x_unit, y * y_unit)


def pump_curve(engine: Engine, link: int, units: FileUnits, flow: float) -> Curve:
    shape = engine("getpumptype", link + 1)
    if shape == _CONSTANT_POWER:
        power = engine("getlinkvalue", link + 1, EN.EN_PUMP_POWER)
        work = WORK_PER_HP * (power if units.length.suffix == "ft" else power / KILOWATTS_PER_HP)
        return Curve(work / _TYPICAL_HEAD, -1.0, (-_TYPICAL_HEAD,), shutoff=_NO_SHUTOFF)
    flows, heads = read_curve(engine, engine("getheadcurveindex", link + 1), flow, units.length.size)
    if shape == _CUSTOM:
        nominal = (flows[0] + flows[-1]) / 2
        shares = flows / nominal
        fall = -np.diff(heads) / np.diff(shares)
        lift = heads[:-1] + fall * shares[:-1]
        return Curve(nominal, 1.0, tuple(fall), tuple(lift), (-np.inf, *shares[1:-1]), heads[0])
    if flows.size == 1:
        flows = flows * [0, 1, 2]
        heads = heads * [_SHUTOFF_OVER_DESIGN, 1, 0]
    exponent = math.log((heads[0] - heads[2]) / (heads[0] - heads[1])) / math.log(flows[2] / flows[1])
    return Curve(flows[1], exponent, (heads[0] - heads[1],), (heads[0],), shutoff=heads[0])


def emitter_curves(engine: Engine, units: FileUnits, flow: float) -> dict[int, Curve]:
    """By node. A coefficient is the flow at 1 psi in US units, and at 1 m in metric ones."""
    per_metre = PSI_PER_FOOT * engine("getoption", EN.EN_SP_GRAVITY) / FOOT if units.length.suffix == "ft" else 1.0
    exponent = engine("getoption", EN.EN_EMITEXPON)
    nominal = engine.nodes(EN.EN_EMITTER) * flow * np.float64(per_metre * _TYPICAL_HEAD) ** exponent
    return {node: Curve(nominal[node], 1 / exponent, (_TYPICAL_HEAD,)) for node in np.flatnonzero(nominal).tolist()}


def leak_curves(engine: Engine) -> tuple[tuple[int, Curve], ...]:
    """Each pipe's leaks are shared among those of its ends that are junctions."""
    at_junction = ~engine.sources[engine.ends]
    is_pipe = np.isin(engine.link_types, [EN.EN_PIPE, EN.EN_CVPIPE])
    stretches = np.where(is_pipe, engine.links(EN.EN_LENGTH), 0) / _LEAKING_LENGTH
    share = at_junction * stretches / np.maximum(at_junction.sum(0), 1)
    # A crack widens by so much for each metre of pressure, whatever the file's units.
    area_by_exponent = {0.5: engine.links(EN.EN_LEAK_AREA), 1.5: engine.links(EN.EN_LEAK_EXPAN) * _TYPICAL_HEAD}
    leaks = []
    for exponent, area in area_by_exponent.items():
        at_nodes = np.bincount(engine.ends.ravel(), (share * area).ravel())
        nominal = _ORIFICE * at_nodes * math.sqrt(_TYPICAL_HEAD / FOOT) * FOOT**3
        leaks += [(int(node), Curve(nominal[node], 1 / exponent, (_TYPICAL_HEAD,))) for node in np.flatnonzero(nominal)]
    return tuple(leaks)


def valve_curves(engine: Engine, units: FileUnits, flow: float) -> dict[int, Points]:
    """By link, for the general-purpose and positional valves."""
    curves = {}
    for link in np.flatnonzero(engine.link_types == EN.EN_GPV).tolist():
        curves[link] = read_curve(engine, engine("getlinkvalue", link + 1, EN.EN_GPV_CURVE), flow, units.length.size)
    for link in np.flatnonzero(engine.link_types == EN.EN_PCV).tolist():
        curves[link] = _opening(engine, engine("getlinkvalue", link + 1, EN.EN_PCV_CURVE))
    return curves


def _opening(engine: Engine, index: float) -> Points:
    """A positional valve's curve, carried on to 0 and 100 percent."""
    if not index:
        return Points(np.array([0.0, 100.0]), np.array([0.0, 1.0]))
    opening, capacity = read_curve(engine, index, 1.0, 1.0)
    if opening[0] > 0:
        opening = np.append(0.0, opening)
        capacity = np.append(0.0, capacity)
    if opening[-1] < 100:
        # EPANET carries the curve on along the line through (1, 1), though both axes are in percent.
        slope = (capacity[-1] - 1) / (opening[-1] - 1) if opening[-1] != 1 else 0.0
        capacity = np.append(capacity, capacity[-1] + slope * (100 - opening[-1]))
        opening = np.append(opening, 100.0)
    return Points(opening, capacity / 100)
