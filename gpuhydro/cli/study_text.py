"""What the command for studies prints for people."""

import textwrap

from gpuhydro.cli.text import table
from gpuhydro.core.phrases import counted
from gpuhydro.report import wording
from gpuhydro.studies import front_verdict, time_verdict, verdict
from gpuhydro.studies.equal_time import EqualTimeResults
from gpuhydro.studies.estimate import Estimate
from gpuhydro.studies.fronts import FrontResults
from gpuhydro.studies.results import Study
from gpuhydro.studies.standings import ProblemResults

_MAX_VARIANTS = 12  # for each problem, to fit a screen. The report has them all
_WIDTH = 100  # of a paragraph


def estimate(size: Estimate) -> str:
    stored = f", of which {size.missing:,} are still to be made" if size.missing < size.runs else ""
    time = f"{wording.about(size.seconds)} on this machine"
    rows = [("Runs", f"{size.runs:,}{stored}"), ("Time", f"{time}, with {counted(size.workers, 'worker')}")]
    return table(rows, "<<")


def study(study: Study) -> str:
    blocks = []
    for number, results in enumerate(study.problems):
        blocks.append(_fronts(results) if isinstance(results, FrontResults) else _costs(results))
        if study.equal_time:
            blocks += _times(study.equal_time.problems[number])
    closing = [verdict.overall(study), time_verdict.overall(study), *time_verdict.caveats(study)]
    blocks += [textwrap.fill(sentence, _WIDTH) for sentence in closing if sentence]
    return "\n\n".join([*blocks, f"Wrote report.html, the tables and the figures in {study.folder}"])


def _costs(results: ProblemResults) -> str:
    rows = [("Variant", "Feasible", "Best", "Median", "Success (95% interval)", "Expected evaluations")]
    for at in results.order[:_MAX_VARIANTS]:
        row = results.summary[at]
        best, median = (wording.money(row[key]) if row["feasible_runs"] else "" for key in ("best", "median"))
        needed = verdict.expected_evaluations(row)
        rows.append((results.runs[at].title, verdict.feasible(row), best, median, verdict.success(row), needed))
    lines = [f"{results.problem.name}. {verdict.target(results)}.", table(rows, "<>>>>>"), *_left_off(results)]
    return "\n".join([*lines, textwrap.fill(" ".join(verdict.on_problem(results)), _WIDTH)])


def _fronts(results: FrontResults) -> str:
    standings = front_verdict.standings(results)[:_MAX_VARIANTS]
    headings = list(standings[0])
    rows = [list(row.values()) for row in standings]
    sentences = front_verdict.on_problem(results)
    if len(results.pool.points):
        sentences.append(front_verdict.pooled(results))
    opening = textwrap.fill(f"{results.problem.name}. {front_verdict.scale(results)}.", _WIDTH)
    columns = table([headings, *rows], "<".ljust(len(headings), ">"))
    return "\n".join([opening, columns, *_left_off(results), textwrap.fill(" ".join(sentences), _WIDTH)])


def _left_off(results: ProblemResults) -> list[str]:
    return [f"and {extra} more"] if (extra := len(results.runs) - _MAX_VARIANTS) > 0 else []


def _times(results: EqualTimeResults) -> list[str]:
    """A block on one problem's times, if it has searches to compare."""
    if not (sentences := time_verdict.on_problem(results)):
        return []
    rows = [("Variant", "Budget", "Seconds a run", "Expected seconds", "Feasible at equal time", "Median")]
    for at in results.order[:_MAX_VARIANTS]:
        row = results.summary[at]
        budget = f"{row['budget']:,}" if results.whole[at].searched else ""
        median = wording.money(row["median"]) if row["feasible_runs"] else ""
        seconds, expected = (time_verdict.number(row[key]) for key in ("whole_seconds", "expected_seconds"))
        rows.append((results.runs[at].title, budget, seconds, expected, verdict.feasible(row), median))
    return ["\n".join([table(rows, "<>>>>>"), textwrap.fill(" ".join(sentences), _WIDTH)])]
