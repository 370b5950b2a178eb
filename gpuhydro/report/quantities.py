"""The bill of quantities: what a design builds, by item and diameter."""

from typing import Any, NamedTuple

import numpy as np

from gpuhydro.core.assessment import Columns, plain
from gpuhydro.report.columns import key_for
from gpuhydro.report.wording import Json

_ITEMS = {"new": "New pipe", "replace": "Replacement", "duplicate": "Duplicate pipe", "line": "Lining"}
_STRUCTURES = {"manhole_cost": "Manholes", "drop_cost": "Drops", "pump_cost": "Lift stations"}


class _Item(NamedTuple):
    name: str
    diameter: float | None
    number: int | None
    length: float | None
    cost: float


def actions(pipes: Json) -> np.ndarray:
    """What is done to each link: "new", "replace", "duplicate", "line" or "keep"."""
    if "action" in pipes:
        return np.array(pipes["action"])
    count = len(pipes["pipe"])
    is_new = np.array(pipes.get("sized", [True] * count)) & (np.array(pipes.get("status", ["new"] * count)) == "new")
    return np.where(is_new, "new", "keep")


def bill(stored: Json) -> Columns | None:
    """None where a design lays no pipes. The last row is the total."""
    pipes = stored["tables"].get("pipes")
    if stored["kind"] is None or pipes is None:
        return None
    items = [*_pipework(pipes), *_structures(stored)]
    if energy := (stored["best"].get("operation") or {}).get("energy_cost"):
        items.append(_Item("Pumping, at its present worth", None, None, None, energy))
    if not items:
        return None
    total = sum(item.cost for item in items)
    items.append(_Item("Total", None, None, sum(item.length or 0 for item in items), total))
    names, diameters, numbers, lengths, costs = map(list, zip(*items, strict=True))
    return {
        "item": names,
        key_for(pipes, "diameter"): diameters,
        "number": numbers,
        key_for(pipes, "length"): [None if length is None else round(float(length), 1) for length in lengths],
        "cost": plain(np.round(costs, 2)),
        "percent_of_cost": plain(np.round(100 * np.array(costs) / (total or 1), 1)),
    }


def _numbers(pipes: Json, key: str) -> np.ndarray:
    return np.nan_to_num(np.array(pipes[key], float))


def _pipework(pipes: Json) -> list[_Item]:
    diameter = _numbers(pipes, key_for(pipes, "diameter"))
    length = _numbers(pipes, key_for(pipes, "length"))
    cost = _numbers(pipes, "pipe_cost" if "pipe_cost" in pipes else "cost")
    action = actions(pipes)
    items = []
    for word, name in _ITEMS.items():
        done = (action == word) & ((diameter > 0) | (cost != 0))
        for size in np.unique(diameter[done]).tolist():
            rows = done & (diameter == size)
            items.append(_Item(name, size, int(rows.sum()), float(length[rows].sum()), float(cost[rows].sum())))
    return items


def _structures(stored: Json) -> list[_Item]:
    """A sewer's. A pipe pays for the manhole that it leaves, and the first to reach an outfall for that one too."""
    pipes: dict[str, Any] = stored["tables"]["pipes"]
    items = []
    for key, name in _STRUCTURES.items():
        if key in pipes and (cost := _numbers(pipes, key)).any():
            number = _new_manholes(pipes) if key == "manhole_cost" else int(np.count_nonzero(cost))
            items.append(_Item(name, None, number, None, float(cost.sum())))
    return items


def _new_manholes(pipes: Json) -> int:
    is_new = actions(pipes) == "new"
    start, end = np.array(pipes["from"]), np.array(pipes["to"])
    outfalls = set(end) - set(start) - set(end[~is_new])
    return int(is_new.sum()) + len(outfalls)
