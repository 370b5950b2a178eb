"""What a study's times show, in words."""

import math

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.report.wording import counted
from gpuhydro.studies import verdict
from gpuhydro.studies.equal_time import SLACK, EqualTimeResults, untimed
from gpuhydro.studies.results import Study
from gpuhydro.studies.runs import Runs

_DIGITS = 3  # significant ones: a timing is worth no more
_MICROSECONDS = 1e6


def number(value: float | None) -> str:
    """A time without its unit, and never with an exponent. Blank if it is not known."""
    if value is None:
        return ""
    if value == math.inf:
        return "never"
    rounded = float(f"{value:.{_DIGITS}g}")
    return f"{rounded:,.10f}".rstrip("0").rstrip(".")


def pace(runs: Runs) -> list[str]:
    """The cells for a search: its title, its budget, and the median seconds a run and microseconds an evaluation."""
    per_run = float(np.median(runs.seconds))
    per_evaluation = _MICROSECONDS * float(np.median(runs.seconds / runs.evaluations))
    return [runs.title, f"{runs.job.budget:,}", number(per_run), number(per_evaluation)]


def on_problem(results: EqualTimeResults) -> list[str]:
    """Sentences to follow those on the whole runs."""
    searches = sum(runs.searched for runs in results.whole)
    ever_feasible = any(np.isfinite(runs.costs).any() for runs in results.whole)
    if searches < 2 or not ever_feasible:
        return []
    time = f"{number(results.seconds)} s a run"
    if not any(results.cut):
        lines = [f"No search took much over {time}, so this is the result at equal time."]
    elif results.any_feasible:
        lines = [f"At equal time, {time}, {verdict.lead(results)}"]
    else:
        lines = [f"At equal time, {time}, no run has found a feasible design."]
    needed = results.expected_efforts
    if 0 < min(needed) < math.inf:
        fastest = results.runs[np.argmin(needed)].title
        lines.append(f"By the clock, {fastest} is expected at the target soonest, after {number(min(needed))} s.")
    return lines


def overall(study: Study) -> str | None:
    """Over all the problems, where equal time makes a difference."""
    if study.equal_time is None or not study.equal_time.any_cut:
        return None
    sentence = verdict.overall(study.equal_time)
    return sentence and f"At equal time: {sentence}"


def caveats(study: Study) -> list[str]:
    """What makes the times less than comparable."""
    notes = []
    hardware = sorted({name for runs in study.runs for name in runs.hardware if name})
    if hardware and (count := untimed(study.problems)):
        notes.append(
            f"There is no comparison at equal time, as the time of {counted(count, 'run')} was not stored. "
            "Run the study in a new folder for one."
        )
    if len(hardware) > 1:
        notes.append(
            f"The runs were timed on different hardware ({'; '.join(hardware)}), so their seconds may not compare. "
            "times.csv names each run's."
        )
    if missed := _missed_budgets(study):
        notes.append(
            f"Some runs were over {SLACK:.0%} off the {number(study.manifest.seconds)} s asked for: "
            f"{listing(missed, verdict.MAX_NAMES, '; ')}. Their pace was not that of their trials, or they ended early."
        )
    return notes


def _missed_budgets(study: Study) -> list[str]:
    if (asked := study.manifest.seconds) is None:
        return []
    medians = [(runs, float(np.median(runs.seconds))) for runs in study.runs if runs.searched]
    return [
        f"{runs.title} on {runs.problem} took {number(median)} s"
        for runs, median in medians
        if abs(median - asked) > SLACK * asked
    ]
