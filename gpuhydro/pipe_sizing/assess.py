"""Judge one solved design, beside EPANET's solution of the file that the user will get."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.core.assessment import Assessment, Check, Columns, Comparison, judge, plain
from gpuhydro.files.engine import open_engine
from gpuhydro.model.network import Floats
from gpuhydro.pipe_sizing.designs import applied
from gpuhydro.pipe_sizing.model import Sizing


class Hydraulics(NamedTuple):
    """Heads by node, and flows and speeds by pipe, in SI."""

    head: Floats
    flow: Floats
    velocity: Floats


def epanet_solution(sizing: Sizing, design: np.ndarray) -> Hydraulics | None:
    """EPANET's tightly converged solution, or None if it finds none."""
    file, units = sizing.network_file, sizing.network.units
    with open_engine(replace(file, text=applied(sizing, design).decode(file.encoding))) as engine:
        if not engine.converge():
            return None
        found = Hydraulics(
            engine.nodes(EN.EN_HEAD) * units.length.size,
            engine.links(EN.EN_FLOW) * units.flow.size,
            engine.links(EN.EN_VELOCITY) * units.velocity.size,
        )
    return found if all(np.isfinite(values).all() for values in found) else None


def compare(sizing: Sizing, design: np.ndarray, solutions: list[Hydraulics]) -> list[Comparison]:
    """Each limit against whichever of the solutions is worse at each element."""
    network = sizing.network
    exists = (sizing.diameters(design) > 0) & ~network.pipes.closed
    comparisons = []
    for limit in sizing.limits:
        at_nodes = limit.on == "node"
        values = np.array([one.head if at_nodes else one.velocity for one in solutions])[:, limit.elements]
        value = limit.sense * (limit.sense * values).max(0) - limit.datum
        excess = limit.sense * (value - limit.bound)
        ids = network.nodes.ids if at_nodes else network.pipes.ids
        comparisons.append(
            Comparison(
                limit=limit.key,
                element_type=limit.on,
                elements=[ids[at] for at in limit.elements],
                unit=limit.unit.label,
                value=value / limit.unit.size,
                bound=limit.bound / limit.unit.size,
                excess=excess if at_nodes else np.where(exists[limit.elements], excess, -np.inf),
            )
        )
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
    return Assessment(cost, violation, broken, tightest, None if broken else "EPANET", tables, drawing)


def _why_unsolved(sizing: Sizing, design: np.ndarray) -> list[Check]:
    network = sizing.network
    shut = (sizing.diameters(design) == 0) | network.pipes.closed
    # If that strands nothing, an empty tank may be all that some nodes have.
    for out in (shut, shut | (network.pipes.one_way != 0)):
        if (cut := np.flatnonzero(network.cut_off(out) & (network.nodes.demand != 0))).size:
            return [Check(network.nodes.ids[at], "cut_off", None, None, "", "node") for at in cut]
    return [Check("gpuhydro", "not_converged", None, None, "", "solver")]


def _tables(sizing: Sizing, design: np.ndarray, solution: Hydraulics | None) -> dict[str, Columns]:
    nodes, pipes, units = sizing.network.nodes, sizing.network.pipes, sizing.network.units
    blank = np.full(len(pipes.ids), np.nan)
    head, flow, velocity = solution or (nodes.head, blank, blank)
    length, size = units.length, sizing.catalogue.unit
    pressure = next((limit.unit for limit in sizing.limits if "pressure" in limit.key), length)
    return {
        "pipes": {
            "pipe": list(pipes.ids),
            f"diameter_{size.suffix}": plain(sizing.diameters(design) / size.size),
            "from": [nodes.ids[at] for at in pipes.start],
            "to": [nodes.ids[at] for at in pipes.end],
            f"length_{length.suffix}": plain(pipes.length / length.size),
            "cost": plain(sizing.costs(design)),
            f"flow_{units.flow.suffix}": plain(flow / units.flow.size),
            f"velocity_{units.velocity.suffix}": plain(velocity / units.velocity.size),
            "sized": np.isin(np.arange(len(pipes.ids)), sizing.sized).tolist(),
        },
        "nodes": {
            "node": list(nodes.ids),
            f"elevation_{length.suffix}": plain(nodes.elevation / length.size),
            f"demand_{units.flow.suffix}": plain(nodes.demand / units.flow.size),
            f"head_{length.suffix}": plain(head / length.size),
            f"pressure_{pressure.suffix}": plain((head - nodes.elevation) / pressure.size),
            "source": nodes.source.tolist(),
        },
    }


def _drawing(sizing: Sizing) -> dict[str, object]:
    nodes, pipes = sizing.network.nodes, sizing.network.pipes
    return {
        "x": plain(nodes.position[:, 0]),
        "y": plain(nodes.position[:, 1]),
        "bends": [points[np.isfinite(points).all(1)].tolist() for points in pipes.bends],
    }
