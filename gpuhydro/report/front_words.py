"""A front in words, for the terminal and the report. Inputs are in their JSON form."""

import math

import numpy as np

from gpuhydro.core.phrases import counted
from gpuhydro.report.wording import Json, beyond_problem, money

_SAMPLES = 8
_WITHOUT_CENTS = 10_000  # the dearest cost, from which a column of them has none


def name(summary: Json) -> str:
    """Of the second objective."""
    return str(summary["objectives"][1])


def label(summary: Json) -> str:
    words = name(summary).replace("_", " ")
    return "Todini's index" if words == "todini" else words[0].upper() + words[1:]


def value(number: float | None) -> str:
    if number is None:
        return "none"
    return f"{number:.4f}" if 0.01 <= abs(number) < 10 else money(number)


def extent(summary: Json) -> str:
    front = summary["front"]
    if not front:
        return "It is empty, as no design was feasible"
    second = name(summary)
    if len(front) == 1:
        return f"One design, which is the cheapest and also the best in {second}"
    cheapest, *_, dearest = (f"{value(point[second])} at a cost of {money(point['cost'])}" for point in front)
    return f"{counted(len(front), 'design')}, with {second} from {cheapest} to {dearest}"


def remarks(summary: Json) -> list[str]:
    """How the points were checked, and how they compare with the best known front."""
    return [*_confirmation(summary), *_against_known(summary), *_unchecked(summary)]


def _confirmation(summary: Json) -> list[str]:
    engine = summary["best"]["confirmed_by"]
    return [f"Every one meets the limits, confirmed by {engine}"] if engine and len(summary["front"]) > 1 else []


def _unchecked(summary: Json) -> list[str]:
    """A line, if the cheapest point had a check that the others did not."""
    if len(summary["front"]) < 2 or beyond_problem(summary["best"]) is None:
        return []
    return ["Only the cheapest was run through the file's whole duration. The command `point` does that for any other"]


def _against_known(summary: Json) -> list[str]:
    if not (known := summary.get("against_best_known_front")) or not summary["front"]:
        return []
    ratio = f"Its hypervolume is {known['hypervolume_ratio']:.4f} of the best known front's"
    percent = math.floor(100 * known["share_dominated"])  # so that 100 is all
    return [f"{ratio}, and it dominates {percent}% of that front's points"]


def samples(summary: Json) -> list[tuple[str, str, str, str]]:
    """A heading, and then a few points that lie evenly along the front."""
    second = name(summary)
    points = np.array([[point["cost"], point[second]] for point in summary["front"]])
    spans = np.ptp(points, axis=0)
    along = np.abs((points - points[0]) / np.where(spans > 0, spans, 1)).sum(1)
    chosen = np.unique(np.abs(along[:, None] - np.linspace(0, along[-1], _SAMPLES)).argmin(0))
    cheapest = points[0, 0]
    in_whole_units = points[-1, 0] >= _WITHOUT_CENTS
    rows = [("Point", "Cost", "Above the cheapest", label(summary))]
    for at in chosen.tolist():
        cost, gained = points[at].tolist()
        extra = f"{cost / cheapest - 1:,.1%}" if cheapest > 0 else money(cost - cheapest)
        rows.append((str(at), money(round(cost) if in_whole_units else cost), extra if at else "", value(gained)))
    return rows
