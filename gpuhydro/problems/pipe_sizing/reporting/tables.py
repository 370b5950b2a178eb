"""The tables of a design's pipes and nodes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuhydro.core.assessment import Columns, plain
from gpuhydro.model.network import Floats, Kind
from gpuhydro.model.units import HOUR
from gpuhydro.problems.pipe_sizing.checking.course import Course
from gpuhydro.problems.pipe_sizing.checking.observer import Hydraulics
from gpuhydro.problems.pipe_sizing.menus import Action
from gpuhydro.problems.pipe_sizing.model import Gauge, Sizing

_PERIOD = "operation"  # in the column of loads


class Cases(NamedTuple):
    """A row for each load, and then one for the period, which has each element at its worst step."""

    names: Sequence[str | None]
    head: Floats
    flow: Floats
    velocity: Floats
    headloss: Floats
    demand: Floats


def cases(sizing: Sizing, under_loads: Hydraulics | None, course: Course | None) -> Cases:
    """Where nothing could be solved there is one row, which has only the sources' heads."""
    parts: list[tuple[Any, ...]] = []
    if under_loads is not None:
        demand = np.array([network.nodes.demand for network in sizing.networks])
        names = [load.name for load in sizing.loads]
        head, flow, velocity, _ = under_loads
        parts.append((names, head, flow, velocity, under_loads.headloss(sizing.network), demand))
    if course is not None:
        parts.append(
            ([_PERIOD], [course.least_head], [course.flow], [course.velocity], [course.headloss], [course.demand])
        )
    if not parts:
        nodes = sizing.network.nodes
        blank = np.full((1, len(sizing.network.links.ids)), np.nan)
        return Cases([sizing.loads[0].name], nodes.head[None], blank, blank, blank, nodes.demand[None])
    every_name, *values = (np.concatenate(rows) for rows in zip(*parts, strict=True))
    return Cases(every_name.tolist(), *values)


def tables(sizing: Sizing, design: np.ndarray, found: Cases, course: Course | None) -> dict[str, Columns]:
    """Each node is shown in the case that leaves it the least pressure, and each link at its greatest flow."""
    nodes = sizing.network.nodes
    links = sizing.network.links
    units = sizing.network.units
    lowest = found.head.argmin(0)
    fastest = np.abs(found.flow).argmax(0)
    head = in_case(found.head, lowest)
    length = units.length
    size = sizing.catalogue.unit
    pressure = sizing.pressure_unit
    pipe = np.where(links.kind == Kind.PIPE, 1, np.nan)
    bore = np.where(links.kind == Kind.PUMP, np.nan, 1)
    types = [{Kind.PIPE: "pipe", Kind.PUMP: "pump"}.get(kind, "valve") for kind in links.kind]

    def when(case: np.ndarray, hour: Floats | None) -> Columns:
        columns: Columns = {"load": [found.names[at] for at in case]} if len(found.names) > 1 else {}
        if hour is not None:
            load_hours = np.array([load.seconds for load in sizing.loads] + [0]) / HOUR
            columns["hour"] = plain(np.where(case == len(found.names) - 1, hour, load_hours[case]).round(2))
        return columns

    highest: Columns = {}
    if course is not None:
        most_head = np.maximum(course.most_head, found.head.max(0))
        highest[f"highest_pressure_{pressure.suffix}"] = plain((most_head - nodes.elevation) / pressure.size)
    velocity = in_case(found.velocity, fastest)
    headloss: Columns = {}
    if units_of_loss := [one.unit for one in (*sizing.limits, *sizing.general_limits) if one.gauge is Gauge.HEADLOSS]:
        headloss[f"headloss_{units_of_loss[0].suffix}"] = plain(pipe * in_case(found.headloss, fastest))

    chosen = sizing.chosen(design)
    diameter = links.diameter.copy()
    diameter[sizing.sized] = chosen.size
    action = np.full(diameter.size, Action.KEEP)
    action[sizing.sized] = chosen.action
    return {
        "pipes": {
            "pipe": list(links.ids),
            **({"action": [Action(one).word for one in action]} if sizing.reinforces else {}),
            f"diameter_{size.suffix}": plain(bore * diameter / size.size),
            "from": [nodes.ids[at] for at in links.start],
            "to": [nodes.ids[at] for at in links.end],
            f"length_{length.suffix}": plain(pipe * links.length / length.size),
            "cost": plain(sizing.costs(design)),
            f"flow_{units.flow.suffix}": plain(in_case(found.flow, fastest) / units.flow.size),
            f"velocity_{units.velocity.suffix}": plain(bore * velocity / units.velocity.size),
            **headloss,
            **when(fastest, course.hour_of_most if course else None),
            **({"type": types} if set(types) != {"pipe"} else {}),
            "sized": np.isin(np.arange(len(links.ids)), sizing.sized).tolist(),
        },
        "nodes": {
            "node": list(nodes.ids),
            f"elevation_{length.suffix}": plain(nodes.elevation / length.size),
            f"demand_{units.flow.suffix}": plain(in_case(found.demand, lowest) / units.flow.size),
            f"head_{length.suffix}": plain(head / length.size),
            f"pressure_{pressure.suffix}": plain((head - nodes.elevation) / pressure.size),
            **when(lowest, course.hour_of_least if course else None),
            **highest,
            "source": nodes.source.tolist(),
        },
    }


def in_case(values: Floats, case: np.ndarray) -> Floats:
    """From (cases, elements) values, each element's in its own case."""
    return values[case, np.arange(case.size)]
