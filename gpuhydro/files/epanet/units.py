"""The units of an open project, as EPANET rounds them."""

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet.engine import Engine
from gpuhydro.model.network import Floats, Law
from gpuhydro.model.units import FLOW, FOOT, LENGTH, PRESSURE, VELOCITY, FileUnits, Unit

PSI_PER_FOOT = 0.4333
# Each flow unit, and how many of it EPANET takes a cubic foot a second to be.
_FLOW_UNITS = {
    EN.EN_CFS: (FLOW["cfs"], 1.0),
    EN.EN_GPM: (FLOW["gpm"], 448.831),
    EN.EN_MGD: (FLOW["mgd"], 0.64632),
    EN.EN_IMGD: (FLOW["imgd"], 0.5382),
    EN.EN_AFD: (FLOW["afd"], 1.9837),
    EN.EN_LPS: (FLOW["lps"], 28.317),
    EN.EN_LPM: (FLOW["lpm"], 1699.0),
    EN.EN_MLD: (FLOW["mld"], 2.4466),
    EN.EN_CMH: (FLOW["m3_h"], 101.94),
    EN.EN_CMD: (FLOW["m3_d"], 2446.6),
    EN.EN_CMS: (FLOW["m3_s"], 0.028317),
}
_PRESSURE_SUFFIXES = {EN.EN_PSI: "psi", EN.EN_KPA: "kpa", EN.EN_METERS: "m", EN.EN_BAR: "bar", EN.EN_FEET: "ft"}
_PER_PSI = {EN.EN_PSI: 1.0, EN.EN_KPA: 6.895, EN.EN_BAR: 0.068948}


def read_units(engine: Engine) -> FileUnits:
    code = engine("getflowunits")
    length, diameter, velocity = ("m", "mm", "m_s") if code >= EN.EN_LPS else ("ft", "in", "ft_s")
    darcy = engine("getoption", EN.EN_HEADLOSSFORM) == Law.DARCY_WEISBACH.value
    roughness = 1e-3 * LENGTH[length].size if darcy else 1.0
    return FileUnits(LENGTH[length], LENGTH[diameter], VELOCITY[velocity], _FLOW_UNITS[code][0], roughness)


def computed_flow(engine: Engine) -> float:
    """The m3/s that EPANET takes the file's unit of flow to be."""
    return FOOT**3 / _FLOW_UNITS[engine("getflowunits")][1]


def pressure_unit(engine: Engine) -> float:
    """The metres of head in the file's unit of pressure."""
    unit = int(engine("getoption", EN.EN_PRESS_UNITS))
    if unit in _PER_PSI:
        return float(FOOT / (PSI_PER_FOOT * _PER_PSI[unit] * engine("getoption", EN.EN_SP_GRAVITY)))
    return FOOT if unit == EN.EN_FEET else 1.0


def named_pressure_unit(engine: Engine) -> Unit:
    """The file's unit of pressure, as a problem file has it, and with its size for the file's liquid."""
    unit = PRESSURE[_PRESSURE_SUFFIXES[int(engine("getoption", EN.EN_PRESS_UNITS))]]
    return unit if unit in LENGTH.units else unit._replace(size=unit.size / engine("getoption", EN.EN_SP_GRAVITY))


def setting_units(engine: Engine) -> Floats:
    """(links,) the SI size of the unit in which the engine takes each link's setting."""
    holds_pressure = np.isin(engine.link_types, [EN.EN_PRV, EN.EN_PSV, EN.EN_PBV])
    holds_flow = engine.link_types == EN.EN_FCV
    return np.select([holds_pressure, holds_flow], [pressure_unit(engine), read_units(engine).flow.size], 1.0)
