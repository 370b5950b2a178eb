"""The head of a report: its one verdict, what was assumed, and what the design changes."""

from typing import Literal, NamedTuple

import numpy as np

from gpuhydro.core.phrases import counted
from gpuhydro.model.units import SAME_SIZE
from gpuhydro.report import front_words, wording
from gpuhydro.report.columns import find_key, key_for, split_key
from gpuhydro.report.quantities import actions
from gpuhydro.report.wording import Json

_MOST_TIGHTEST = 5
_FEWEST_TIGHTEST = 3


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
        failures = {"Blocked by": wording.blocking(best["violations"]), "Try": wording.advice(best["violations"])}
        failures = {name: lines for name, lines in failures.items() if lines}
        return Verdict("fails", "No feasible design was found", cost, gap + over_time, failures | lists)
    cost = (
        f"{'Cheapest' if stored.get('front') else 'Least cost found'}{wording.proviso(stored)}: {wording.priced(best)}"
    )
    sentences = [*_on_front(stored), *gap, *wording.rounded(best)]
    if period and not period["feasible"]:
        return Verdict("fails", over_time[0], cost, [wording.feasibility(best), *over_time[1:], *sentences], lists)
    return Verdict("qualified" if lists else "holds", wording.feasibility(best), cost, sentences + over_time, lists)


def _on_front(stored: Json) -> list[str]:
    if not stored.get("front"):
        return []
    about = (front_words.confirmation, front_words.against_known, front_words.unchecked)
    return [
        f"The front has {front_words.extent(stored).replace('One', 'one', 1)}",
        *(line for words in about for line in words(stored)),
    ]


def tightest(stored: Json) -> list[str]:
    """The nearest limit of each kind, or a few of the only kind."""
    checks = stored["best"]["tightest"]
    kinds = wording.one_of_each(checks)
    shown = kinds[:_MOST_TIGHTEST] if len(kinds) > 1 else checks[:_FEWEST_TIGHTEST]
    return [wording.finding(check, most_digits=4) for check in shown]


def assumptions(stored: Json) -> dict[str, list[str]]:
    """What the problem file states, by its tables. The first release did not store that, so its limits are recalled."""
    stated = stored.get("stated")
    if stated is None:
        checks = wording.one_of_each(stored["best"]["tightest"] + stored["best"]["violations"])
        stated = {"limits, where they are tightest": {check["limit"]: check["bound"] for check in checks if check["bound"] is not None}}
    return {
        section[:1].upper() + section[1:]: [f"{key} = {_as_stated(value)}" for key, value in values.items()]
        for section, values in stated.items()
        if values
    }


def _as_stated(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return ", ".join(map(_as_stated, value))
    if isinstance(value, dict):
        return ", ".join(f"{key} {_as_stated(own)}" for key, own in value.items())
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def changes(stored: Json) -> list[str]:
    """Against the network as given, where the files have one."""
    best = stored["best"]
    lines = wording.works(best) or _resized(stored)
    return [*lines, *wording.saving(best), *_least_pressure(stored), *wording.fires(best), *wording.operated(best)]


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
