"""The curves of an open project's pumps and emitters, fitted as EPANET fits them.

`flow` is the m3/s that EPANET takes the file's unit of flow to be.
"""

import math

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet.engine import KILOWATTS_PER_HP, WORK_PER_HP, Engine
from gpuhydro.model.network import Curve
from gpuhydro.model.units import FOOT, FileUnits

_CONSTANT_POWER = 0
_CUSTOM = 2
_TYPICAL_HEAD = 40.0
PSI_PER_FOOT = 0.4333


def pump_curve(engine: Engine, link: int, units: FileUnits, flow: float) -> Curve:
    shape = engine("getpumptype", link + 1)
    if shape == _CONSTANT_POWER:
        power = engine("getlinkvalue", link + 1, EN.EN_PUMP_POWER)
        work = WORK_PER_HP * (power if units.length.suffix == "ft" else power / KILOWATTS_PER_HP)
        return Curve(work / _TYPICAL_HEAD, -1.0, (-_TYPICAL_HEAD,), shutoff=1e30)
    index = engine("getheadcurveindex", link + 1)
    points = [engine("getcurvevalue", index, at + 1) for at in range(engine("getcurvelen", index))]
    flows, heads = np.array(points).T * [[flow], [units.length.size]]
    if shape == _CUSTOM:
        shares = flows / (nominal := (flows[0] + flows[-1]) / 2)
        fall = -np.diff(heads) / np.diff(shares)
        lift = heads[:-1] + fall * shares[:-1]
        return Curve(nominal, 1.0, tuple(fall), tuple(lift), (-np.inf, *shares[1:-1]), heads[0])
    if flows.size == 1:
        flows = flows * [0, 1, 2]
        heads = heads * [1.33334, 1, 0]
    exponent = math.log((heads[0] - heads[2]) / (heads[0] - heads[1])) / math.log(flows[2] / flows[1])
    return Curve(flows[1], exponent, (heads[0] - heads[1],), (heads[0],), shutoff=heads[0])


def emitter_curves(engine: Engine, units: FileUnits, flow: float) -> dict[int, Curve]:
    """By node. A coefficient is the flow at 1 psi in US units, and at 1 m in metric ones."""
    per_metre = PSI_PER_FOOT * engine("getoption", EN.EN_SP_GRAVITY) / FOOT if units.length.suffix == "ft" else 1.0
    exponent = engine("getoption", EN.EN_EMITEXPON)
    nominal = engine.nodes(EN.EN_EMITTER) * flow * np.float64(per_metre * _TYPICAL_HEAD) ** exponent
    return {node: Curve(nominal[node], 1 / exponent, (_TYPICAL_HEAD,)) for node in np.flatnonzero(nominal).tolist()}
