"""Assemble the page."""

from collections.abc import Callable
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from gpuhydro.problems.kinds import KINDS
from gpuhydro.report import front_words, summary, tables, wording
from gpuhydro.report.assumptions import assumptions
from gpuhydro.report.figure import PageFigure, styled
from gpuhydro.report.figures.convergence import convergence
from gpuhydro.report.figures.dosing import dosing_figures
from gpuhydro.report.figures.hydrants import hydrant_figures
from gpuhydro.report.figures.long_section import long_sections
from gpuhydro.report.figures.operation import operation_figures
from gpuhydro.report.maps import layers
from gpuhydro.report.maps.front import front
from gpuhydro.report.maps.plan import plan
from gpuhydro.report.maps.section import section
from gpuhydro.report.scripts import packed, scripts
from gpuhydro.report.unit_system import in_one_system, is_metric
from gpuhydro.report.wording import Json

_FIGURES: dict[str, Callable[[Json], list[PageFigure]]] = {
    "dosing": dosing_figures,
    "hydrants": hydrant_figures,
    "long_sections": long_sections,
    "operation": operation_figures,
}


def render(as_stored: Json) -> str:
    """The report for the content of a `result.json`."""
    stored = in_one_system(as_stored)
    has_network = stored["kind"] is not None  # a user's own problem has no kind
    with styled():
        names = KINDS[stored["kind"]].figures if has_network else ()
        figures = [figure for name in names for figure in _FIGURES[name](stored)]
        search_figures = convergence(stored)
    shown = {name: tables.as_shown(name, columns) for name, columns in tables.every_table(stored).items()}
    bill = shown.pop(tables.BILL, None)
    network = _network(stored, shown) if has_network else None
    points = front(stored)
    data = {"network": network, "front": points, "tables": [table._asdict() for table in shown.values()]}
    return fill(
        "report.html",
        stored=stored,
        verdict=summary.verdict(stored),
        assumptions=assumptions(stored),
        changes=summary.changes(stored),
        tightest=summary.tightest(stored),
        unit_system=None if stored is as_stored else "metric" if is_metric(stored) else "US",
        network=network,
        front=points,
        samples=front_words.samples(stored) if points else [],
        figures=figures,
        search_figures=search_figures,
        bill=bill,
        tables=list(shown.values()),
        first_rows=tables.FIRST_ROWS,
        data=packed(data),
        scripts=scripts(with_bokeh=has_network or points is not None),
    )


def _network(stored: Json, shown: dict[str, tables.Table]) -> dict[str, Any]:
    link_layers, first = layers.link_layers(stored)
    links = shown.get("pipes") or tables.as_shown("links", stored["drawing"]["links"])
    return {
        "plan": plan(stored),
        "moments": layers.moments(stored),
        "layers": {
            "link": [layer.as_json() for layer in link_layers],
            "node": [layer.as_json() for layer in layers.node_layers(stored)],
        },
        "first_link_layer": first,
        "has_as_given": "as_given" in stored["drawing"],
        "details": {"node": shown["nodes"]._asdict(), "link": links._asdict()},
        "section": section(stored),
    }


def fill(template: str, **content: Any) -> str:
    pages = Environment(loader=PackageLoader("gpuhydro.report"), autoescape=True, undefined=StrictUndefined)
    return pages.get_template(template).render(wording=wording, **content)
