"""Assemble a study's page, and its figures as files for papers."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from gpuhydro.report import wording
from gpuhydro.report.figure import PageFigure, exported, inline, styled
from gpuhydro.report.page import fill
from gpuhydro.studies import front_verdict, names, time_verdict, verdict
from gpuhydro.studies.equal_time import SLACK, EqualTimeResults
from gpuhydro.studies.fronts import FrontResults
from gpuhydro.studies.pages.figures import Drawn, figures
from gpuhydro.studies.pages.front_figures import front_figures
from gpuhydro.studies.pages.front_sweeps import front_sweeps
from gpuhydro.studies.pages.ranks import critical_difference
from gpuhydro.studies.pages.sweeps import sweeps
from gpuhydro.studies.results import Study
from gpuhydro.studies.standings import ProblemResults

_MAX_PAIRS = 300
_COST_COLUMNS = ("best", "median", "mean", "worst", "std")


def render_study(study: Study) -> dict[str, bytes]:
    """The page and its figures, by their paths in the study's folder."""
    files: dict[str, bytes] = {}

    def page_figures(prefix: str, drawings: Iterable[Drawn]) -> list[PageFigure]:
        made = []
        for drawn in drawings:
            forms = exported(drawn.figure)
            files.update({f"figures/{prefix}{drawn.name}.{form}": content for form, content in forms.items()})
            made.append(PageFigure(drawn.heading, inline(forms["svg"].decode()), drawn.caption))
        return made

    sections = []
    stems = names.stems(study.manifest)
    with styled():
        ranks = page_figures("", _rank_diagrams(study))
        for at, results in enumerate(study.problems):
            stem = stems[results.problem.name]
            if isinstance(results, FrontResults):
                section = _front_section(results, stem)
                drawings = chain(front_figures(results), front_sweeps(results))
            else:
                timed = study.equal_time.problems[at] if study.equal_time else None
                section = _section(results, timed)
                drawings = chain(figures(results, timed), sweeps(results))
            sections.append({**section, "figures": page_figures(f"{stem}-", drawings)})
    abouts = [about for runs in study.runs for about in runs.provenance]
    page = fill(
        "study.html",
        study=study,
        manifest=study.manifest,
        runs=sum(len(runs.seeds) for runs in study.runs),
        overall=verdict.overall(study),
        overall_in_time=time_verdict.overall(study),
        caveats=time_verdict.caveats(study),
        seconds=time_verdict.number,
        slack=SLACK,
        hardware=sorted({about["hardware"] for about in abouts if about.get("hardware")}),
        ranks=ranks,
        sections=sections,
        devices=sorted({about["device"] for about in abouts}),
        versions=sorted({", ".join(map(" ".join, about["versions"].items())) for about in abouts}),
    )
    return {**files, names.PAGE: page.encode(errors="replace")}


def _rank_diagrams(study: Study) -> Iterator[Drawn]:
    if study.friedman is None:
        return
    variants = study.problems[0].runs
    yield critical_difference(variants, study.friedman)
    if (timed := study.equal_time) and timed.any_cut and timed.friedman:
        drawn = critical_difference(variants, timed.friedman)
        yield drawn._replace(name="equal-time-ranks", heading=f"{drawn.heading}, at equal time")


def _section(results: ProblemResults, timed: EqualTimeResults | None) -> dict[str, Any]:
    section = {
        "results": results,
        "verdict": verdict.on_problem(results),
        "target": verdict.target(results),
        "rows": _rows(results),
        "pairs": _pairs(results),
        "time": None,
    }
    if timed and timed.seconds:
        cut = any(timed.cut)
        section["time"] = {
            "results": timed,
            "verdict": time_verdict.on_problem(timed),
            "paces": _paces(timed),
            "rows": [row[:-1] for row in _rows(timed)] if cut else [],  # expected evaluations are beside the point
            "pairs": _pairs(timed) if cut else [],
        }
    return section


def _front_section(results: FrontResults, stem: str) -> dict[str, Any]:
    rows = front_verdict.standings(results)
    return {
        "results": results,
        "verdict": front_verdict.on_problem(results),
        "scale": front_verdict.scale(results),
        "headings": list(rows[0]),
        "rows": [row.values() for row in rows],
        "pooled": front_verdict.pooled(results) if len(results.pool.points) else None,
        "paces": [time_verdict.pace(results.runs[at]) for at in results.order],
        "file": names.front_table(stem),
        "pairs": _pairs(results),
        "time": None,
    }


def _paces(timed: EqualTimeResults) -> list[list[str]]:
    return [
        [*time_verdict.pace(timed.whole[at]), time_verdict.number(timed.summary[at]["expected_seconds"])]
        for at in timed.order
        if timed.whole[at].searched
    ]


def _rows(results: ProblemResults) -> list[list[str]]:
    rows = []
    for at in results.order:
        row = results.summary[at]
        title = results.runs[at].title
        costs = ["" if row[key] is None else wording.money(row[key]) for key in _COST_COLUMNS]
        rows.append([title, verdict.feasible(row), *costs, verdict.success(row), verdict.expected_evaluations(row)])
    return rows


def _pairs(results: ProblemResults) -> list[list[str]]:
    """The pairs in order of rank, each with the variant that is ahead first."""
    place = {at: place for place, at in enumerate(results.order)}
    by_rank = sorted(results.pairs, key=lambda pair: sorted((place[pair.first], place[pair.second])))
    rows = []
    for pair in by_rank[:_MAX_PAIRS]:
        ahead, behind = sorted((pair.first, pair.second), key=place.__getitem__)
        wins = 1 - pair.a12 if ahead == pair.first else pair.a12
        findings = {ahead: "The first is better", behind: "The second is better", None: "Not shown to differ"}
        titles = (results.runs[at].title for at in (ahead, behind))
        rows.append([*titles, verdict.percent(wins), verdict.p_value(pair.p_holm), findings[pair.better]])
    return rows
