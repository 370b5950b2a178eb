"""How the least feasible cost fell, over the seeds."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from gpuhydro.core.capabilities import CONTINUOUS
from gpuhydro.core.phrases import counted
from gpuhydro.report.figure import BLUE, GREY, INK, PageFigure, svg
from gpuhydro.report.wording import Json, money, searched


def convergence(stored: Json) -> list[PageFigure]:
    history = np.nan_to_num(np.array(stored["history"], float), nan=np.inf)
    if not searched(stored) or not np.isfinite(history).any():
        return []
    # After Ctrl-C, the checkpoints that no seed reached are left off.
    marks = np.array(stored["checkpoints"])
    shown = np.searchsorted(marks, max(stored["evaluations"])) + 1
    marks = np.minimum(marks[:shown], max(stored["evaluations"]))
    history = history[:, :shown]
    bands = np.quantile(history, [0, 0.25, 0.5, 0.75, 1], axis=0, method="inverted_cdf")
    best, lower, median, upper, worst = np.where(np.isfinite(bands), bands, np.nan)

    figure = Figure((9, 3.6))
    axes = figure.subplots()
    if len(history) > 1:
        axes.fill_between(marks, best, worst, step="post", color=BLUE, alpha=0.1, lw=0, label="All seeds")
        axes.fill_between(marks, lower, upper, step="post", color=BLUE, alpha=0.25, lw=0, label="Middle half")
        axes.step(marks, median, where="post", color=BLUE, label="Median")
    axes.step(marks, best, where="post", color=INK, lw=1, marker="o", markevery=[-1], ms=4, label="Best")
    if known := stored["optimum"] or stored["best_known_cost"]:
        name = "Proven optimum" if stored["optimum"] else "Best known"
        axes.axhline(known, color=GREY, ls="--", zorder=0, label=f"{name}, {money(known)}")
    rounded = stored["encoding"] == CONTINUOUS
    axes.set(xlabel="Evaluations of each seed", ylabel="Least feasible cost", xlim=(None if rounded else 0, None))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axes.grid(axis="y")
    axes.legend(loc="upper right")
    caption = f"Over {counted(len(history), 'seed')}. A line or band starts once the seeds in it are feasible."
    caption += " This is the rounding alone: the evaluations before it had real sizes." * rounded
    return [PageFigure("Convergence", svg(figure), caption)]
