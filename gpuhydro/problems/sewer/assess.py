"""Judge one design from its normal depths, with no use of the slope ranges that the searches rely on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuhydro.core.assessment import Assessment, Columns, Comparison, judge, plain
from gpuhydro.errors import InputError
from gpuhydro.model.network import Floats
from gpuhydro.model.units import RATIO, VELOCITY, Unit
from gpuhydro.problems.sewer.costs import tolerance
from gpuhydro.problems.sewer.laws import area
from gpuhydro.problems.sewer.model import Limit, Profile, Sewer
from gpuhydro.problems.sewer.network_file import drawing
from gpuhydro.problems.sewer.pairing import SAME_LENGTH
from gpuhydro.problems.sewer.slopes import FLATTEST

_SLOPE_ROUNDING = 1e-9  # a share of the slope that a flow needs: a pipe that is laid on just that does not run full


class Survey(NamedTuple):
    """What follows from a profile. Arrays are (pipes,), apart from `node_depth`."""

    diameter: Floats
    slope: Floats
    fill: Floats
    velocity: Floats
    drop: Floats
    """From the pipe's downstream invert to the next pipe's. Negative where the water is lifted."""
    lift: Floats
    """At the pipe's upstream end."""
    node_depth: Floats


class _NormalFlow(NamedTuple):
    fill: Floats
    velocity: Floats
    needed_slope: Floats
    """The least that carries the flow. On less than that, a pipe runs full."""


def _normal_flow(sewer: Sewer, diameter: Floats, slope: Floats, flow: Floats) -> _NormalFlow:
    law = sewer.law
    needed = np.maximum(law.slope_to_carry(diameter, flow, law.fullest(diameter, flow)), FLATTEST)
    surcharged = (slope < needed * (1 - _SLOPE_ROUNDING)) & (flow > 0)
    fill = np.where(surcharged, 1.0, law.fill(diameter, slope, flow))
    velocity = flow / np.where(flow > 0, area(diameter, fill), 1)
    return _NormalFlow(fill, velocity, needed)


def survey(sewer: Sewer, profile: Profile) -> Survey:
    layout = sewer.layout
    size, up, down = profile
    diameter = sewer.sizes[size]
    slope = (down - up + layout.fall) / layout.length
    fill, velocity, _ = _normal_flow(sewer, diameter, slope, layout.flow)
    node_depth = np.full(len(layout.nodes), -np.inf)
    np.maximum.at(node_depth, np.concatenate([layout.start, layout.end]), np.concatenate([up, down]))
    drop = np.where(layout.onward >= 0, up[layout.onward] - down, 0)
    lift = node_depth[layout.start] - up
    return Survey(diameter, slope, fill, velocity, drop, np.where(lift > tolerance(lift), lift, 0), node_depth)


def compare(sewer: Sewer, profile: Profile, found: Survey) -> tuple[list[Comparison], list[Comparison]]:
    """The user's limits, and the rules that always hold."""
    layout = sewer.layout
    law = sewer.law
    _, up, down = profile
    ends = np.array([up, down])

    def comparison(
        key: str,
        unit: Unit,
        sense: int,
        value: Floats,
        bound: Floats | float,
        where: np.ndarray | bool = True,
        scale: Floats | float = 1.0,
    ) -> Comparison:
        """A value with two rows is at both ends: their excesses add up, and the worse end is shown."""
        excess = np.atleast_2d(sense * (value - bound) / scale)
        total = np.where(excess.max(0) > 0, excess.clip(0).sum(0), excess.max(0))
        worst = sense * np.atleast_2d(sense * value).max(0)
        bounds = np.broadcast_to(bound, up.shape)
        return Comparison(
            key,
            "pipe",
            layout.pipes,
            unit.label,
            worst / unit.size,
            bounds / unit.size,
            np.where(where, total, -np.inf),
        )

    def limited(name: str, limit: Limit) -> Comparison:
        given = (limit.key, limit.unit, 1 if name.startswith("max") else -1)
        match name.removeprefix("min_").removeprefix("max_"):
            case "slope":
                return comparison(*given, found.slope, limit.bound, scale=limit.bound or 1.0)
            case "outfall_min_invert":
                return comparison(*given, layout.ground[layout.end] - down, sewer.lowest_at_outfall)
            case "cleansing_velocity" if layout.min_flow is not None:  # the reader refuses this limit without them
                at_least_flow = _normal_flow(sewer, found.diameter, found.slope, layout.min_flow)
                return comparison(*given, at_least_flow.velocity, limit.bound)
            case "full_velocity":
                return comparison(*given, law.velocity(found.diameter, found.slope.clip(0), 1.0), limit.bound)
            case quantity:
                values = {"velocity": found.velocity, "fill": found.fill, "depth": ends, "cover": ends - found.diameter}
                return comparison(*given, values[quantity], limit.bound)

    def arriving(values: Floats) -> Floats:
        """The greatest of the values in the pipes that drain into each."""
        most = np.full(len(layout.nodes), -np.inf)
        np.maximum.at(most, layout.end, values)
        return most[layout.start]

    level = layout.units.level
    ground = layout.ground[layout.start]
    needed = _normal_flow(sewer, found.diameter, found.slope, layout.flow).needed_slope
    gravity = ~(sewer.pumps & (found.lift > 0))
    rules = [
        comparison("slope_for_capacity", RATIO, -1, found.slope, needed, scale=needed),
        comparison("upstream_diameter", sewer.size_unit, -1, found.diameter, arriving(found.diameter)),
        comparison("incoming_invert", level, 1, ground - up, ground - arriving(down), gravity),
    ]
    if sewer.match_crowns:
        crown = ground - up + found.diameter
        lowest = ground - arriving(down - found.diameter)
        rules.append(comparison("match_crowns", level, 1, crown, lowest, gravity))
    if (unpriced := sewer.costs.unpriced(found.diameter, ends.mean(0))) is not None:
        rules.append(comparison("pipe_prices", level, 1, ends.mean(0), ends.mean(0) - unpriced))
    return [limited(name, limit) for name, limit in sewer.limits.items()], rules


