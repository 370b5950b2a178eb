"""What the map shows under each load and at each hour, for a design and for the network as given."""

from typing import Any, NamedTuple

import numpy as np

from gpuhydro.core.assessment import rounded
from gpuhydro.model.network import Floats, Kind
from gpuhydro.problems.pipe_sizing.checking.course import Course, Snapshot, most_snapshots
from gpuhydro.problems.pipe_sizing.checking.observer import Hydraulics
from gpuhydro.problems.pipe_sizing.model import Sizing
from gpuhydro.problems.pipe_sizing.reporting import tables

_WORST = "Worst case"
_DIGITS = 4


class Solved(NamedTuple):
    """One network's hydraulics. Either part is None where the problem has none, or it could not be solved."""

    under_loads: Hydraulics | None
    course: Course | None


class _Moment(NamedTuple):
    name: str
    hour: int | None
    values: Snapshot


def drawing(sizing: Sizing, design: Solved, as_given: Solved | None) -> dict[str, Any]:
    """Each quantity has a row for each of `names`, in the unit of its column in the tables."""
    moments = _moments(sizing, design)
    before = None
    if as_given is not None:
        known = {(one.name, one.hour): one.values for one in _moments(sizing, as_given)}
        unknown = Snapshot._make(np.full(values.shape, np.nan) for values in moments[0].values)
        before = _quantities(sizing, [known.get((one.name, one.hour), unknown) for one in moments])
    return {
        "names": [one.name for one in moments],
        "hours": [one.hour for one in moments],
        "design": _quantities(sizing, [one.values for one in moments]),
        "as_given": before,
    }


def _moments(sizing: Sizing, solved: Solved) -> list[_Moment]:
    """The first has each node at its least pressure, and each link at its greatest flow."""
    under_loads, course = solved
    cases = tables.cases(sizing, under_loads, course)
    busiest = np.abs(cases.flow).argmax(0)
    worst = Snapshot(cases.head.min(0), tables.in_case(cases.flow, busiest), tables.in_case(cases.velocity, busiest))
    moments = []
    if under_loads is not None:
        for at, load in enumerate(sizing.loads[: most_snapshots(sizing.network)]):
            values = Snapshot(under_loads.head[at], under_loads.flow[at], under_loads.velocity[at])
            moments.append(_Moment(load.name or "Time zero", None, values))
    if course is not None:
        moments += [_Moment(f"Hour {hour}", hour, values) for hour, values in course.hourly.items()]
    return moments if len(moments) == 1 else [_Moment(_WORST, None, worst), *moments]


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
