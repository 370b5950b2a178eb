"""What is shown of a design beside the network as it stands: its works, and its hydrants before and after."""

from typing import Any

import numpy as np

from gpuhydro.core.assessment import Columns, Hydrants, Work, plain
from gpuhydro.model.network import HAIR
from gpuhydro.model.units import HOUR
from gpuhydro.problems.pipe_sizing.checking.written import new_links
from gpuhydro.problems.pipe_sizing.fire.check import FireCheck
from gpuhydro.problems.pipe_sizing.menus import Action
from gpuhydro.problems.pipe_sizing.model import Fires, Sizing


def totals(sizing: Sizing, design: np.ndarray) -> list[Work]:
    """For each action that the design takes."""
    chosen = sizing.chosen(design)
    length = sizing.network.links.length[sizing.sized]
    unit = sizing.network.units.length
    found = []
    for action in Action:
        if (own := chosen.action == action).any():
            cost = float(length[own] @ chosen.price[own])
            found.append(Work(action.word, int(own.sum()), float(length[own].sum() / unit.size), unit.label, cost))
    return found


def works_table(sizing: Sizing, design: np.ndarray) -> Columns:
    """A row for each pipe that is not kept, the dearest first. It can be read as a design file."""
    links = sizing.network.links
    nodes = sizing.network.nodes
    chosen = sizing.chosen(design)
    cost = chosen.price * links.length[sizing.sized]
    rows = [at for at in np.argsort(-cost, kind="stable").tolist() if chosen.action[at] != Action.KEEP]
    pipes = sizing.sized[rows]
    size = sizing.catalogue.unit
    length = sizing.network.units.length
    existing = links.diameter[pipes]
    duplicates = new_links(sizing, design)
    return {
        "pipe": [links.ids[at] for at in pipes],
        "action": [Action(chosen.action[at]).word for at in rows],
        f"diameter_{size.suffix}": plain(chosen.size[rows] / size.size),
        f"existing_diameter_{size.suffix}": plain(np.where(existing > HAIR, existing, np.nan) / size.size),
        "from": [nodes.ids[at] for at in links.start[pipes]],
        "to": [nodes.ids[at] for at in links.end[pipes]],
        f"length_{length.suffix}": plain(links.length[pipes] / length.size),
        "cost": plain(cost[rows]),
        "new_link": [duplicates.get(links.ids[at], "") for at in pipes],
    }


def hydrants(fires: Fires, after: FireCheck, before: FireCheck | None) -> Hydrants:
    def failing(check: FireCheck) -> list[str]:
        worst_first = np.argsort(-check.violation, kind="stable")
        return [fires.network.nodes.ids[fires.hydrants[at]] for at in worst_first if check.violation[at] > 0]

    return Hydrants(
        count=fires.hydrants.size,
        hour=fires.load.seconds / HOUR,
        demand_multiplier=fires.load.multiplier,
        failing=failing(after),
        failing_as_given=None if before is None else failing(before),
    )


def hydrant_table(sizing: Sizing, fires: Fires, after: FireCheck, before: FireCheck | None) -> Columns:
    ids = fires.network.nodes.ids
    flow = fires.network.units.flow
    pressure = sizing.pressure_unit
    columns: Columns = {
        "hydrant": [ids[at] for at in fires.hydrants],
        f"fire_flow_{flow.suffix}": plain(fires.flow / flow.size),
    }
    if before is not None:
        columns[f"pressure_before_{pressure.suffix}"] = plain(before.at_hydrant / pressure.size)
    columns[f"pressure_after_{pressure.suffix}"] = plain(after.at_hydrant / pressure.size)
    columns["tightest_node"] = [ids[at] for at in after.lowest_node]
    columns[f"pressure_there_{pressure.suffix}"] = plain(after.at_lowest / pressure.size)
    if before is not None:
        columns["holds_before"] = (before.violation == 0).tolist()
    return columns | {"holds_after": (after.violation == 0).tolist()}


def fire_drawing(sizing: Sizing, fires: Fires) -> dict[str, Any]:
    """The least pressure at each hydrant, in the unit of the table."""
    least = np.full(len(fires.network.nodes.ids), np.nan)
    for limit in fires.limits:
        if limit.on == "node" and limit.sense < 0:
            least[limit.elements] = limit.datum + limit.bound
    return {"min_pressure": plain((least - fires.network.nodes.elevation)[fires.hydrants] / sizing.pressure_unit.size)}
