"""Assemble a study's page, and its figures as files for papers."""

import math
import re
from collections.abc import Iterable
from typing import Any

from gpuhydro.report import wording
from gpuhydro.report.figure import PageFigure, exported, inline, styled
from gpuhydro.report.page import fill
from gpuhydro.studies import verdict
from gpuhydro.studies.pages.figures import Drawn, figures
from gpuhydro.studies.pages.ranks import critical_difference
from gpuhydro.studies.pages.sweeps import sweeps
from gpuhydro.studies.results import ProblemResults, Study

_MAX_PAIRS = 300


def render_study(study: Study) -> dict[str, bytes]:
    """The page and its figures, by their paths in the study's folder."""
    files: dict[str, bytes] = {}

    def plates(prefix: str, drawings: Iterable[Drawn]) -> list[PageFigure]:
        made = []
        for drawn in drawings:
            forms = exported(drawn.figure)
            files.update({f"figures/{prefix}{drawn.name}.{form}": content for form, content in forms.items()})
            made.append(PageFigure(drawn.heading, inline(forms["svg"].decode()), drawn.caption))
        return made

    sections = []
    stems = set()
    with styled():
        test = study.friedman
        ranks = plates("", [critical_difference(study.problems[0].runs, test)] if test else [])
        for number, results in enumerate(study.problems, 1):
            stem = re.sub(r"\W+", "-", results.problem.name.lower()).strip("-")[:50] or "problem"
            stem = f"{stem}-{number}" if stem in stems else stem
            stems.add(stem)
            drawn = plates(f"{stem}-", figures(results, study.manifest.evaluations))
            sections.append({**_section(results), "plates": drawn + plates(f"{stem}-", sweeps(results))})
    abouts = [about for runs in study.runs for about in runs.provenance]
    page = fill(
        "study.html",
        study=study,
        manifest=study.manifest,
        runs=sum(len(runs.seeds) for runs in study.runs),
        overall=verdict.overall(study),
        ranks=ranks,
        sections=sections,
        devices=sorted({about["device"] for about in abouts}),
        versions=sorted({", ".join(map(" ".join, about["versions"].items())) for about in abouts}),
    )
    return {**files, "report.html": page.encode(errors="replace")}


def _section(results: ProblemResults) -> dict[str, Any]:
    rows = []
    for at in results.order:
        row = results.summary[at]
        costs = [
            "" if row[key] is None else wording.money(row[key]) for key in ("best", "median", "mean", "worst", "std")
        ]
        needed = f"{row['expected_evaluations']:,.0f}" if row["expected_evaluations"] < math.inf else "never"
        feasible = f"{row['feasible_runs']:,} of {row['runs']:,}"
        rows.append([results.runs[at].title, feasible, *costs, verdict.success(row), needed])
    place = {at: place for place, at in enumerate(results.order)}
    pairs = []
    for pair in sorted(results.pairs, key=lambda pair: sorted((place[pair.first], place[pair.second])))[:_MAX_PAIRS]:
        ahead, behind = sorted((pair.first, pair.second), key=place.__getitem__)
        wins = 1 - pair.a12 if ahead == pair.first else pair.a12
        finding = {ahead: "The first is better", behind: "The second is better", None: "Not shown to differ"}[
            pair.better
        ]
        names = (results.runs[at].title for at in (ahead, behind))
        pairs.append([*names, verdict.percent(wins), verdict.chance(pair.p_holm), finding])
    lines = verdict.on_problem(results)
    return {"results": results, "verdict": lines, "target": verdict.target(results), "rows": rows, "pairs": pairs}
