"""The figures of a problem with two objectives: attainment curves, and hypervolumes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from gpuhydro.core.objectives import COST, non_dominated
from gpuhydro.report import front_words
from gpuhydro.report.figure import GREY
from gpuhydro.studies.attainment import MOST_COSTS, Attainment, attainment, corners
from gpuhydro.studies.fronts import FrontResults
from gpuhydro.studies.pages.figures import (
    SLATE,
    Drawn,
    colours_of,
    dashes,
    in_full,
    legend,
    short,
    strips,
    with_room_for_legend,
)

_ROUNDING = 1e-6  # of the range of costs: a published front is rounded, so a design this much dearer still counts
_COST_TICKS = 7  # that fit along an axis, with every digit of each
_WIDE_RATIO = 5  # of the dearest design to the cheapest, beyond which a linear axis would squeeze the cheap ones
_FEW_DECADES = 200  # the same ratio, within which there is room for three ticks to a decade
# Under the curves, which its many points would hide.
_KNOWN_STYLE: dict[str, Any] = {"color": SLATE, "ms": 4.5, "mew": 0, "alpha": 0.55, "zorder": 1.5}


def front_figures(results: FrontResults) -> Iterator[Drawn]:
    if not len(results.pool.points):
        return
    colours, only = colours_of(results)
    reference = results.scale[non_dominated(results.scale)]
    reference = reference[np.unique(np.linspace(0, len(reference) - 1, MOST_COSTS).round().astype(int))]
    for draw in (_attainment, _differences):
        drawn = draw(results, reference, colours)
        yield drawn._replace(caption=drawn.caption + only)
    yield _hypervolumes(results, colours)


def _attainment(results: FrontResults, reference: np.ndarray, colours: dict[int, str]) -> Drawn:
    figure = with_room_for_legend(4.6, len(colours))
    axes = figure.subplots()
    dearest = max(results.pool.points[-1, 0], reference[-1, 0])
    for place, (at, colour) in enumerate(colours.items()):
        runs = results.runs[at]
        costs = np.union1d(corners(runs), dearest)
        curves = results.second.sign * np.array(attainment(runs, costs))
        _band(axes, costs, Attainment(*curves), short(runs), colour, place, steps=True)
    if results.known is not None:
        axes.plot(*results.second.minimised(reference).T, "o", label=" Best known front", **_KNOWN_STYLE)
    axes.set_ylabel(_objective(results))
    _finish(figure, axes, results)
    caption = (
        f"The {results.second.name} that the runs attain at each cost or less. A thick line is the median: half of the "
        "runs do at least as well. Thin lines are the best that any run attains, and what every run does."
    )
    return Drawn("attainment", "Attainment curves", figure, caption)


def _differences(results: FrontResults, reference: np.ndarray, colours: dict[int, str]) -> Drawn:
    """Good fronts lie too close together to be told apart on the scale of the whole."""
    figure = with_room_for_legend(3.6, len(colours))
    axes = figure.subplots()
    costs, values = reference.T
    allowed = costs + _ROUNDING * np.ptp(costs)
    for place, (at, colour) in enumerate(colours.items()):
        runs = results.runs[at]
        curves = results.second.sign * (np.array(attainment(runs, allowed)) - values)
        _band(axes, costs, Attainment(*curves), short(runs), colour, place, steps=False)
    axes.axhline(0, color=GREY, ls="--", lw=1, zorder=0)
    axes.set_ylabel(f"Difference in {results.second.name}")
    _finish(figure, axes, results)
    better = "Higher" if results.second.sign < 0 else "Lower"
    caption = f"The same curves minus the {results.scale_name}, at the cost of each of its points. {better} is better."
    return Drawn("attainment-differences", f"Attainment against the {results.scale_name}", figure, caption)


def _band(axes: Axes, costs: np.ndarray, curves: Attainment, label: str, colour: str, place: int, steps: bool) -> None:
    best, median, worst = np.where(np.isfinite(curves), curves, np.nan)
    style = "steps-post" if steps else "default"
    axes.fill_between(costs, best, worst, step="post" if steps else None, color=colour, alpha=0.12, lw=0)
    for edge in (best, worst):
        axes.plot(costs, edge, drawstyle=style, color=colour, lw=0.5, alpha=0.7)
    marker = "o" if np.isfinite(median).sum() == 1 else ""  # one point makes no line
    axes.plot(costs, median, drawstyle=style, color=colour, ls=dashes(place), lw=1.6, marker=marker, label=label)


def _objective(results: FrontResults) -> str:
    return front_words.label({"objectives": [COST, results.second.name]})


def _finish(figure: Figure, axes: Axes, results: FrontResults) -> None:
    unit = results.problem.cost_unit
    label = f"Cost ({unit})" if unit else "Cost"
    cheapest, dearest = axes.xaxis.get_data_interval()
    if 0 < _WIDE_RATIO * cheapest < dearest:
        label += ", on a logarithmic scale"
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if dearest < _FEW_DECADES * cheapest else (1,)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(_COST_TICKS, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(in_full())
    axes.set_xlabel(label)
    axes.grid()
    legend(figure, axes)


def _hypervolumes(results: FrontResults, colours: dict[int, str]) -> Drawn:
    figure, axes, caption = strips(results, colours, lambda at: -results.scores[at])
    if known := results.known_hypervolume:
        axes.axvline(known, color=GREY, ls="--", lw=1, zorder=0)
        caption += " The dashed line is the best known front."
    axes.set_xlabel("Hypervolume (more is better)")
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.grid(axis="x")
    return Drawn("hypervolumes", "Hypervolumes", figure, caption)
