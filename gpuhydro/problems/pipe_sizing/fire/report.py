"""What is shown of a design's hydrants, before and after its works."""

from typing import Any

import numpy as np

from gpuhydro.core.assessment import Columns, Hydrants, plain
from gpuhydro.model.units import HOUR
from gpuhydro.problems.pipe_sizing.fire.check import FireCheck
from gpuhydro.problems.pipe_sizing.model import Fires, Sizing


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


def table(sizing: Sizing, fires: Fires, after: FireCheck, before: FireCheck | None) -> Columns:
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


def drawing(sizing: Sizing, fires: Fires) -> dict[str, Any]:
    """The least pressure at each hydrant, in the unit of the table."""
    least = np.full(len(fires.network.nodes.ids), np.nan)
    for limit in fires.limits:
        if limit.is_least_head:
            least[limit.elements] = limit.datum + limit.bound
    return {"min_pressure": plain((least - fires.network.nodes.elevation)[fires.hydrants] / sizing.pressure_unit.size)}
