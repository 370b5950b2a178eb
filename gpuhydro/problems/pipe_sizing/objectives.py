"""What a user may name as the objectives, and the table of a best known front."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuhydro.core.objectives import COST, TAKEN_NAMES
from gpuhydro.errors import InputError, listing, suggest
from gpuhydro.files.tables import Table
from gpuhydro.model.network import Bools, Floats
from gpuhydro.problems.pipe_sizing.evaluator import Objective
from gpuhydro.problems.pipe_sizing.model import Sizing
from gpuhydro.problems.pipe_sizing.resilience import INDICES

_UNNAMED = "objective"


def second_among(objectives: Any) -> str | Objective | None:
    """The index or the function that is traded against cost, if any. Text may list names between commas."""
    if isinstance(objectives, str):
        objectives = objectives.split(",")
    if not isinstance(objectives, list | tuple):
        raise InputError(f"The objectives must be a list, such as ['{COST}', '{INDICES[0]}'], not {objectives!r}.")
    named = [one.strip() if isinstance(one, str) else one for one in objectives]
    for one in named:
        if not callable(one) and one not in (COST, *INDICES):
            raise InputError(f"There is no objective {one!r}. {suggest(str(one), (COST, *INDICES))}")
    others = [one for one in named if one != COST]
    if len(named) - len(others) != 1 or len(others) > 1:
        given = listing([name_of(one) for one in named]) or "none"
        raise InputError(f"The objectives are {given}. Give {COST} and at most one other, such as {INDICES[0]}.")
    return others[0] if others else None


def name_of(objective: str | Objective) -> str:
    """A function goes by its own name, unless that is no name or is taken."""
    if isinstance(objective, str):
        return objective
    name = str(getattr(objective, "__name__", ""))
    return name if name.isidentifier() and name not in TAKEN_NAMES else _UNNAMED


def require_demand(sizing: Sizing, index: str) -> None:
    """An index is a share of the power that the demands take."""
    if not _ever_drawing(sizing).any():
        raise InputError(f"No junction draws water, so no design has any {index}. Give the network its demands.")


def notes(sizing: Sizing, index: str, known: Mapping[str, Floats]) -> list[str]:
    """What an index of resilience does not count, or has to assume."""
    found = []
    if known and index not in known:
        found.append(f"The table of best_known_front has no column '{index}', so it is not used.")
    if sizing.fires is not None:
        found.append("Every design on the front holds in the fires, but its resilience is that with no fire.")
    limits = (*sizing.limits, *(sizing.period.limits if sizing.period else ()))
    limited = [node for limit in limits if limit.is_least_head for node in limit.elements.tolist()]
    drawing = np.flatnonzero(_ever_drawing(sizing))
    if free := [sizing.network.nodes.ids[node] for node in np.setdiff1d(drawing, limited)]:
        found.append(
            f"No limit sets a least pressure at node {listing(free)}, so resilience counts from the ground there."
        )
    return found


def _ever_drawing(sizing: Sizing) -> Bools:
    """(nodes,) under some load that counts, or at some step of the period."""
    period = sizing.period
    drawing = [network.drawing for network in sizing.networks if period is None or sizing.limits]
    if period is not None:
        drawing.append(period.operation.drawing(sizing.network, period.seconds)[1])
    return np.asarray(np.any(drawing, axis=0))


def known_fronts(table: Table) -> Mapping[str, Floats]:
    """For each index that has a column, the (points, 2) costs and values."""
    indices = [index for index in INDICES if index in table.header]
    if not indices:
        fault = f"no column gives a second objective. Add one of: {listing(INDICES)}."
        raise table.file.error(fault, table.header_line)
    cost = table.numbers(COST, "not negative")
    return {index: np.column_stack([cost, table.numbers(index)]) for index in indices}
