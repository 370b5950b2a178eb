"""What a study shows, in words."""

import math

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.report.wording import Json, counted, money
from gpuhydro.studies.standings import ProblemResults, Standings
from gpuhydro.studies.statistics import LEVEL, significant

MAX_NAMES = 3
"""Of variants, that a sentence lists."""


def percent(share: float) -> str:
    """With enough digits that only none is 0% and only all is 100%."""
    digits = max(1, math.ceil(-math.log10(100 * min(share, 1 - share)) - 1e-6)) if 0 < share < 1 else 0
    return f"{100 * share:.{digits}f}%"


def feasible(row: Json) -> str:
    return f"{row['feasible_runs']:,} of {row['runs']:,}"


def expected_evaluations(row: Json) -> str:
    needed = row["expected_evaluations"]
    return f"{needed:,.0f}" if needed < math.inf else "never"


def success(row: Json) -> str:
    return f"{percent(row['success_rate'])} ({100 * row['success_low']:.1f} to {100 * row['success_high']:.1f})"


def p_value(p: float) -> str:
    if significant(p) and round(p, 3) >= LEVEL:
        return f"p < {LEVEL}"
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def target(results: ProblemResults) -> str:
    if math.isnan(results.target.cost):
        return "There is no target"
    cost = f"{money(results.target.cost)} {results.problem.cost_unit}".strip()
    return f"The target is {cost}, {results.target.source}"


def on_problem(results: ProblemResults) -> list[str]:
    """Sentences, the main one first."""
    if not results.any_feasible:
        return ["No run found a feasible design."]
    lines = [lead(results)] if len(results.runs) > 1 else []
    leader = results.runs[results.order[0]]
    row = results.summary[results.order[0]]
    subject = "It" if lines else leader.title
    if row["success_rate"]:
        lines.append(f"{subject} reaches the target in {success(row)} of {counted(row['runs'], 'run')}.")
    else:
        lines.append(f"{subject} never reaches the target; its best cost is {money(row['best'])}.")
    if failed := row["runs"] - row["feasible_runs"]:
        lines.append(f"In {counted(failed, 'run')} it found nothing feasible.")
    needed = [row["expected_evaluations"] for row in results.summary]
    if 0 < min(needed) < math.inf and len(needed) > 1:
        fastest = "it" if min(needed) == row["expected_evaluations"] else results.runs[np.argmin(needed)].title
        lines.append(f"With restarts, {fastest} is expected there soonest, after {min(needed):,.0f} evaluations.")
    best = min(row["best"] for row in results.summary if row["feasible_runs"])
    clearly_below = 2 * results.target.cost - results.target.threshold  # as far below as a success may be above
    if best < clearly_below and money(best) != money(results.target.cost):
        lines.append(f"The best run, at {money(best)}, is below the target.")
    return lines


def lead(results: ProblemResults, beats: str = "it ends cheaper than", wins: str = "is the cheaper") -> str:
    """Which of two variants or more is best, and how sure that is. `beats` is said of a variant, `wins` of a run."""
    first, *others = results.order
    against = {pair.second: pair for pair in results.pairs if pair.first == first}
    against |= {pair.first: pair for pair in results.pairs if pair.second == first}
    name = results.runs[first].title
    if rivals := [results.runs[other].title for other in others if against[other].better != first]:
        return f"{name} ranks first, but these runs do not show that {beats} {listing(rivals, MAX_NAMES, '; ')}."
    pair = against[others[0]]
    return (
        f"{name} is best. Against the next, {results.runs[others[0]].title}, its run {wins} "
        f"{percent(max(pair.a12, 1 - pair.a12))} of the time, with ties as half ({p_value(pair.p_holm)})."
    )


def overall(study: Standings) -> str | None:
    """Over all the problems, where there are enough."""
    if (test := study.friedman) is None:
        return None
    names = [runs.title for runs in study.problems[0].runs]
    problems = len(study.problems)
    first, *others = np.argsort(test.ranks, kind="stable").tolist()
    verb = "shares" if test.ranks[others[0]] == test.ranks[first] else "has"
    opening = f"Over {problems} problems, {names[first]} {verb} the best mean rank, {test.ranks[first]:.2f}"
    if not test.differ:
        return f"{opening}, but the differences could be chance ({p_value(test.p)})."
    behind = [names[at] for at in others if test.ranks[at] - test.ranks[first] > test.critical_difference]
    opening += f", and the variants differ ({p_value(test.p)})."
    return f"{opening} It is clearly ahead of {listing(behind, MAX_NAMES, '; ') if behind else 'no single one'}."
