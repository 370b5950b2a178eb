"""The design sheet: a row for each pipe, from what drains to it down to its cost, and a row for each node."""

import numpy as np

from gpuhydro.core.assessment import Columns, plain
from gpuhydro.model.network import Floats
from gpuhydro.model.units import DURATION, RATIO, VELOCITY, Unit
from gpuhydro.problems.sewer.laws import area
from gpuhydro.problems.sewer.model import Profile, Sewer
from gpuhydro.problems.sewer.survey import Survey

_DIGITS = 6  # of a flow, whose unit may make it any size


def tables(sewer: Sewer, profile: Profile, found: Survey, costs: dict[str, Floats]) -> dict[str, Columns]:
    """Depths keep every digit, because they define the design. What follows from them is rounded for reading."""
    return {"pipes": _pipes(sewer, profile, found, costs), "nodes": _nodes(sewer, found)}


def _shown(stem: str, unit: Unit, values: Floats, decimals: int | None = None) -> Columns:
    values = values / unit.size
    return {f"{stem}_{unit.suffix}".rstrip("_"): plain(values if decimals is None else values.round(decimals))}


def _flow(stem: str, unit: Unit, values: Floats) -> Columns:
    return {f"{stem}_{unit.suffix}": [float(f"{value:.{_DIGITS}g}") for value in values / unit.size]}


def _pipes(sewer: Sewer, profile: Profile, found: Survey, costs: dict[str, Floats]) -> Columns:
    layout = sewer.layout
    length, level, flow = layout.units
    speed = VELOCITY["ft_s" if level.suffix in ("ft", "in") else "m_s"]
    ground_up = layout.ground[layout.start]
    ground_down = layout.ground[layout.end]
    full_velocity = sewer.law.velocity(found.diameter, found.slope.clip(0), 1.0)
    priced = {"pipe": True, "manhole": True, "drop": sewer.costs.drop_price is not None, "pump": sewer.pumps}
    return {
        "pipe": list(layout.pipes),
        "from": [layout.nodes[at] for at in layout.start],
        "to": [layout.nodes[at] for at in layout.end],
        **({"status": np.where(layout.fixed, "existing", "new").tolist()} if layout.existing else {}),
        **_shown("length", length, layout.length),
        **_shown("diameter", sewer.size_unit, found.diameter),
        **_shown("slope", RATIO, found.slope, 8),
        **_shown("ground_up", level, ground_up),
        **_shown("ground_down", level, ground_down),
        **_shown("invert_up", level, ground_up - profile.up, 4),
        **_shown("invert_down", level, ground_down - profile.down, 4),
        **_shown("depth_up", level, profile.up),
        **_shown("depth_down", level, profile.down),
        **_people(sewer),
        **_catchments(sewer, found),
        **_shown("design_flow", flow, found.flow),
        **_flow("capacity", flow, full_velocity * area(found.diameter, 1.0)),
        **_shown("fill", RATIO, found.fill, 4),
        **_shown("velocity", speed, found.velocity, 4),
        **_shown("full_velocity", speed, full_velocity, 4),
        **_shown("drop", level, found.drop.clip(0), 4),
        **_shown("pump_lift", level, found.lift * sewer.pumps, 4),
        **{f"{key}_cost": plain(values.round(2)) for key, values in costs.items() if priced[key]},
        "cost": plain(np.sum(list(costs.values()), axis=0).round(2)),
    }


def _people(sewer: Sewer) -> Columns:
    if (sewage := sewer.sewage) is None:
        return {}
    flow = sewer.layout.units.flow
    return {
        **_shown("population", RATIO, sewage.population),
        **_shown("total_population", RATIO, sewage.total_population),
        **_shown("peak_factor", RATIO, sewage.peak_factor, 4),
        **_flow("sewage_flow", flow, sewage.peak_flow),
        **_flow("infiltration", flow, sewage.infiltration),
    }


def _catchments(sewer: Sewer, found: Survey) -> Columns:
    if sewer.rain is None or found.storm is None:
        return {}
    rain = sewer.rain
    layout = sewer.layout
    minutes = DURATION["min"]
    intensity = np.where(rain.drained.runoff_area > 0, rain.idf.intensity(found.storm.time), np.nan)
    travel_time = layout.length / np.where(found.velocity > 0, found.velocity, np.nan)
    return {
        **_shown("area", rain.area_unit, rain.area),
        **_shown("runoff_coefficient", RATIO, rain.coefficient),
        **_shown("total_area", rain.area_unit, layout.accumulate(rain.area), 6),
        **_shown("total_runoff_area", rain.area_unit, rain.drained.runoff_area, 6),
        **_shown("inlet_time", minutes, rain.drained.inlet_time),
        **_shown("time_of_concentration", minutes, found.storm.time, 6),
        **_shown("travel_time", minutes, travel_time, 6),
        **_shown("intensity", rain.idf.unit, intensity, 6),
        **_flow("storm_flow", layout.units.flow, found.storm.flow),
    }


def _nodes(sewer: Sewer, found: Survey) -> Columns:
    layout = sewer.layout
    level = layout.units.level
    every = np.arange(len(layout.nodes))
    return {
        "node": list(layout.nodes),
        **_shown("ground", level, layout.ground),
        **_shown("invert", level, layout.ground - found.node_depth, 4),
        **_shown("depth", level, found.node_depth, 4),
        "pump": np.isin(every, layout.start[sewer.pumps & (found.lift > 0)]).tolist(),
        "outfall": np.isin(every, layout.outfalls).tolist(),
    }
