"""Judge one solved design, beside EPANET's solution of the file that the user will get."""

from dataclasses import replace

import numpy as np

from gpuhydro.core.assessment import Assessment, Check, Columns, Comparison, judge, plain
from gpuhydro.model.network import Floats, Kind
from gpuhydro.problems.pipe_sizing.confirmation import Confirmation, Hydraulics, confirm
from gpuhydro.problems.pipe_sizing.extended import extended_period
from gpuhydro.problems.pipe_sizing.model import Sizing

_DISAGREEMENT = 0.1  # m of head, and a hundredth of the head lost: ten times what the two solvers are tested to


def compare(sizing: Sizing, design: np.ndarray, solutions: list[Hydraulics]) -> list[Comparison]:
    """Each limit against whichever of the solutions is worse at each element."""
    laid = sizing.diameters(design) > 0
    comparisons = []
    for limit in sizing.limits:
        at_nodes = limit.on == "node"
        network = sizing.networks[limit.load]
        values = np.array([(one.head if at_nodes else one.velocity)[limit.load, limit.elements] for one in solutions])
        found = limit.against(network, limit.sense * (limit.sense * values).max(0), laid & ~network.links.closed)
        comparisons.append(replace(found, load=sizing.loads[limit.load].name))
    return comparisons


def violation_in_epanet(sizing: Sizing, design: np.ndarray) -> float:
    solution = confirm(sizing, design).solution
    return np.inf if solution is None else judge(compare(sizing, design, [solution]))[0]


def assess(sizing: Sizing, design: np.ndarray, cost: float, ours: Hydraulics | None) -> Assessment:
    """A design is feasible only if both our solution and EPANET's meet every limit."""
    tables = _tables(sizing, design, ours)
    drawing = _drawing(sizing)
    epanet = confirm(sizing, design)
    if ours is None:
        return Assessment(cost, np.inf, _why_unsolved(sizing, design, epanet), tables=tables, drawing=drawing)
    solutions = [ours] if epanet.solution is None else [ours, epanet.solution]
    violation, broken, tightest = judge(compare(sizing, design, solutions))
    if epanet.faults and not broken:
        violation = np.inf
        broken = epanet.faults
    return Assessment(
        cost=cost,
        violation=violation,
        violations=broken,
        tightest=tightest,
        confirmed_by=None if broken else "EPANET",
        tables=tables,
        drawing=drawing,
        warnings=epanet.warnings + _disagreement(sizing, ours, epanet),
        extended_period=extended_period(sizing, design),
        on_mended_copy=epanet.on_mended_copy,
    )


def _disagreement(sizing: Sizing, ours: Hydraulics, epanet: Confirmation) -> list[str]:
    """A sentence, if EPANET's heads are not those of our tables."""
    if epanet.solution is None:
        return []
    gap = np.where(epanet.isolated, 0, np.abs(ours.head - epanet.solution.head))
    lost = ours.head.max(1, keepdims=True) - ours.head
    if not (gap > np.maximum(_DISAGREEMENT, 0.01 * lost)).any():
        return []
    node = sizing.network.nodes.ids[gap.max(0).argmax()]
    length = sizing.network.units.length
    return [
        f"EPANET's head at node {node} differs from the one in these tables by {gap.max() / length.size:.3g} "
        f"{length.label}. Each limit is judged by the worse of the two."
    ]


def _why_unsolved(sizing: Sizing, design: np.ndarray, epanet: Confirmation) -> list[Check]:
    absent = sizing.diameters(design) == 0
    for load, network in zip(sizing.loads, sizing.networks, strict=True):
        cut = network.cut_off(absent | network.links.closed, directed=True) & (network.nodes.demand > 0)
        cut |= network.cut_off(absent | network.links.closed) & (network.nodes.demand < 0)
        if names := [network.nodes.ids[at] for at in np.flatnonzero(cut)]:
            return [Check(name, "cut_off", None, None, "", "node", load=load.name) for name in names]
    return epanet.faults or [Check("gpuhydro", "not_converged", None, None, "", "solver")]


def _tables(sizing: Sizing, design: np.ndarray, solution: Hydraulics | None) -> dict[str, Columns]:
    """Each node is shown under the load that leaves it the least pressure, and each link under its greatest flow."""
    nodes = sizing.network.nodes
    links = sizing.network.links
    units = sizing.network.units
    blank = np.full((1, len(links.ids)), np.nan)
    head, flow, velocity = solution or (nodes.head[None], blank, blank)
    lowest = head.argmin(0)
    fastest = np.abs(flow).argmax(0)
    head, demand = (_under(rows, lowest) for rows in (head, np.array([one.nodes.demand for one in sizing.networks])))
    length = units.length
    size = sizing.catalogue.unit
    pressure = next((limit.unit for limit in sizing.limits if "pressure" in limit.key), length)
    pipe = np.where(links.kind == Kind.PIPE, 1, np.nan)
    bore = np.where(links.kind == Kind.PUMP, np.nan, 1)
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
    nodes = sizing.network.nodes
    pipes = sizing.network.links
    return {
        "x": plain(nodes.position[:, 0]),
        "y": plain(nodes.position[:, 1]),
        "bends": [points[np.isfinite(points).all(1)].tolist() for points in pipes.bends],
    }
