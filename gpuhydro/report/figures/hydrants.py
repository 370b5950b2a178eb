"""The pressure at each hydrant during its fire, before and after the works."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gpuhydro.report.columns import key_for, split_key
from gpuhydro.report.figure import BLUE, GREY, MANY, RED, PageFigure, svg
from gpuhydro.report.wording import Json

_MAX_LABELS = 70
_DEPTH = 0.6  # how far the axis goes below zero, as a share of the highest pressure


def hydrant_figures(stored: Json) -> list[PageFigure]:
    """None for a problem that has no fires."""
    if (table := stored["tables"].get("hydrants")) is None:
        return []
    key = key_for(table, "pressure after")
    after = np.array(table[key], float)
    before = np.array(table.get(key.replace("after", "before"), after * np.nan), float)
    least = np.array(stored["drawing"]["fire"]["min_pressure"], float)
    order = np.lexsort((after, np.nan_to_num(before, nan=-np.inf)))
    holds = np.array(table["holds_after"])[order]
    floor = -_DEPTH * np.nanmax(np.abs([*least, *after.clip(0), *before.clip(0), 1]))
    is_clipped = bool((before < floor).any() or (after < floor).any())
    before, after = (values[order].clip(floor) for values in (before, after))

    figure = Figure((9, 4))
    axes = figure.subplots()
    places = np.arange(order.size)
    size = float(np.clip(1800 / order.size, 4, 26))
    look: dict[str, Any] = {"s": size, "lw": 0, "rasterized": order.size > MANY}
    axes.stairs(
        least[order], np.arange(order.size + 1) - 0.5, baseline=None, color=RED, ls="--", label="Least pressure"
    )
    if np.isfinite(before).any():
        axes.vlines(places, before, after, color=GREY, lw=size / 30)
        axes.scatter(places, before, c=GREY, label="As it stands", **look)
    for chosen, colour, label in ((holds, BLUE, "With the design"), (~holds, RED, "A limit is still broken")):
        if chosen.any():
            axes.scatter(places[chosen], after[chosen], c=colour, zorder=3, label=label, **look)
    names = [table["hydrant"][at] for at in order] if order.size <= _MAX_LABELS else []
    axes.set_xticks(places[: len(names)], names, rotation=90, fontsize=7.5)
    axes.set(xlim=(-1, order.size), xlabel="Hydrant", ylabel=f"Pressure ({split_key(key)[1]})")
    axes.grid(axis="y")
    figure.legend(loc="outside upper right", ncols=4)
    clipped = " Those far below zero are drawn at the foot; the table has their values." if is_clipped else ""
    caption = (
        "At each hydrant, while it alone draws its fire flow. A fire can also fail at another node, on high ground."
    )
    return [PageFigure("Hydrants", svg(figure), caption + clipped)]
