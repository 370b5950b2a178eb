"""What the map shows under each load and at each hour, for a design and for the network as given."""

from typing import Any, NamedTuple

import numpy as np

from gpuhydro.core.assessment import rounded
from gpuhydro.model.network import Floats, Kind
from gpuhydro.problems.pipe_sizing.checking.course import Course, Snapshot, most_snapshots
from gpuhydro.problems.pipe_sizing.checking.observer import Hydraulics
from gpuhydro.problems.pipe_sizing.model import Sizing
from gpuhydro.problems.pipe_sizing.reporting import tables

_DIGITS = 4


class Solved(NamedTuple):
    """One network's hydraulics. Either part is None where the problem has none, or it could not be solved."""

    under_loads: Hydraulics | None
    course: Course | None


class _Moment(NamedTuple):
    """The worst case has neither a load nor an hour."""

    name: str
    load: int | None = None
    hour: int | None = None


_WORST = _Moment("Worst case")


def drawing(sizing: Sizing, design: Solved, as_given: Solved | None) -> dict[str, Any]:
    """Each quantity has a row for each of `names`, in the unit of its column in the tables."""
    after = _snapshots(sizing, design)
    unknown = Snapshot._make(np.full(values.shape, np.nan) for values in after[_WORST])
    if design.course is None and design.under_loads is not None and len(sizing.loads) == 1:
        del after[_WORST]  # it is that one load
    before = None
    if as_given is not None:
        known = _snapshots(sizing, as_given)
        before = _quantities(sizing, [known.get(moment, unknown) for moment in after])
    return {
        "names": [moment.name for moment in after],
        "hours": [moment.hour for moment in after],
        "design": _quantities(sizing, list(after.values())),
        "as_given": before,
    }


def _snapshots(sizing: Sizing, solved: Solved) -> dict[_Moment, Snapshot]:
    """The first is the worst case, which has each node at its least pressure and each link at its greatest flow."""
    under_loads, course = solved
    cases = tables.cases(sizing, under_loads, course)
    busiest = np.abs(cases.flow).argmax(0)
    worst = Snapshot(cases.head.min(0), tables.in_case(cases.flow, busiest), tables.in_case(cases.velocity, busiest))
    snapshots = {_WORST: worst}
    if under_loads is not None:
        for at, load in enumerate(sizing.loads[: most_snapshots(sizing.network)]):
            moment = _Moment(load.name or "Time zero", load=at)
            snapshots[moment] = Snapshot(under_loads.head[at], under_loads.flow[at], under_loads.velocity[at])
    if course is not None:
        snapshots |= {_Moment(f"Hour {hour}", hour=hour): values for hour, values in course.hourly.items()}
    return snapshots


def _quantities(sizing: Sizing, snapshots: list[Snapshot]) -> dict[str, list[Any]]:
    network = sizing.network
    units = network.units
    head, flow, velocity = (np.array(rows, float) for rows in zip(*snapshots, strict=True))
    has_bore = network.links.kind != Kind.PUMP
    values: dict[str, Floats] = {
        f"pressure_{sizing.pressure_unit.suffix}": (head - network.nodes.elevation) / sizing.pressure_unit.size,
        f"flow_{units.flow.suffix}": flow / units.flow.size,
        f"velocity_{units.velocity.suffix}": np.where(has_bore, velocity, np.nan) / units.velocity.size,
    }
    return {key: rounded(rows, _DIGITS) for key, rows in values.items()}
