"""Assemble the page."""

import base64
import hashlib
from collections.abc import Callable
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from gpuhydro.problems.kinds import KINDS
from gpuhydro.report import front_words, wording
from gpuhydro.report.convergence import convergence
from gpuhydro.report.dosing import dosing_figures
from gpuhydro.report.figure import PageFigure, heading, styled
from gpuhydro.report.front import explorer
from gpuhydro.report.hydrants import hydrant_figures
from gpuhydro.report.long_section import long_sections
from gpuhydro.report.network_map import length_by_diameter, network_map
from gpuhydro.report.operation import operation_figures
from gpuhydro.report.wording import Json

_MAX_ROWS = 2000

_FIGURES: dict[str, Callable[[Json], list[PageFigure]]] = {
    "depth_map": lambda stored: [network_map(stored, "depth", "outfall", "Outfall")],
    "dosing": dosing_figures,
    "hydrants": hydrant_figures,
    "length_by_diameter": length_by_diameter,
    "long_sections": long_sections,
    "operation": operation_figures,
    "pressure_map": lambda stored: [network_map(stored, "pressure", "source", "Reservoir or tank")],
}


def render(stored: Json) -> str:
    """The report for the content of a `result.json`."""
    names = () if stored["kind"] is None else KINDS[stored["kind"]].figures  # a user's own problem has no kind
    with styled():
        figures = [figure for name in names for figure in _FIGURES[name](stored)] + convergence(stored)
        front = explorer(stored)
    seeds = {"seed": stored["seeds"], "cost": stored["costs"], "evaluations": stored["evaluations"]}
    tables = {name: _table(columns) for name, columns in stored["tables"].items()}
    if wording.searched(stored):
        tables["seeds"] = _table(seeds)
    content = {"stored": stored, "best": stored["best"], "figures": figures, "tables": tables, "most": _MAX_ROWS}
    return fill("report.html", **content, explorer=front, front_words=front_words, **(_script() if front else {}))


def _script() -> dict[str, str]:
    """With the digest by which the page's policy allows it, and no other."""
    script = files("gpuhydro.report").joinpath("front.js").read_text("utf-8")
    return {"script": script, "script_digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}


def fill(template: str, **content: Any) -> str:
    pages = Environment(loader=PackageLoader("gpuhydro.report", ""), autoescape=True, undefined=StrictUndefined)
    return pages.get_template(template).render(wording=wording, **content)


def _table(columns: dict[str, list[Any]]) -> dict[str, Any]:
    cells = [_cells(key, values[:_MAX_ROWS]) for key, values in columns.items()]
    return {
        "count": len(next(iter(columns.values()))),
        "headings": [heading(key) for key in columns],
        "text": [any(isinstance(value, str | bool) for value in values[:1]) for values in columns.values()],
        "rows": list(zip(*cells, strict=True)),
    }


def _cells(key: str, values: list[Any]) -> list[str]:
    """A column with one number of decimals: as few as show it exactly, or enough for five digits."""
    reals = [value for value in values if isinstance(value, float)]
    most = 2 if "cost" in key else 5
    while most > 0 and max(map(abs, reals), default=0) * 10**most >= (1e8 if "cost" in key else 1e5):
        most -= 1
    digits = next((at for at in range(most) if all(round(value, at) == value for value in reals)), most)

    def cell(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float):
            return f"{value:z,.{digits}f}"
        return "none" if value is None else str(value)

    return [cell(value) for value in values]
