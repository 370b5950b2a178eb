"""How the result on one problem depends on the settings that an entry sweeps."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations, groupby, islice
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gpuhydro.report.figure import BLUE, INK
from gpuhydro.studies.pages.figures import Drawn, gap, gap_axis, gap_label
from gpuhydro.studies.runs import Runs
from gpuhydro.studies.standings import ProblemResults, Target
from gpuhydro.studies.statistics import wilson

_MAX_MAPS = 6  # every pair of four swept settings
_MAX_TICKS = 12  # labels that fit along an axis
_MAX_WRITTEN = 64  # cells that are large enough to hold their numbers


class _Pool(NamedTuple):
    quartiles: np.ndarray
    successes: int
    runs: int


def sweeps(results: ProblemResults) -> Iterator[Drawn]:
    if not any(row["feasible_runs"] for row in results.summary):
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
    quartiles = np.quantile(costs, [0.25, 0.5, 0.75], method="inverted_cdf")
    return _Pool(gap(quartiles, target), int((costs <= target.threshold).sum()), costs.size)


def ticks(values: list[Any]) -> tuple[range, list[str]]:
    places = range(0, len(values), -(-len(values) // _MAX_TICKS))
    return places, [f"{values[at]:g}" if isinstance(values[at], float) else str(values[at])[:16] for at in places]


def _curves(variants: list[Runs], keys: list[str], target: Target) -> Figure:
    figure = Figure((9, 2.7 * len(keys)))
    for key, (costs, rates) in zip(keys, figure.subplots(len(keys), 2, squeeze=False), strict=True):
        values = swept_values(variants, key)
        pools = [_pool(variants, {key: value}, target) for value in values]
        places = np.arange(len(values))
        style = "o" if isinstance(values[0], str) else "o-"
        lower, median, upper = np.array([pool.quartiles for pool in pools]).T
        costs.vlines(places, lower, upper, color=BLUE, alpha=0.3, lw=5)
        costs.plot(places, median, style, color=BLUE, ms=4)
        gap_axis(costs, "y", target)
        rates.vlines(places, *np.array([wilson(*pool[1:]) for pool in pools]).T, color=BLUE, alpha=0.3, lw=5)
        rates.plot(places, [pool.successes / pool.runs for pool in pools], style, color=BLUE, ms=4)
        rates.set(ylabel="Success", ylim=(-0.03, 1.03))
        rates.yaxis.set_major_formatter(PercentFormatter(1))
        rates.grid(axis="y")
        for axes in (costs, rates):
            axes.set_xticks(*ticks(values))
            axes.set(xlabel=key, xlim=(-0.4, len(values) - 0.6))
    return figure


def _maps(variants: list[Runs], keys: tuple[str, str], target: Target) -> Figure:
    down, across = (swept_values(variants, key) for key in keys)
    pools = [[_pool(variants, {keys[0]: y, keys[1]: x}, target) for x in across] for y in down]
    figure = Figure((9, min(1.7 + 0.4 * len(down), 6)))
    left, right = panels = figure.subplots(1, 2)
    heat_map(
        left,
        np.array([[pool.quartiles[1] for pool in row] for row in pools]),
        f"Median {gap_label(target).lower()}",
        -1,
    )
    heat_map(right, np.array([[100 * pool.successes / pool.runs for pool in row] for row in pools]), "Success (%)", 1)
    for axes in panels:
        axes.set_xticks(*ticks(across))
        axes.set_yticks(*ticks(down))
        axes.set(xlabel=keys[1], ylabel=keys[0])
    return figure


def heat_map(axes: Axes, cells: np.ndarray, title: str, better: int, digits: int = 3) -> None:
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
