"""The figures of a chlorine schedule."""

from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

from gpuhydro.core.phrases import counted
from gpuhydro.report.figure import BLUE, INK, RED, PageFigure, svg
from gpuhydro.report.wording import Json

_MAX_PANELS = 18
_ACROSS = 3


def dosing_figures(stored: Json) -> list[PageFigure]:
    return [*_schedule(stored), _over_the_day(stored["drawing"]), _bands(stored["drawing"])]


def _schedule(stored: Json) -> list[PageFigure]:
    doses = stored["tables"]["doses"]
    boosters = stored["tables"]["boosters"]
    if not boosters["node"]:
        return []
    amounts = np.reshape(doses["dose"], (len(boosters["node"]), -1))
    shown = np.sort(np.argsort(-np.array(boosters["grams_a_day"]), kind="stable")[:_MAX_PANELS])
    rows = -(-shown.size // _ACROSS)
    figure = Figure((9, 0.3 + 1.9 * rows))
    for place, at in enumerate(shown):
        axes = figure.add_subplot(rows, min(shown.size, _ACROSS), place + 1)
        axes.stairs(amounts[at], np.linspace(0, 24, amounts.shape[1] + 1), fill=True, color=BLUE)
        axes.set(xlim=(0, 24), xticks=range(0, 25, 6), ylim=(0, 1.1 * amounts[at].max() or 1), xlabel="Hour")
        axes.set_ylabel(doses["unit"][at * amounts.shape[1]])
        axes.set_title(
            f"Node {boosters['node'][at]}: {boosters['grams_a_day'][at]:,.1f} g/day", loc="left", fontsize=10
        )
    caption = "Each booster's dose through the day, counted from the start of the simulation."
    more = f" These are the {shown.size} largest." if shown.size < len(amounts) else ""
    return [PageFigure("Schedule", svg(figure), caption + more)]


def _over_the_day(drawing: Json) -> PageFigure:
    hours = drawing["hours"]
    residuals = np.array(drawing["residuals"])
    lowest, lower, median, upper, highest = np.quantile(residuals, [0, 0.25, 0.5, 0.75, 1], axis=1)
    figure = Figure((9, 3.6))
    axes = figure.subplots()
    axes.fill_between(hours, lowest, highest, color=BLUE, alpha=0.12, lw=0, label="All nodes")
    axes.fill_between(hours, lower, upper, color=BLUE, alpha=0.3, lw=0, label="Middle half")
    axes.plot(hours, median, color=BLUE, label="Median")
    least, most = drawing["limits"]
    near = [bound for bound in (least, most) if bound and bound <= max(2 * highest.max(), least)]
    if near:
        axes.hlines(near, hours[0], hours[-1], color=RED, ls="--", lw=1, label="Limit")
    axes.set(xlabel="Hour of the simulation", ylabel="Residual (mg/L)", xlim=(hours[0], hours[-1]), ylim=(0, None))
    axes.grid(axis="y")
    figure.legend(loc="outside upper right", ncols=4)
    caption = f"At the {counted(residuals.shape[1], 'node')} where the limits hold."
    beyond = f" The maximum, {most:g} mg/L, is off the scale." if most and most not in near else ""
    return PageFigure("Residuals over the last day", svg(figure), caption + beyond)


def _bands(drawing: Json) -> PageFigure:
    residuals, (least, most) = np.ravel(drawing["residuals"]), drawing["limits"]
    most = most or np.inf
    top = min(most, max(residuals.max(), 2.5 * least))
    inner = [edge for edge in (0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.75, 1, 1.5, 2, 3) if least < edge < top]
    edges = [least, *inner, most]
    inside = residuals[(residuals >= least) & (residuals <= most)]
    counts = [(residuals < least).sum(), *np.bincount(np.searchsorted(inner, inside), minlength=len(inner) + 1)]
    labels = [f"Below {least:g}", *(f"{a:g} to {b:g}" if b < np.inf else f"Over {a:g}" for a, b in pairwise(edges))]
    colours = [RED, *[BLUE] * (len(edges) - 1)]
    if most < np.inf:
        counts = [*counts, (residuals > most).sum()]
        labels = [*labels, f"Over {most:g}"]
        colours = [*colours, RED]
    figure = Figure((9, 2.8))
    axes = figure.subplots()
    bars = axes.bar(labels, 100 * np.array(counts) / residuals.size, color=colours, width=0.7)
    axes.bar_label(bars, fmt="%.1f%%", padding=2, fontsize=8.5, color=INK)
    axes.set(xlabel="Residual (mg/L)", ylabel="Share (%)")
    axes.margins(y=0.12)
    return PageFigure(
        "Residuals by band", svg(figure), "Each node where the limits hold, at each hour of the last day."
    )
