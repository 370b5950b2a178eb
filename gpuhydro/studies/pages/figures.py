"""One problem's figures: convergence, final costs, and the time to reach targets."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from gpuhydro.report.figure import GREY, INK, RED
from gpuhydro.studies.equal_time import EqualTimeResults
from gpuhydro.studies.runs import Runs, least_costs
from gpuhydro.studies.standings import ProblemResults, Target

COLOURS = ("#1769aa", "#e66100", "#00916e", "#c2519c", "#56b4e9", "#b08900", "#5d3a9b", "#1c2733")
SLATE = "#7b8794"
"""For what has no colour of its own."""
QUARTILES = (0.25, 0.5, 0.75)
MAX_ROWS = 40
_DASHES = ("-", (0, (5, 1.5)), (0, (1.5, 1.2)))
_LADDER = np.array([0, 0.01, 0.03, 0.1, 0.3, 1, 3, 10]) / 100
_MAX_LETTERS = 58  # of a name, so that two fit across a legend
_MAX_DOTS = 150  # in a row: more would merge, and only swell the file
_POINTS = 160  # along a curve: a few more than a run has checkpoints
_MAX_RUNS = 20_000  # whose quartiles are drawn: those of more look no different
_LEGEND_INCHES = 0.11  # of height, for each name
_GOLDEN_RATIO = 0.618  # its multiples spread dots evenly across a row


class Drawn(NamedTuple):
    name: str
    """Its part of the name of a file."""
    heading: str
    figure: Figure
    caption: str


class _Effort(NamedTuple):
    """What a curve is drawn against."""

    label: str
    histories: Callable[[Runs], Iterator[list[np.ndarray]]]
    end: Callable[[Runs], float]
    """Of a variant's curve. What it would do with more is not known."""
    file_suffix: str = ""
    heading_suffix: str = ""
    cut_at: float | None = None


class _Course(NamedTuple):
    """Rows for each of some amounts of effort."""

    quartiles: np.ndarray
    at_target: np.ndarray
    on_ladder: np.ndarray


def short(runs: Runs) -> str:
    """The middle is cut, as swept settings differ at the end. A legend would drop a name that starts with _."""
    name = runs.title
    half = _MAX_LETTERS // 2
    return " " + (name if len(name) <= _MAX_LETTERS else f"{name[: half - 1]}…{name[-half:]}")


def dashes(place: int) -> Any:
    """The style of the curve that is drawn in this place."""
    return _DASHES[place % len(_DASHES)]


def in_full() -> FuncFormatter:
    """Ticks with every digit, and no exponent or offset."""
    return FuncFormatter(lambda value, _: f"{value:,.10g}")


def with_room_for_legend(height: float, names: int) -> Figure:
    return Figure((9, height + _LEGEND_INCHES * names))


def gap(costs: np.ndarray, target: Target) -> np.ndarray:
    """Above the target, in per cent unless that is zero. Infeasible runs are NaN, which is not drawn."""
    excess = np.where(np.isfinite(costs), costs, np.nan) - target.cost
    return 100 * excess / abs(target.cost) if target.cost else excess


def gap_label(target: Target) -> str:
    return "Cost above the target" + (" (%)" if target.cost else "")


