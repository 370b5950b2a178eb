"""How the hypervolume on one problem depends on the settings that an entry sweeps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gpuhydro.studies.fronts import FrontResults
from gpuhydro.studies.pages.figures import QUARTILES, Drawn
from gpuhydro.studies.pages.sweeps import (
    draw_sweep,
    drawn_sweeps,
    heat_map,
    label_map,
    map_figure,
    members,
    swept_values,
)
from gpuhydro.studies.runs import Runs

_DIGITS = 4  # significant ones in a cell, since good fronts differ little


def front_sweeps(results: FrontResults) -> Iterator[Drawn]:
    if len(results.pool.points):
        captions = ("The median and the middle half of all runs.", "Darker is better.")
        yield from drawn_sweeps(results, _curves, _map, captions)


def _quartiles(variants: list[Runs], chosen: dict[str, Any]) -> np.ndarray:
    volumes = [runs.measures["hypervolume"] for runs in members(variants, chosen)]
    return np.quantile(np.concatenate(volumes), QUARTILES) if volumes else np.full(3, np.nan)


def _curves(variants: list[Runs], keys: list[str]) -> Figure:
    figure = Figure((9, 2.4 * len(keys)))
    for key, (axes,) in zip(keys, figure.subplots(len(keys), squeeze=False), strict=True):
        values = swept_values(variants, key)
        draw_sweep(axes, key, values, *np.array([_quartiles(variants, {key: value}) for value in values]).T)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set_ylabel("Hypervolume")
        axes.grid(axis="y")
    return figure


def _map(variants: list[Runs], keys: tuple[str, str]) -> Figure:
    down, across = (swept_values(variants, key) for key in keys)
    medians = [[_quartiles(variants, {keys[0]: y, keys[1]: x})[1] for x in across] for y in down]
    figure = map_figure(len(down))
    axes = figure.subplots()
    heat_map(axes, np.array(medians), "Median hypervolume", better=1, digits=_DIGITS)
    label_map(axes, keys, down, across)
    return figure
