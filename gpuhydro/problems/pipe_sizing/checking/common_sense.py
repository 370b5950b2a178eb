"""Warnings for a design that no engineer would issue, whatever its limits allow."""

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.model.network import Floats, Kind, Network
from gpuhydro.model.operation import Tank
from gpuhydro.model.units import Unit
from gpuhydro.problems.pipe_sizing.checking.course import Course
from gpuhydro.problems.pipe_sizing.model import Sizing

_SUCTION = -0.01  # m of pressure
_MOST_PRESSURE = 160.0  # m: about 16 bar, the rating of the usual mains
_MOST_VELOCITY = 7.5  # m/s: three times the usual limit
_DRAWN_DOWN = 0.25  # the share of its working range by which a tank may end below its start
_EMPTY = 1e-3  # m above its lowest level
_IDLE = 0.25  # the share of its movement as given, below which a tank hardly works
_WORKING = 0.1  # the share of its range that a tank must move through, as given, for that to be said
_THROTTLED = 0.25  # the share of its greatest flow as given, below which a pump is far from its duty


def on_hydraulics(sizing: Sizing, least_head: Floats, most_head: Floats, velocity: Floats) -> list[str]:
    """From the extremes at each node and link. A head that is not finite is passed over."""
    network = sizing.network
    nodes = network.nodes
    least = np.where(nodes.source | ~np.isfinite(least_head), 0, least_head - nodes.elevation)
    most = np.where(nodes.source | ~np.isfinite(most_head), 0, most_head - nodes.elevation)
    speed = np.where(network.links.kind == Kind.PIPE, np.nan_to_num(velocity), 0)
    warnings = []
    if found := _beyond(nodes.ids, least, _SUCTION, -1, sizing.pressure_unit):
        warnings.append(f"The pressure is negative at node {found}, which lets dirty water in. Set a limit there.")
    if found := _beyond(nodes.ids, most, _MOST_PRESSURE, 1, sizing.pressure_unit):
        warnings.append(f"The pressure is beyond the usual rating of pipes at node {found}. Set a maximum pressure.")
    if found := _beyond(network.links.ids, speed, _MOST_VELOCITY, 1, network.units.velocity):
        warnings.append(f"The velocity is far above the usual in pipe {found}. Set a maximum velocity.")
    return warnings


def _beyond(ids: tuple[str, ...], values: Floats, bound: float, sense: int, unit: Unit) -> str:
    """The elements that are beyond a bound, the worst first, and its value; or nothing."""
    order = np.argsort(-sense * values, kind="stable")
    over = order[sense * (values[order] - bound) > 0]
    if not over.size:
        return ""
    return f"{listing([ids[at] for at in over])} (at worst {values[over[0]] / unit.size:,.1f} {unit.label})"


def on_tanks(network: Network, tanks: tuple[Tank, ...], course: Course, as_given: Course | None) -> list[str]:
    if not tanks or not course.times:
        return []
    heads = np.array(course.levels) + network.nodes.elevation[course.tanks]
    lowest = np.array([tank.lowest for tank in tanks])
    working_range = np.array([tank.highest for tank in tanks]) - lowest
    empties = (heads.min(0) <= lowest + _EMPTY) & (heads[0] > lowest + _EMPTY)
    drawn_down = ~empties & (heads[0] - heads[-1] > _DRAWN_DOWN * working_range)
    idle = np.zeros(len(tanks), bool)
    if as_given is not None and as_given.times:
        usual_swing = np.ptp(as_given.levels, axis=0)
        idle = (usual_swing > _WORKING * working_range) & (np.ptp(heads, axis=0) < _IDLE * usual_swing)
    sentences = (
        (empties, "runs empty. Set or raise its min_level in the per_tank table"),
        (
            drawn_down,
            "ends far below its initial level, so the period could not be repeated. Raise its min_final_level",
        ),
        (
            idle,
            "moves through under a quarter of the levels that it does as given, so its water will age, and its mains "
            "may not carry a fire flow. Keep them out of `pipes`, or add a load for a fire",
        ),
    )
    return [
        f"Tank {listing([network.nodes.ids[at] for at in course.tanks[which]])} {words}."
        for which, words in sentences
        if which.any()
    ]


def on_pumps(network: Network, course: Course, as_given: Course) -> list[str]:
    pumps = course.pumps
    throttled = np.any(course.running, axis=0) & (course.flow[pumps] < _THROTTLED * as_given.flow[pumps])
    if not throttled.any():
        return []
    return [
        f"Pump {listing([network.links.ids[at] for at in pumps[throttled]])} delivers under a quarter of the flow that "
        "it does as given, and so runs near its shutoff head. Keep its mains out of `pipes`, or remove the pump."
    ]