def gap_axis(axes: Axes, which: str, target: Target) -> None:
    """Call this after drawing. Wide spans are logarithmic away from zero."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_data_interval()
    low, high = (min(low, 0), max(high, 0)) if math.isfinite(high - low) else (0, 0)
    scale = max(-low, high) or 1
    linear = 10.0 ** min(math.floor(math.log10(scale)) - 1, -1)
    (axes.set_xscale if which == "x" else axes.set_yscale)("symlog", linthresh=linear, linscale=0.6)
    limits = (1.4 * low - 0.15 * linear, max(1.4 * high, linear))
    axes.set(**{f"{which}lim": limits, f"{which}label": gap_label(target)})
    axis.set_major_formatter(in_full())
    (axes.axvline if which == "x" else axes.axhline)(0, color=GREY, ls="--", lw=1, zorder=0)
    axes.grid(axis="x" if which == "x" else "y")


def colours_of(results: ProblemResults) -> tuple[dict[int, str], str]:
    """The searches whose curves are drawn, by position, and what a caption adds if some are left out."""
    searches = [at for at in results.order if results.runs[at].searched]
    shown = sorted(searches[: len(COLOURS)])
    # A variant keeps its colour from one problem to the next wherever there are enough colours.
    colours = {at: COLOURS[at if len(results.runs) <= len(COLOURS) else place] for place, at in enumerate(shown)}
    only = f" These are the best {len(shown)} of {len(searches)} searches." if len(shown) < len(searches) else ""
    return colours, only


def figures(results: ProblemResults, timed: EqualTimeResults | None) -> Iterator[Drawn]:
    if not results.any_feasible:
        return
    colours, only = colours_of(results)
    yield _distributions(results, colours)
    efforts = [_Effort("Evaluations", Runs.histories, lambda runs: runs.job.budget or 0)]
    if timed:
        cut_at = timed.seconds if any(timed.cut) else None
        efforts.append(_Effort("Seconds", Runs.histories_in_seconds, _longest, "-seconds", ", in seconds", cut_at))
        if cut_at and timed.any_feasible:
            yield _distributions(timed, colours)._replace(name="equal-time-costs", heading="Costs at equal time")
    for effort in efforts:
        yield from _curves(results, effort, colours, only)


def _longest(runs: Runs) -> float:
    return float(runs.seconds.max())


def _curves(results: ProblemResults, effort: _Effort, colours: dict[int, str], only: str) -> Iterator[Drawn]:
    shown = [results.runs[at] for at in colours]
    firsts = (found[np.isfinite(history)] for runs in shown for _, history, found, _ in effort.histories(runs))
    start = min((found.min() for found in firsts if found.size), default=None)
    if start is None:
        return
    ends = [effort.end(runs) for runs in shown]
    marks = np.union1d(np.geomspace(min(start, max(ends) / 10), max(ends), _POINTS), ends)
    courses = {at: _course(results.runs[at], effort, marks, results.target) for at in colours}
    line = " The upright line is where slower variants are cut for equal time." * bool(effort.cut_at)
    for draw in (_convergence, _runtimes):
        drawn = draw(results, effort, marks, courses, colours)
        name = drawn.name + effort.file_suffix
        yield Drawn(name, drawn.heading + effort.heading_suffix, drawn.figure, drawn.caption + line + only)


def _course(runs: Runs, effort: _Effort, marks: np.ndarray, target: Target) -> _Course:
    levels = np.maximum(target.cost + _LADDER * abs(target.cost), target.threshold)
    stride = math.ceil(len(runs.seeds) / _MAX_RUNS)
    kept = []
    at_target = np.zeros(marks.size)
    on_ladder = np.zeros(marks.size)
    for seeds, history, found, _ in effort.histories(runs):
        costs = least_costs(history, found, marks)
        at_target += (costs <= target.threshold).sum(0)
        on_ladder += (costs[..., None] <= levels).sum((0, 2)) / levels.size
        kept.append(costs[(seeds - runs.seeds[0]) % stride == 0])
    quartiles = np.quantile(np.concatenate(kept), QUARTILES, axis=0, method="inverted_cdf")
    curves = (gap(quartiles, target), at_target / len(runs.seeds), on_ladder / len(runs.seeds))
    return _Course(*(np.where(marks <= effort.end(runs), curve, np.nan) for curve in curves))


def _effort_axis(axes: Axes, effort: _Effort, marks: np.ndarray) -> None:
    if effort.cut_at:
        axes.axvline(effort.cut_at, color=GREY, lw=1, zorder=0)
    axes.set(xscale="log", xlabel=effort.label, xlim=(marks[0], marks[-1]))
    axes.xaxis.set_major_formatter(in_full())
    axes.xaxis.set_minor_formatter(NullFormatter())


def legend(figure: Figure, axes: Axes) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, handlelength=3)


def _convergence(
    results: ProblemResults, effort: _Effort, marks: np.ndarray, courses: dict[int, _Course], colours: dict[int, str]
) -> Drawn:
    figure = with_room_for_legend(3.8, len(courses))
    axes = figure.subplots()
    for place, (at, course) in enumerate(courses.items()):
        lower, median, upper = course.quartiles
        axes.fill_between(marks, lower, upper, color=colours[at], alpha=0.16, lw=0)
        axes.plot(marks, median, color=colours[at], ls=dashes(place), label=short(results.runs[at]))
    _effort_axis(axes, effort, marks)
    gap_axis(axes, "y", results.target)
    legend(figure, axes)
    caption = "The median run, and a band for the middle half. Each starts once the runs in it are feasible."
    return Drawn("convergence", "Convergence", figure, caption)


def _runtimes(
    results: ProblemResults, effort: _Effort, marks: np.ndarray, courses: dict[int, _Course], colours: dict[int, str]
) -> Drawn:
    figure = with_room_for_legend(3.4, len(courses))
    panels = figure.subplots(1, 2, sharey=True)
    for place, (at, course) in enumerate(courses.items()):
        for axes, shares in zip(panels, (course.at_target, course.on_ladder), strict=True):
            axes.plot(marks, shares, color=colours[at], ls=dashes(place), label=short(results.runs[at]))
    begun = np.any([course.on_ladder > 0 for course in courses.values()], axis=0)
    start = int(min(begun.argmax(), np.searchsorted(marks, marks[-1] / 10))) - 1
    for axes, title in zip(panels, ("Runs that have reached the target", "Easier targets too"), strict=True):
        _effort_axis(axes, effort, marks[max(start, 0) :])
        axes.set(ylim=(-0.02, 1.02), title=title)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(axis="y")
    legend(figure, panels[0])
    steps = ", ".join(f"{100 * step:g}" for step in _LADDER)
    caption = f"Empirical distributions of the runtime. The right counts each run at targets {steps}% higher."
    return Drawn("runtime", "Time to the target", figure, caption)


def _distributions(results: ProblemResults, colours: dict[int, str]) -> Drawn:
    figure, axes, caption = strips(results, colours, lambda at: gap(results.runs[at].costs, results.target))
    gap_axis(axes, "x", results.target)
    return Drawn("costs", "Final costs", figure, caption)


def strips(
    results: ProblemResults, colours: dict[int, str], values_of: Callable[[int], np.ndarray]
) -> tuple[Figure, Axes, str]:
    """A row of dots for each variant, and the caption. The value of an infeasible run is not finite."""
    rows = results.order[:MAX_ROWS]
    figure = Figure((9, 0.9 + 0.36 * len(rows)))
    axes = figure.subplots()
    for row, at in enumerate(rows):
        values = values_of(at)
        colour = colours.get(at, SLATE)
        feasible = np.sort(values[np.isfinite(values)])
        if failed := values.size - feasible.size:
            place = axes.get_yaxis_transform()
            axes.text(1.01, row, f"{failed:,} infeasible", color=RED, va="center", transform=place)
        if feasible.size:
            lower, median, upper = np.quantile(feasible, QUARTILES)
            dots = feasible[np.linspace(0, feasible.size - 1, min(feasible.size, _MAX_DOTS)).round().astype(int)]
            scatter = (np.arange(dots.size) * _GOLDEN_RATIO + 0.5) % 1 - 0.5
            axes.fill_between([lower, upper], row - 0.33, row + 0.33, color=colour, alpha=0.2, lw=0)
            axes.plot(dots, row + 0.55 * scatter, "o", color=colour, ms=2.6, alpha=0.6, mew=0)
            axes.plot([median, median], [row - 0.36, row + 0.36], color=INK, lw=1.5)
    axes.set_yticks(range(len(rows)), [short(results.runs[at]) for at in rows])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    caption = f"Feasible runs, with their median and middle half. Up to {_MAX_DOTS} dots are spread evenly by rank."
    caption += f" These are the best {len(rows)} variants." * (len(rows) < len(results.runs))
    return figure, axes, caption
