"""Judge one design from its normal depths, with no use of the slope ranges that the searches rely on."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuhydro.core.assessment import Assessment, Comparison, judge
from gpuhydro.core.scores import SLACK
from gpuhydro.errors import InputError
from gpuhydro.model.network import Floats
from gpuhydro.model.units import RATIO, Unit
from gpuhydro.problems.sewer import sheet
from gpuhydro.problems.sewer.flows.read import beyond_curve
from gpuhydro.problems.sewer.model import Limit, Profile, Sewer
from gpuhydro.problems.sewer.survey import Survey, normal_flow, survey
from gpuhydro.problems.sewer.swmm.network_file import drawing
from gpuhydro.problems.sewer.swmm.pairing import SAME_LENGTH


def compare(sewer: Sewer, profile: Profile, found: Survey) -> tuple[list[Comparison], list[Comparison]]:
    """The user's limits at every pipe, new or not, and the rules that always hold."""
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
                at_least_flow = normal_flow(sewer, found.diameter, found.slope, layout.min_flow)
                return comparison(*given, at_least_flow.velocity, limit.bound)
            case "full_velocity":
                return comparison(*given, law.velocity(found.diameter, found.slope.clip(0), 1.0), limit.bound)
            case quantity:
                values = {"velocity": found.velocity, "fill": found.fill, "depth": ends, "cover": ends - found.diameter}
                return comparison(*given, values[quantity], limit.bound)

    def arriving(values: Floats) -> Floats:
        """The greatest of the values in the pipes that drain into each. Two existing pipes meet as they are."""
        most = np.full(len(layout.nodes), -np.inf)
        np.maximum.at(most, layout.end[layout.new_joint], values[layout.new_joint])
        return most[layout.start]

    level = layout.units.level
    ground = layout.ground[layout.start]
    needed = found.needed_slope
    gravity = ~(sewer.pumps & (found.lift > 0))
    rules = [
        comparison("slope_for_capacity", RATIO, -1, found.slope, needed, ~layout.fixed | (found.flow > 0), needed),
        comparison("upstream_diameter", sewer.size_unit, -1, found.diameter, arriving(found.diameter)),
        comparison("incoming_invert", level, 1, ground - up, ground - arriving(down), gravity),
    ]
    if sewer.match_crowns:
        crown = ground - up + found.diameter
        lowest = ground - arriving(down - found.diameter)
        rules.append(comparison("match_crowns", level, 1, crown, lowest, gravity))
    if sewer.highest_start is not None:
        rules.append(comparison("incoming_invert", level, 1, ground - up, sewer.highest_start, ~layout.fixed))
    if (unpriced := sewer.costs.unpriced(sewer.sizes[profile.size], ends.mean(0))) is not None:
        rules.append(comparison("pipe_prices", level, 1, ends.mean(0), ends.mean(0) - unpriced, ~layout.fixed))
    return [limited(name, limit) for name, limit in sewer.limits.items()], rules


def _at_new_pipes(sewer: Sewer, limits: list[Comparison]) -> list[Comparison]:
    return [replace(one, excess=np.where(sewer.layout.fixed, -np.inf, one.excess)) for one in limits]


def violation(sewer: Sewer, profile: Profile) -> float:
    limits, rules = compare(sewer, profile, survey(sewer, profile))
    return judge(_at_new_pipes(sewer, limits) + rules)[0]


def assess(sewer: Sewer, profile: Profile) -> Assessment:
    found = survey(sewer, profile)
    everywhere, rules = compare(sewer, profile, found)
    limits = _at_new_pipes(sewer, everywhere)
    total, broken, _ = judge(limits + rules, nearest=0)
    costs = _costs(sewer, profile, found)
    for key, values in costs.items():
        for at in np.flatnonzero(~np.isfinite(values)):
            raise InputError(
                f"The formula cost.{key} is not finite for pipe {sewer.layout.pipes[at]} as this design lays it."
            )
    cost = float(sum(values.sum() for values in costs.values()))
    tightest = judge(limits, nearest=1)[2]
    tables = sheet.tables(sewer, profile, found, costs)
    warnings = [*_on_existing(sewer, everywhere, rules), *_against_swmm(sewer, profile, found)]
    if fault := _beyond_rain(sewer, found):
        if not total:
            raise InputError(f"In this design, {fault}")
        warnings.append(f"In this design, {fault}")
    return Assessment(cost, total, broken, tightest, tables=tables, drawing=drawing(sewer), warnings=warnings)


def _beyond_rain(sewer: Sewer, found: Survey) -> str:
    if sewer.rain is None or found.storm is None:
        return ""
    times = np.where(sewer.rain.drained.runoff_area > 0, found.storm.time, np.nan)
    return beyond_curve(sewer.rain.idf, sewer.layout, times)


def _on_existing(sewer: Sewer, limits: list[Comparison], rules: list[Comparison]) -> Iterator[str]:
    """What fails at an existing pipe, in words."""
    layout = sewer.layout

    def failing(comparisons: list[Comparison], *names: str) -> str:
        over = [one.excess > SLACK for one in comparisons if one.limit in names]
        return layout.listed(layout.fixed & np.any(over, axis=0))

    if pipes := failing(rules, "slope_for_capacity"):
        yield f"Existing pipe {pipes} cannot carry its design flow. To have it replaced, clear its existing_* columns."
    if pipes := failing(rules, "incoming_invert", "match_crowns"):
        yield (
            f"Existing pipe {pipes} is too high to join: a new pipe arrives below it. Allow less cover or a flatter "
            "slope above it, price a 'pump' under [cost], or join the existing sewer further down."
        )
    for one in limits:
        if pipes := failing([one], one.limit):
            yield f"Existing pipe {pipes} does not meet {one.limit}, which is asked only of new pipes."


def _against_swmm(sewer: Sewer, profile: Profile, found: Survey) -> Iterator[str]:
    """Where a design fails in the SWMM model, though it breaks none of the problem's own limits there."""
    if (pairing := sewer.pairing) is None:
        return
    layout = sewer.layout
    needed = normal_flow(sewer, found.diameter, found.slope, pairing.file_flow).needed_slope
    if names := layout.listed(pairing.short & (found.slope < needed)):
        yield f"This design fails in the SWMM model: pipe {names} cannot carry the file's peak inflows."
    reach = np.maximum(layout.ground[layout.end] - profile.down, sewer.lowest_at_outfall)
    if names := layout.listed(reach < pairing.outfall_level - SAME_LENGTH):
        yield f"In this design, pipe {names} ends below the invert or the stage that its outfall has in the SWMM file."


def _costs(sewer: Sewer, profile: Profile, found: Survey) -> dict[str, Floats]:
    """By pipe. Each pays for the manhole that it leaves, and the first to reach an outfall pays for that too.

    Existing pipes are free, with the manholes that they leave and the outfalls that they reach.
    """
    layout = sewer.layout
    costs = sewer.costs
    at_nodes = costs.manhole(found.node_depth)
    manhole = np.where(layout.fixed, 0, at_nodes[layout.start])
    outfalls = layout.outfalls[layout.new_outfall]
    manhole[[layout.arriving[node][0] for node in outfalls]] += at_nodes[outfalls]
    pipe = layout.length * costs.pipe(sewer.sizes[profile.size], (profile.up + profile.down) / 2)
    return {
        "pipe": np.where(layout.fixed, 0, pipe),
        "manhole": manhole,
        "drop": costs.drop(found.drop * layout.new_joint),
        "pump": costs.pump(found.flow, found.lift),
    }
