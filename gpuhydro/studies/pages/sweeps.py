"""How the result on one problem depends on the settings that an entry sweeps."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations, groupby, islice
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from gpuhydro.report.figure import BLUE, INK
from gpuhydro.studies.pages.figures import QUARTILES, Drawn, gap, gap_axis, gap_label
from gpuhydro.studies.runs import Runs
from gpuhydro.studies.standings import ProblemResults, Target
from gpuhydro.studies.statistics import wilson

_MAX_MAPS = 6  # every pair of four swept settings
_MAX_TICKS = 12  # labels that fit along an axis
_MAX_LETTERS = 16  # of a label
_MAX_WRITTEN = 64  # cells that are large enough to hold their numbers


class _Pool(NamedTuple):
    quartiles: np.ndarray
    successes: int
    runs: int


def sweeps(results: ProblemResults) -> Iterator[Drawn]:
    if not results.any_feasible:
        return
    captions = (
        "Quartiles of all runs, left blank where they fall on infeasible ones, and success with its 95% interval.",
        "Darker is better. Where the median run is infeasible, its cell is blank.",
    )
    curves = partial(_curves, target=results.target)
    yield from drawn_sweeps(results, curves, partial(_maps, target=results.target), captions)


def drawn_sweeps(
    results: ProblemResults,
    curves: Callable[[list[Runs], list[str]], Figure],
    maps: Callable[[list[Runs], tuple[str, str]], Figure],
    captions: tuple[str, str],
) -> Iterator[Drawn]:
    """For each entry, `curves` of the settings that it sweeps and `maps` of their pairs, with a caption for each."""
    pooled = " The other swept settings are pooled."
    for entry, group in groupby(results.runs, lambda runs: runs.job.entry):
        variants = list(group)
        keys = variants[0].job.swept
        label = variants[0].algorithm
        if not keys:
            continue
        caption = captions[0] + pooled * (len(keys) > 1)
        yield Drawn(f"sweep-{entry + 1}", f"Sweep of {label}", curves(variants, keys), caption)
        for number, pair in enumerate(islice(combinations(keys, 2), _MAX_MAPS), 1):
            caption = captions[1] + pooled * (len(keys) > 2)
            heading = f"{label}: {pair[0]} against {pair[1]}"
            yield Drawn(f"heat-map-{entry + 1}-{number}", heading, maps(variants, pair), caption)


def members(variants: list[Runs], chosen: dict[str, Any]) -> list[Runs]:
    return [runs for runs in variants if all(runs.settings[key] == value for key, value in chosen.items())]


def swept_values(variants: list[Runs], key: str) -> list[Any]:
    values = list({repr(runs.settings[key]): runs.settings[key] for runs in variants}.values())
    return sorted(values) if all(isinstance(value, int | float) for value in values) else values


def _pool(variants: list[Runs], chosen: dict[str, Any], target: Target) -> _Pool:
    costs = np.concatenate([runs.costs for runs in members(variants, chosen)] or [np.array([np.inf])])
    quartiles = np.quantile(costs, QUARTILES, method="inverted_cdf")
    return _Pool(gap(quartiles, target), int((costs <= target.threshold).sum()), costs.size)


def _ticks(values: list[Any]) -> tuple[range, list[str]]:
    places = range(0, len(values), -(-len(values) // _MAX_TICKS))
    return places, [_tick_label(values[at]) for at in places]


def _tick_label(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)[:_MAX_LETTERS]


def draw_sweep(axes: Axes, key: str, values: list[Any], lower: ArrayLike, middle: ArrayLike, upper: ArrayLike) -> None:
    """A point with its interval, for each of the values of one setting. Names are not joined by a line."""
    places = np.arange(len(values))
    axes.vlines(places, lower, upper, color=BLUE, alpha=0.3, lw=5)
    axes.plot(places, middle, "o" if isinstance(values[0], str) else "o-", color=BLUE, ms=4)
    axes.set_xticks(*_ticks(values))
    axes.set(xlabel=key, xlim=(-0.4, len(values) - 0.6))


def map_figure(rows: int) -> Figure:
    return Figure((9, min(1.7 + 0.4 * rows, 6)))


def label_map(axes: Axes, keys: tuple[str, str], down: list[Any], across: list[Any]) -> None:
    axes.set_xticks(*_ticks(across))
    axes.set_yticks(*_ticks(down))
    axes.set(xlabel=keys[1], ylabel=keys[0])


def _curves(variants: list[Runs], keys: list[str], target: Target) -> Figure:
    figure = Figure((9, 2.7 * len(keys)))
    for key, (costs, rates) in zip(keys, figure.subplots(len(keys), 2, squeeze=False), strict=True):
        values = swept_values(variants, key)
        pools = [_pool(variants, {key: value}, target) for value in values]
        draw_sweep(costs, key, values, *np.array([pool.quartiles for pool in pools]).T)
        gap_axis(costs, "y", target)
        low, high = np.array([wilson(pool.successes, pool.runs) for pool in pools]).T
        draw_sweep(rates, key, values, low, [pool.successes / pool.runs for pool in pools], high)
        rates.set(ylabel="Success", ylim=(-0.03, 1.03))
        rates.yaxis.set_major_formatter(PercentFormatter(1))
        rates.grid(axis="y")
    return figure


def _maps(variants: list[Runs], keys: tuple[str, str], target: Target) -> Figure:
    down, across = (swept_values(variants, key) for key in keys)
    pools = [[_pool(variants, {keys[0]: y, keys[1]: x}, target) for x in across] for y in down]
    medians = np.array([[pool.quartiles[1] for pool in row] for row in pools])
    rates = np.array([[100 * pool.successes / pool.runs for pool in row] for row in pools])
    figure = map_figure(len(down))
    left, right = figure.subplots(1, 2)
    heat_map(left, medians, f"Median {gap_label(target).lower()}", better=-1)
    heat_map(right, rates, "Success (%)", better=1)
    for axes in (left, right):
        label_map(axes, keys, down, across)
    return figure


def heat_map(axes: Axes, cells: np.ndarray, title: str, better: int, digits: int = 3) -> None:
    """`better` is 1 if more is better, and -1 if less is."""
    drawn = cells[np.isfinite(cells)]
    low, high = (drawn.min(), drawn.max()) if drawn.size else (0, 1)
    high = high if high - low > 1e-6 else low + 1
    edges = (np.arange(count + 1) - 0.5 for count in cells.shape[::-1])
    mesh = axes.pcolormesh(*edges, cells, cmap="Blues" if better > 0 else "Blues_r", vmin=low, vmax=high)
    axes.set_title(title)
    if cells.size > _MAX_WRITTEN:
        axes.figure.colorbar(mesh, ax=axes)
        return
    for (row, column), value in np.ndenumerate(cells):
        dark = better * ((value - low) / (high - low) - 0.5) > 0.05
        words = f"{round(value, 4):z.{digits}g}" if np.isfinite(value) else ""
        axes.text(column, row, words, ha="center", va="center", color="white" if dark else INK)
