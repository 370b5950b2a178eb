"""Storm sewers for tests, and their flows, limits and costs in plain Python that shares nothing with the package."""

import itertools
import math
import random

from scipy.optimize import brentq

from tests.support.sewers import write_sewer

N = 0.013
SIZES = (0.25, 0.3, 0.4, 0.5, 0.6, 0.8)
MAX_FILL, MIN_VELOCITY, MAX_VELOCITY, MIN_COVER = 0.8, 0.6, 4, 1
LIMITS = f"max_fill = {MAX_FILL}\nmin_velocity_m_s = {MIN_VELOCITY}\nmax_velocity_m_s = {MAX_VELOCITY}\n"
LIMITS += f"min_cover_m = {MIN_COVER}"
COST = 'pipe = "20 + 300*D**1.5 + 12*E**1.5"\nmanhole = "100 + 60*h"'
RAIN = '\n[rain]\nidf = "1200 / (t + 8)**0.8"\nmin_time_min = 5'
COLUMNS = ["pipe", "from", "to", "length_m", "ground_up_m", "ground_down_m"]
EXISTING = ["existing_diameter_m", "existing_invert_up_m", "existing_invert_down_m"]


def storm_tree(seed, count, hectares=4.0):
    """Rows, each before the pipe that it drains into."""
    rng = random.Random(seed)
    ground, rows = [50.0], []
    for at in range(1, count + 1):
        end, length = rng.randrange(max(at - 3, min(at - 1, 1)), at), rng.randrange(60, 250)
        ground.append(round(ground[end] + length * rng.uniform(-0.002, 0.012), 2))
        row = dict(zip(COLUMNS, [f"p{at}", f"n{at}", f"n{end}", length, ground[at], ground[end]], strict=True))
        row["area_ha"] = round(rng.uniform(0.2, 1.8) * hectares / count, 4)
        row["runoff_coefficient"] = round(rng.uniform(0.3, 0.9), 2)
        row["inlet_time_min"] = rng.randrange(3, 12)
        row["inflow_lps"] = rng.choice([0, 0, 2])
        rows.append(row)
    return rows[::-1]


def as_csv(rows):
    header = list(dict.fromkeys(key for row in rows for key in row))
    return "".join(
        ",".join(map(str, line)) + "\n" for line in [header, *([row.get(key, "") for key in header] for row in rows)]
    )


def write_storm(folder, rows, rain=RAIN, limits=LIMITS, cost=COST, sizes=SIZES, **more):
    return write_sewer(folder, as_csv(rows), limits, cost + rain, sizes=f"diameters_m = {list(sizes)}", **more)


def section(diameter, fill):
    """The wetted area, and the flow on a slope of 1."""
    angle = 2 * math.acos(1 - 2 * fill)
    area = diameter**2 * (angle - math.sin(angle)) / 8
    return area, area * (2 * area / (angle * diameter)) ** (2 / 3) / N


def normal(diameter, slope, flow):
    """The fill and the velocity."""
    if section(diameter, 0.938)[1] * math.sqrt(slope) < flow:
        return 1, flow / section(diameter, 1)[0]
    fill = brentq(lambda fill: section(diameter, fill)[1] * math.sqrt(slope) - flow, 1e-6, 0.938, xtol=1e-14)
    return fill, flow / section(diameter, fill)[0]


def pipe_flows(row, above):
    """From the finished pipes above: minutes, hectares that run off, storm flow and other flow."""
    time = max([row["inlet_time_min"], *(one["arrival"] for one in above)])
    runoff = row["area_ha"] * row["runoff_coefficient"] + sum(one["runoff"] for one in above)
    storm = max([1200 / (max(time, 5) + 8) ** 0.8 * runoff / 360, *(one["storm"] for one in above)])
    other = row["inflow_lps"] / 1e3 + sum(one["other"] for one in above)
    return {"time": time, "runoff": runoff, "storm": storm, "other": other, "flow": storm + other}


def finished(row, flows, diameter, up, down):
    """With its levels, its hydraulics and its cost."""
    fill, velocity = normal(diameter, (up - down) / row["length_m"], flows["flow"])
    depths = (row["ground_up_m"] - up, row["ground_down_m"] - down)
    cost = row["length_m"] * (20 + 300 * diameter**1.5 + 12 * (sum(depths) / 2) ** 1.5) + 100 + 60 * depths[0]
    cost += 100 + 60 * depths[1] if row["to"] == "n0" else 0
    arrival = flows["time"] + row["length_m"] / velocity / 60
    found = {"fill": fill, "velocity": velocity, "arrival": arrival, "cost": 0 if EXISTING[0] in row else cost}
    return {**row, **flows, **found, "diameter": diameter, "up": up, "down": down, "cover": min(depths) - diameter}


def holds(pipe, above, crowns=False, slack=1e-8):
    is_new = EXISTING[0] not in pipe
    joined = all(
        pipe["diameter"] >= one["diameter"]
        and pipe["up"] + crowns * pipe["diameter"] <= one["down"] + crowns * one["diameter"] + slack
        for one in above
        if is_new or EXISTING[0] not in one
    )
    if not is_new:
        return joined and pipe["fill"] < 1
    in_range = MIN_VELOCITY - slack <= pipe["velocity"] <= MAX_VELOCITY + slack
    return joined and in_range and pipe["fill"] <= MAX_FILL + slack and pipe["cover"] >= MIN_COVER - slack


def checked(rows, table, crowns=False):
    """The pipes of a reported design, and whether they all hold."""
    pipes, good = [], True
    for at, row in enumerate(rows):
        above = [one for one in pipes if one["to"] == row["from"]]
        levels = [row[f"ground_{end}_m"] - table[f"depth_{end}_m"][at] for end in ("up", "down")]
        pipes.append(finished(row, pipe_flows(row, above), table["diameter_m"][at], *levels))
        good &= holds(pipes[-1], above, crowns)
    return pipes, good


def _slope_for(diameter, flow, velocity):
    """On which the flow has this velocity, or at least runs no fuller than the limit."""
    fill = MAX_FILL
    if section(diameter, fill)[0] * velocity > flow:
        fill = brentq(lambda fill: section(diameter, fill)[0] * velocity - flow, 1e-6, fill, xtol=1e-14)
    return (flow / section(diameter, fill)[1]) ** 2


def _options(row, above, sizes, crowns):
    flows = pipe_flows(row, above)
    if EXISTING[0] in row:
        yield finished(row, flows, *(row[key] for key in EXISTING))
        return
    for size in sizes:
        least, most = (_slope_for(size, flows["flow"], one) * row["length_m"] for one in (MIN_VELOCITY, MAX_VELOCITY))
        joins = [one["down"] + crowns * (one["diameter"] - size) for one in above]
        up = min([row["ground_up_m"] - MIN_COVER - size, *joins])
        down = min(row["ground_down_m"] - MIN_COVER - size, up - least)
        yield finished(row, flows, size, min(up, down + most), down)


def brute_force(rows, sizes=SIZES, crowns=False):
    """The least cost over every choice of sizes, each laid as high as it can be under its own flows."""

    def designs(row):
        branches = [list(designs(one)) for one in rows if one["to"] == row["from"]]
        for choice in itertools.product(*branches):
            above = [pipe for pipe, _ in choice]
            for pipe in _options(row, above, sizes, crowns):
                if holds(pipe, above, crowns):
                    yield pipe, pipe["cost"] + sum(cost for _, cost in choice)

    return min((cost for _, cost in designs(rows[-1])), default=math.inf)
