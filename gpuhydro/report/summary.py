"""The head of a report: its one verdict, what the design changes, and its tightest limits."""

from typing import Literal, NamedTuple

import numpy as np

from gpuhydro.core.phrases import counted
from gpuhydro.model.units import SAME_SIZE
from gpuhydro.report import front_words, wording
from gpuhydro.report.advice import advice
from gpuhydro.report.assumptions import assumptions
from gpuhydro.report.columns import find_key, key_for, split_key
from gpuhydro.report.quantities import actions
from gpuhydro.report.wording import Json

_MOST_TIGHTEST = 5
_FEWEST_TIGHTEST = 3
_MOST_BOOSTERS = 5


class Verdict(NamedTuple):
    standing: Literal["holds", "qualified", "fails"]
    """It holds only if nothing failed, and nothing is to be looked into."""
    headline: str
    cost: str
    sentences: list[str]
    lists: dict[str, list[str]]
    """By their headings."""


def verdict(stored: Json) -> Verdict:
    best = stored["best"]
    period = wording.beyond_problem(best)
    over_time = wording.over_time(best)
    interrupted = ["The search was interrupted, so this is the best design so far."] * stored["interrupted"]
    caveats = {
        "To look into": interrupted + best["warnings"],
        "Placeholders": stored.get("placeholders", []),
        "Left out": stored.get("left_out", []),
    }
    lists = {name: lines for name, lines in caveats.items() if lines}
    gap = [words] if (words := wording.gap(stored)) else []
    if not best["feasible"]:
        cost = f"This page shows the least violating one, which costs {wording.priced(best)}"
        failures = {"Blocked by": wording.blocking(best["violations"]), "Try": advice(best["violations"])}
        failures = {name: lines for name, lines in failures.items() if lines}
        return Verdict("fails", "No feasible design was found", cost, gap + over_time, failures | lists)
    cost = (
        f"{'Cheapest' if stored.get('front') else 'Least cost found'}{wording.proviso(stored)}: {wording.priced(best)}"
    )
    sentences = [*gap, *_on_front(stored), *wording.rounded(best)]
    if period and not period["feasible"]:
        run = f"the file's {period['duration_h']:g} hours"
        headline = f"Fails over {run}" if period["hours"] else f"Could not be run through {run}"
        details = {"Where and when": over_time}
        return Verdict("fails", headline, cost, [wording.feasibility(best), *sentences], details | lists)
    return Verdict("qualified" if lists else "holds", wording.feasibility(best), cost, sentences + over_time, lists)


def _on_front(stored: Json) -> list[str]:
    if not stored.get("front"):
        return []
    return [f"The front has {front_words.extent(stored).replace('One', 'one', 1)}", *front_words.remarks(stored)]


def tightest(stored: Json) -> list[str]:
    """The nearest limit of each kind, or a few of the only kind."""
    checks = stored["best"]["tightest"]
    kinds = wording.one_of_each(checks)
    shown = kinds[:_MOST_TIGHTEST] if len(kinds) > 1 else checks[:_FEWEST_TIGHTEST]
    return [wording.finding(check, most_digits=4) for check in shown]


def changes(stored: Json) -> list[str]:
    """Against the network as given, where the files have one."""
    best = stored["best"]
    if stored["kind"] is None:
        return []
    built = wording.works(best) or _resized(stored) or _dosed(stored)
    return [*wording.saving(best), *built, *_least_pressure(stored), *wording.fires(best), *wording.operated(best)]


def _dosed(stored: Json) -> list[str]:
    """The boosters that dose the most."""
    if (boosters := stored["tables"].get("boosters")) is None:
        return []
    by_mass = sorted(zip(boosters["grams_a_day"], boosters["node"], strict=True), reverse=True)
    lines = [f"Dose {grams:,.1f} g/day at node {node}" for grams, node in by_mass[:_MOST_BOOSTERS] if grams]
    if rest := [grams for grams, _ in by_mass[_MOST_BOOSTERS:] if grams]:
        lines.append(f"Dose {sum(rest):,.1f} g/day at {counted(len(rest), 'other node')}")
    return lines


def _resized(stored: Json) -> list[str]:
    if (as_given := stored["drawing"].get("as_given")) is None:
        return []
    pipes = stored["tables"]["pipes"]
    key = key_for(pipes, "diameter")
    length_key = key_for(pipes, "length")
    length = np.array(pipes[length_key], float)
    before = np.array(as_given[key], float)
    growth = np.array(pipes[key], float) - before
    same = np.abs(growth) <= SAME_SIZE * before
    lines = []
    for words, rows in (
        ("Larger than", ~same & (growth > 0)),
        ("Smaller than", ~same & (growth < 0)),
        ("The same size as", same),
    ):
        if (rows := rows & (actions(pipes) == "new")).any():
            extent = f"{counted(int(rows.sum()), 'pipe')}, {length[rows].sum():,.0f} {split_key(length_key)[1]}"
            lines.append(f"{words} given: {extent}")
    return lines


def _least_pressure(stored: Json) -> list[str]:
    moments = stored["drawing"].get("moments")
    if not moments or not moments["as_given"] or (key := find_key(moments["design"], "pressure")) is None:
        return []
    nodes = stored["tables"]["nodes"]
    draws = np.nan_to_num(np.array(nodes[key_for(nodes, "demand")], float)) > 0
    after, before = (np.array(moments[state][key][0], float)[draws] for state in ("design", "as_given"))
    if not (np.isfinite(after).any() and np.isfinite(before).any()):
        return []
    unit = split_key(key)[1]
    fires = ", with no fire," if "hydrants" in stored["tables"] else ""
    least = f"{np.nanmin(after):,.1f} {unit}, against {np.nanmin(before):,.1f} {unit} as given"
    return [f"The least pressure at a node with demand{fires} is {least}"]


def in_rows(stored: Json) -> list[tuple[str, str]]:
    """All of the above, each sentence beside its topic."""
    found = verdict(stored)
    topics = {
        "Problem": [stored["problem"]],
        "Verdict": [found.headline, found.cost, *found.sentences],
        **found.lists,
        **assumptions(stored),
        "Notes": stored["notes"],
        "Changes": changes(stored),
        "Tightest limits": tightest(stored),
        "Method": [wording.effort(stored)],
    }
    return [(topic, sentence) for topic, sentences in topics.items() for sentence in sentences]
