"""How the hypervolume on one problem depends on the settings that an entry sweeps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gpuhydro.report.figure import BLUE
from gpuhydro.studies.fronts import FrontResults
from gpuhydro.studies.pages.figures import Drawn
from gpuhydro.studies.pages.sweeps import drawn_sweeps, heat_map, members, swept_values, ticks
from gpuhydro.studies.runs import Runs

_DIGITS = 4  # significant ones in a cell, since good fronts differ little


def front_sweeps(results: FrontResults) -> Iterator[Drawn]:
    if len(results.pool.points):
        captions = ("The median and the middle half of all runs.", "Darker is better.")
        yield from drawn_sweeps(results, _curves, _map, captions)


def _quartiles(variants: list[Runs], chosen: dict[str, Any]) -> np.ndarray:
    volumes = [runs.measures["hypervolume"] for runs in members(variants, chosen)]
    return np.quantile(np.concatenate(volumes), [0.25, 0.5, 0.75]) if volumes else np.full(3, np.nan)


def _curves(variants: list[Runs], keys: list[str]) -> Figure:
    figure = Figure((9, 2.4 * len(keys)))
    for key, (axes,) in zip(keys, figure.subplots(len(keys), squeeze=False), strict=True):
        values = swept_values(variants, key)
        places = np.arange(len(values))
        lower, median, upper = np.array([_quartiles(variants, {key: value}) for value in values]).T
        axes.vlines(places, lower, upper, color=BLUE, alpha=0.3, lw=5)
        axes.plot(places, median, "o" if isinstance(values[0], str) else "o-", color=BLUE, ms=4)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set_xticks(*ticks(values))
        axes.set(xlabel=key, ylabel="Hypervolume", xlim=(-0.4, len(values) - 0.6))
        axes.grid(axis="y")
    return figure


def _map(variants: list[Runs], keys: tuple[str, str]) -> Figure:
    down, across = (swept_values(variants, key) for key in keys)
    medians = [[_quartiles(variants, {keys[0]: y, keys[1]: x})[1] for x in across] for y in down]
    figure = Figure((9, min(1.7 + 0.4 * len(down), 6)))
    axes = figure.subplots()
    heat_map(axes, np.array(medians), "Median hypervolume", 1, _DIGITS)
    axes.set_xticks(*ticks(across))
    axes.set_yticks(*ticks(down))
    axes.set(xlabel=keys[1], ylabel=keys[0])
    return figure
