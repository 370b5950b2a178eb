"""What a study shows of one problem's fronts, in words and in a table."""

from gpuhydro.report import front_words
from gpuhydro.report.wording import counted, money
from gpuhydro.studies import verdict
from gpuhydro.studies.fronts import FrontResults

_DECIMALS = 4  # of a hypervolume, whose reference box has an area of 1.21
_MOST_DECIMALS = 8


def decimals(results: FrontResults) -> int:
    """Enough to tell the variants' medians apart."""
    medians = {row["hypervolume"] for row in results.summary}
    choices = range(_DECIMALS, _MOST_DECIMALS + 1)
    return next((at for at in choices if len({round(median, at) for median in medians}) == len(medians)), _DECIMALS)


def scale(results: FrontResults) -> str:
    """What the hypervolumes are measured against."""
    opening = f"Cost against {results.second.name}"
    if results.known is not None:
        volume = f"{results.known_hypervolume:.{decimals(results)}f}"
        size = counted(len(results.known), "point")
        return f"{opening}. Hypervolumes are scaled to the best known front, which has {size} and scores {volume}"
    if not len(results.pool.points):
        return opening
    return (
        f"{opening}. No best known front is given, so hypervolumes are scaled to the pooled front of these runs, "
        "and do not compare with another study's"
    )


def on_problem(results: FrontResults) -> list[str]:
    """Sentences, the main one first."""
    if not len(results.pool.points):
        fix = "Solve the problem for cost alone to see which limits block it, or allow more evaluations."
        return ["No run found a feasible design, so there is no front.", fix]
    lines = []
    if len(results.runs) > 1:
        lines.append(verdict.lead(results, "its hypervolume is larger than that of", "has the larger hypervolume"))
    leader = results.runs[results.order[0]]
    row = results.summary[results.order[0]]
    digits = decimals(results)
    subject = "Its median hypervolume" if lines else f"The median hypervolume of {leader.title}"
    median = f"{subject} is {row['hypervolume']:.{digits}f}"
    if results.known is None:
        lines.append(f"{median}, against {results.pooled_hypervolume:.{digits}f} for all the runs pooled.")
    else:
        lines.append(f"{median}, which is {row['hypervolume_ratio']:.{digits}f} times that of the best known front.")
        if share := row["share_dominated"]:
            lines.append(f"In the median, a run dominates {verdict.percent(share)} of that front's points.")
    if failed := int((leader.measures["points"] == 0).sum()):
        lines.append(f"In {counted(failed, 'run')} it found nothing feasible.")
    if outside := sum(int((score == 0).sum()) for score in results.scores):
        lines.append(
            f"In {counted(outside, 'run')} of the study, every point lies too far beyond the {results.scale_name} "
            "to have any hypervolume."
        )
    return lines


def pooled(results: FrontResults) -> str:
    """The extent of the front of all the runs, which must have a point."""
    points = results.pooled_points
    unit = results.problem.cost_unit
    ends = [
        f"{results.second.name} {front_words.value(value)} for {money(cost)} {unit}".strip()
        for cost, value in points[[0, -1]]
    ]
    extent = f"from {ends[0]} to {ends[1]}" if len(points) > 1 else f"with {ends[0]}"
    sentence = f"Pooled, the runs give a front of {counted(len(points), 'point')}, {extent}."
    if known := results.known_hypervolume:
        ratio = f"{results.pooled_hypervolume / known:.{decimals(results)}f}"
        sentence += f" Its hypervolume is {ratio} times that of the best known front."
    return sentence


def standings(results: FrontResults) -> list[dict[str, str]]:
    """A row for each variant, from best to worst, by the heading of each column."""
    digits = decimals(results)
    rows = []
    for at in results.order:
        runs = results.runs[at]
        row = results.summary[at]
        cells = {"Variant": runs.title, "Feasible": verdict.feasible(row)}
        for heading, suffix in (("Best", "_best"), ("Median", ""), ("Worst", "_worst")):
            cells[heading] = f"{row['hypervolume' + suffix]:.{digits}f}"
        cells["Deviation"] = "" if row["hypervolume_std"] is None else f"{row['hypervolume_std']:.{digits + 1}f}"
        if results.known is not None:
            cells["Ratio"] = f"{row['hypervolume_ratio']:.{digits}f}"
            cells["Dominated"] = verdict.percent(row["share_dominated"])
        cells["Points"] = f"{row['points']:,.0f}"
        rows.append(cells)
    return rows
