"""The tables of a result, as the page and the workbook have them."""

from typing import Any, NamedTuple

from gpuhydro.core.assessment import Columns
from gpuhydro.report import quantities, wording
from gpuhydro.report.columns import as_text, heading
from gpuhydro.report.wording import Json

BILL = "bill of quantities"
FIRST_ROWS = 200
"""A page shows so many at first. Its script sorts and filters them all."""
_CHECK_KEYS = ("element_type", "element", "limit", "value", "bound", "unit", "load", "hour")
_ON_THE_MAP = {"pipe": "link", "node": "node", "hydrant": "node", "tank": "node", "pump": "link"}


class Table(NamedTuple):
    """In text, a column at a time."""

    name: str
    headings: list[str]
    is_text: list[bool]
    cells: list[list[str]]
    element: str | None
    """Whether the first column has the ids of links or of nodes."""

    @property
    def length(self) -> int:
        return len(self.cells[0])

    @property
    def first_rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column[:FIRST_ROWS] for column in self.cells), strict=True))


def every_table(stored: Json) -> dict[str, Columns]:
    """The bill, any broken limits, the design's own tables, and any front and seeds."""
    best = stored["best"]
    period = wording.beyond_problem(best)
    seeds = {"seed": stored["seeds"], "cost": stored["costs"], "evaluations": stored["evaluations"]}
    found = {
        BILL: quantities.bill(stored),
        "broken limits": _of_checks(best["violations"]),
        "limits broken over time": _of_checks(period["violations"]) if period else None,
        **stored["tables"],
        "front": _of_front(stored),
        "seeds": seeds if wording.searched(stored) else None,
    }
    return {name: columns for name, columns in found.items() if columns}


def as_shown(name: str, columns: Columns) -> Table:
    return Table(
        name=name,
        headings=[heading(key) for key in columns],
        is_text=[any(isinstance(value, str | bool) for value in values) for values in columns.values()],
        cells=[as_text(key, values) for key, values in columns.items()],
        element=_ON_THE_MAP.get(next(iter(columns))),
    )


def _of_checks(checks: list[Json]) -> Columns:
    columns: dict[str, list[Any]] = {key: [check.get(key) for check in checks] for key in _CHECK_KEYS}
    return {key: values for key, values in columns.items() if any(value not in (None, "") for value in values)}


def _of_front(stored: Json) -> Columns:
    if not (front := stored.get("front")):
        return {}
    return {"point": list(range(len(front))), **{key: [point[key] for point in front] for key in stored["objectives"]}}