def violation(sewer: Sewer, profile: Profile) -> float:
    limits, rules = compare(sewer, profile, survey(sewer, profile))
    return judge(limits + rules)[0]


def assess(sewer: Sewer, profile: Profile) -> Assessment:
    found = survey(sewer, profile)
    limits, rules = compare(sewer, profile, found)
    total, broken, _ = judge(limits + rules, nearest=0)
    costs = _costs(sewer, profile, found)
    for key, values in costs.items():
        for at in np.flatnonzero(~np.isfinite(values)):
            raise InputError(
                f"The formula cost.{key} is not finite for pipe {sewer.layout.pipes[at]} as this design lays it."
            )
    cost = float(sum(values.sum() for values in costs.values()))
    tightest = judge(limits, nearest=1)[2]
    tables = _tables(sewer, profile, found, costs)
    warnings = list(_against_swmm(sewer, profile, found))
    return Assessment(cost, total, broken, tightest, tables=tables, drawing=drawing(sewer), warnings=warnings)


def _against_swmm(sewer: Sewer, profile: Profile, found: Survey) -> Iterator[str]:
    """Where a design fails in the SWMM model, though it breaks none of the problem's own limits there."""
    if (pairing := sewer.pairing) is None:
        return
    layout = sewer.layout
    needed = _normal_flow(sewer, found.diameter, found.slope, pairing.file_flow).needed_slope
    if names := layout.listed(pairing.short & (found.slope < needed)):
        yield f"This design fails in the SWMM model: pipe {names} cannot carry the file's peak inflows."
    reach = np.maximum(layout.ground[layout.end] - profile.down, sewer.lowest_at_outfall)
    if names := layout.listed(reach < pairing.outfall_level - SAME_LENGTH):
        yield f"In this design, pipe {names} ends below the invert or the stage that its outfall has in the SWMM file."


def _costs(sewer: Sewer, profile: Profile, found: Survey) -> dict[str, Floats]:
    """By pipe. Each pays for the manhole that it leaves, and the first to reach an outfall pays for that too."""
    layout = sewer.layout
    costs = sewer.costs
    at_nodes = costs.manhole(found.node_depth)
    manhole = at_nodes[layout.start]
    manhole[[layout.arriving[node][0] for node in layout.outfalls]] += at_nodes[layout.outfalls]
    return {
        "pipe": layout.length * costs.pipe(found.diameter, (profile.up + profile.down) / 2),
        "manhole": manhole,
        "drop": costs.drop(found.drop),
        "pump": costs.pump(layout.flow, found.lift),
    }


def _tables(sewer: Sewer, profile: Profile, found: Survey, costs: dict[str, Floats]) -> dict[str, Columns]:
    """Depths keep every digit, because they define the design. What follows from them is rounded for reading."""
    layout = sewer.layout
    length, level, flow = layout.units
    speed = VELOCITY["ft_s" if level.suffix in ("ft", "in") else "m_s"]
    ground_up = layout.ground[layout.start]
    ground_down = layout.ground[layout.end]

    def shown(stem: str, unit: Unit, values: Floats, decimals: int | None = None) -> Columns:
        values = values / unit.size
        return {f"{stem}_{unit.suffix}".rstrip("_"): plain(values if decimals is None else values.round(decimals))}

    priced = {"pipe": True, "manhole": True, "drop": sewer.costs.drop_price is not None, "pump": sewer.pumps}
    pipes = {
        "pipe": list(layout.pipes),
        "from": [layout.nodes[at] for at in layout.start],
        "to": [layout.nodes[at] for at in layout.end],
        **shown("length", length, layout.length),
        **shown("diameter", sewer.size_unit, found.diameter),
        **shown("slope", RATIO, found.slope, 8),
        **shown("ground_up", level, ground_up),
        **shown("ground_down", level, ground_down),
        **shown("invert_up", level, ground_up - profile.up, 4),
        **shown("invert_down", level, ground_down - profile.down, 4),
        **shown("depth_up", level, profile.up),
        **shown("depth_down", level, profile.down),
        **shown("design_flow", flow, layout.flow),
        **shown("fill", RATIO, found.fill, 4),
        **shown("velocity", speed, found.velocity, 4),
        **shown("drop", level, found.drop.clip(0), 4),
        **shown("pump_lift", level, found.lift * sewer.pumps, 4),
        **{f"{key}_cost": plain(values.round(2)) for key, values in costs.items() if priced[key]},
        "cost": plain(np.sum(list(costs.values()), axis=0).round(2)),
    }
    nodes = {
        "node": list(layout.nodes),
        **shown("ground", level, layout.ground),
        **shown("invert", level, layout.ground - found.node_depth, 4),
        **shown("depth", level, found.node_depth, 4),
        "pump": np.isin(np.arange(len(layout.nodes)), layout.start[sewer.pumps & (found.lift > 0)]).tolist(),
        "outfall": np.isin(np.arange(len(layout.nodes)), layout.outfalls).tolist(),
    }
    return {"pipes": pipes, "nodes": nodes}
