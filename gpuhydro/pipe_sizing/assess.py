"""Judge one solved design, beside EPANET's solution of the file that the user will get."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.core.assessment import Assessment, Check, Columns, Comparison, judge, plain
from gpuhydro.files.engine import open_engine
from gpuhydro.model.network import Floats, Kind
from gpuhydro.pipe_sizing.designs import designed
from gpuhydro.pipe_sizing.extended import extended_period
from gpuhydro.pipe_sizing.model import Sizing


class Hydraulics(NamedTuple):
    """(loads, nodes) heads, and (loads, links) flows and speeds, in SI."""

    head: Floats
    flow: Floats
    velocity: Floats


def epanet_solution(sizing: Sizing, design: np.ndarray) -> Hydraulics | None:
    """EPANET's tightly converged solution, or None if it finds none."""
    file, units, rows = designed(sizing, design), sizing.network.units, []
    for load in sizing.loads:
        with open_engine(file, load) as engine:
            if not engine.converge():
                return None
            rows.append((engine.nodes(EN.EN_HEAD), engine.links(EN.EN_FLOW), engine.links(EN.EN_VELOCITY)))
    head, flow, velocity = map(np.array, zip(*rows, strict=True))
    found = Hydraulics(head * units.length.size, flow * units.flow.size, velocity * units.velocity.size)
    return found if all(np.isfinite(values).all() for values in found) else None


def compare(sizing: Sizing, design: np.ndarray, solutions: list[Hydraulics]) -> list[Comparison]:
    """Each limit against whichever of the solutions is worse at each element."""
    laid, comparisons = sizing.diameters(design) > 0, []
    for limit in sizing.limits:
        at_nodes, network = limit.on == "node", sizing.networks[limit.load]
        values = np.array([(one.head if at_nodes else one.velocity)[limit.load, limit.elements] for one in solutions])
        found = limit.against(network, limit.sense * (limit.sense * values).max(0), laid & ~network.links.closed)
        comparisons.append(replace(found, load=sizing.loads[limit.load].name))
    return comparisons


def assess(sizing: Sizing, design: np.ndarray, cost: float, ours: Hydraulics | None) -> Assessment:
    """A design is feasible only if both our solution and EPANET's meet every limit."""
    tables, drawing = _tables(sizing, design, ours), _drawing(sizing)
    if ours is None:
        return Assessment(cost, np.inf, _why_unsolved(sizing, design), tables=tables, drawing=drawing)
    theirs = epanet_solution(sizing, design)
    violation, broken, tightest = judge(compare(sizing, design, [ours] if theirs is None else [ours, theirs]))
    if theirs is None and not broken:
        violation, broken = np.inf, [Check("EPANET", "not_converged", None, None, "", "solver")]
    confirmed = None if broken else "EPANET"
    return Assessment(
        cost, violation, broken, tightest, confirmed, tables, drawing, [], extended_period(sizing, design)
    )


def _why_unsolved(sizing: Sizing, design: np.ndarray) -> list[Check]:
    absent = sizing.diameters(design) == 0
    for load, network in zip(sizing.loads, sizing.networks, strict=True):
        cut = network.cut_off(absent | network.links.closed, directed=True) & (network.nodes.demand > 0)
        cut |= network.cut_off(absent | network.links.closed) & (network.nodes.demand < 0)
        if names := [network.nodes.ids[at] for at in np.flatnonzero(cut)]:
            return [Check(name, "cut_off", None, None, "", "node", load=load.name) for name in names]
    return [Check("gpuhydro", "not_converged", None, None, "", "solver")]


def _tables(sizing: Sizing, design: np.ndarray, solution: Hydraulics | None) -> dict[str, Columns]:
    """Each node is shown under the load that leaves it the least pressure, and each link under its greatest flow."""
    nodes, links, units = sizing.network.nodes, sizing.network.links, sizing.network.units
    blank = np.full((1, len(links.ids)), np.nan)
    head, flow, velocity = solution or (nodes.head[None], blank, blank)
    lowest, fastest = head.argmin(0), np.abs(flow).argmax(0)
    head, demand = (_under(rows, lowest) for rows in (head, np.array([one.nodes.demand for one in sizing.networks])))
    length, size = units.length, sizing.catalogue.unit
    pressure = next((limit.unit for limit in sizing.limits if "pressure" in limit.key), length)
    pipe, bore = np.where(links.kind == Kind.PIPE, 1, np.nan), np.where(links.kind == Kind.PUMP, np.nan, 1)
    types = [{Kind.PIPE: "pipe", Kind.PUMP: "pump"}.get(kind, "valve") for kind in links.kind]

    def named(loads: np.ndarray) -> Columns:
        return {"load": [sizing.loads[at].name for at in loads]} if len(sizing.loads) > 1 else {}

    return {
        "pipes": {
            "pipe": list(links.ids),
            f"diameter_{size.suffix}": plain(bore * sizing.diameters(design) / size.size),
            "from": [nodes.ids[at] for at in links.start],
            "to": [nodes.ids[at] for at in links.end],
            f"length_{length.suffix}": plain(pipe * links.length / length.size),
            "cost": plain(sizing.costs(design)),
            f"flow_{units.flow.suffix}": plain(_under(flow, fastest) / units.flow.size),
            f"velocity_{units.velocity.suffix}": plain(bore * _under(velocity, fastest) / units.velocity.size),
            **named(fastest),
            **({"type": types} if set(types) != {"pipe"} else {}),
            "sized": np.isin(np.arange(len(links.ids)), sizing.sized).tolist(),
        },
        "nodes": {
            "node": list(nodes.ids),
            f"elevation_{length.suffix}": plain(nodes.elevation / length.size),
            f"demand_{units.flow.suffix}": plain(demand / units.flow.size),
            f"head_{length.suffix}": plain(head / length.size),
            f"pressure_{pressure.suffix}": plain((head - nodes.elevation) / pressure.size),
            **named(lowest),
            "source": nodes.source.tolist(),
        },
    }


def _under(values: Floats, loads: np.ndarray) -> Floats:
    return values[loads, np.arange(loads.size)]


def _drawing(sizing: Sizing) -> dict[str, object]:
    nodes, pipes = sizing.network.nodes, sizing.network.links
    return {
        "x": plain(nodes.position[:, 0]),
        "y": plain(nodes.position[:, 1]),
        "bends": [points[np.isfinite(points).all(1)].tolist() for points in pipes.bends],
    }
