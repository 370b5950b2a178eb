"""The tanks' levels and the pumps' running through a period of operation."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpuhydro.report.columns import key_for, split_key
from gpuhydro.report.figure import BLUE, GREY, INK, RED, PageFigure, svg
from gpuhydro.report.wording import Json

_MAX_TANKS = 24
_MAX_PUMPS = 60
_ACROSS = 3


def operation_figures(stored: Json) -> list[PageFigure]:
    """None for a problem that has no period."""
    tables = stored["tables"]
    drawn = {"tanks": _tank_levels, "pumps": _pump_running}
    return [draw(tables[name], stored["drawing"]["operation"]) for name, draw in drawn.items() if name in tables]


def _tank_levels(tanks: Json, drawing: Json) -> PageFigure:
    design = drawing["design"]
    given = drawing["as_given"]
    count = min(len(tanks["tank"]), _MAX_TANKS)
    across = min(count, _ACROSS)
    rows = -(-count // across)
    figure = Figure((9, 0.7 + 2 * rows))
    legend: dict[str, Artist] = {}
    for at in range(count):
        axes = figure.add_subplot(rows, across, at + 1)
        axes.axhspan(*drawing["working_range"][at], color=BLUE, alpha=0.06, lw=0, label="Working range")
        if given:
            axes.plot(given["hours"], given["levels"][at], color=GREY, lw=1.2, label="As given")
        axes.plot(design["hours"], design["levels"][at], color=BLUE, label="Design")
        if (least := drawing["min_level"][at]) is not None:
            axes.axhline(least, color=RED, ls="--", lw=1, label="Least level")
        if (final := drawing["min_final_level"][at]) is not None:
            axes.plot(design["hours"][-1], final, "^", color=RED, ms=6, clip_on=False, label="Least final level")
        axes.set_title(f"Tank {tanks['tank'][at]}", loc="left", fontsize=10)
        axes.set_ylabel(f"Level ({split_key(key_for(tanks, 'final level'))[1]})")
        _hours_along(axes, design["hours"])
        handles, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    figure.legend(handles=list(legend.values()), loc="outside upper right", ncols=len(legend))
    more = f" These are the first {count}; the table has them all." if count < len(tanks["tank"]) else ""
    return PageFigure("Tank levels", svg(figure), f"Above each tank's bottom, at every step of EPANET's run.{more}")


def _pump_running(pumps: Json, drawing: Json) -> PageFigure:
    design = drawing["design"]
    given = drawing["as_given"]
    count = min(len(pumps["pump"]), _MAX_PUMPS)
    figure = Figure((9, 1 + 0.36 * count))
    axes = figure.subplots()
    for at in range(count):
        axes.broken_barh(_spells(design, at), (at - 0.36, 0.5), color=BLUE, lw=0, label=None if at else "Design")
        if given:
            axes.broken_barh(_spells(given, at), (at + 0.18, 0.18), color=GREY, lw=0, label=None if at else "As given")
        hours = f"{pumps['hours_running'][at]:.1f} h"
        axes.annotate(hours, (1, at), (6, 0), ("axes fraction", "data"), "offset points", va="center", color=INK)
    axes.set_yticks(range(count), pumps["pump"][:count])
    axes.set(ylim=(count - 0.5, -0.5), ylabel="Pump")
    axes.grid(axis="x")
    _hours_along(axes, design["hours"])
    figure.legend(loc="outside upper right", ncols=2)
    more = f" These are the first {count}; the table has them all." if count < len(pumps["pump"]) else ""
    return PageFigure("Pump running", svg(figure), f"When each pump runs, and for how long in all.{more}")


def _spells(run: Json, pump: int) -> list[tuple[float, float]]:
    """The start and the length of each stretch in which a pump runs."""
    hours = np.array(run["hours"])
    changes = np.diff([0, *run["running"][pump][:-1], 0])
    starts = hours[changes > 0]
    return list(zip(starts.tolist(), (hours[changes < 0] - starts).tolist(), strict=True))


def _hours_along(axes: Axes, hours: list[float]) -> None:
    axes.set(xlim=(0, hours[-1] or 1), xlabel="Hour")
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 1.2, 2.4, 3, 6, 10]))
