"""Long sections of a sewer: ground, pipes, water and manholes along each branch."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from gpuhydro.model.units import LENGTH
from gpuhydro.report.figure import GREY, INK, RED, PageFigure, key_for, svg
from gpuhydro.report.wording import Json, counted

_MAX_BRANCHES = 30
_PIPES_TO_A_ROW = 20
_MAX_ROWS = 40
_LETTERS_TO_A_ROW = 112
_EARTH = "#8a6a45"
_WATER = "#5aa9e6"


def branches(start: list[str], end: list[str], length: list[float]) -> list[list[int]]:
    """Runs of pipes that cover the trees, longest first. At a junction, the run that has come farthest goes on."""
    leaving = {node: pipe for pipe, node in enumerate(start)}
    arriving: dict[str, list[int]] = {}
    for pipe, node in enumerate(end):
        arriving.setdefault(node, []).append(pipe)
    upward = [pipe for pipe, node in enumerate(end) if node not in leaving]
    for pipe in upward:
        upward += arriving.get(start[pipe], [])
    runs: dict[int, list[int]] = {}
    reach: dict[int, float] = {}
    for pipe in reversed(upward):
        main = max(arriving.get(start[pipe], []), key=reach.__getitem__, default=-1)
        runs[pipe] = runs.pop(main, [])
        reach[pipe] = reach.get(main, 0) + length[pipe]
        runs[pipe].append(pipe)
    return [runs[last] for last in sorted(runs, key=lambda last: -reach[last])]


def long_sections(stored: Json) -> list[PageFigure]:
    pipes = stored["tables"]["pipes"]
    nodes = stored["tables"]["nodes"]
    runs = branches(pipes["from"], pipes["to"], pipes[key_for(pipes, "length")])
    rows = [
        run[at : at + _PIPES_TO_A_ROW] for run in runs[:_MAX_BRANCHES] for at in range(0, len(run), _PIPES_TO_A_ROW)
    ]
    bottom = dict(zip(nodes["node"], nodes[key_for(nodes, "invert")], strict=True))
    broken = {check["element"] for check in stored["best"]["violations"]}
    drawn: list[str] = []
    for row in rows[:_MAX_ROWS]:
        figure = Figure((9, 2.9))
        figure.set_layout_engine("none")
        axes = figure.add_axes((0.08, 0.16, 0.9, 0.66))
        _section(axes, {key: [values[at] for at in row] for key, values in pipes.items()}, bottom, broken)
        if not drawn:
            figure.legend(loc="upper right", ncols=5, fontsize=8.5, borderaxespad=0, columnspacing=1.2)
        drawn.append(svg(figure))
    left = len(pipes["pipe"]) - sum(map(len, rows[:_MAX_ROWS]))
    caption = (
        "Water flows to the right. Under each pipe are its id, diameter and slope. The water level is at design flow."
    )
    if any(nodes["pump"]):
        caption += " A triangle is a lift station, with its lift."
    if left:
        caption += f" These are the longest branches; {counted(left, 'pipe')} more are only in the tables."
    return [PageFigure("Long sections", "".join(drawn), caption)]


def _section(axes: Axes, pipes: dict[str, list[Any]], bottom: dict[str, float], broken: set[str]) -> None:
    def numbers(name: str) -> np.ndarray:
        return np.array(pipes[key_for(pipes, name)], float)

    along, level, bore = (
        LENGTH[key_for(pipes, name).rpartition("_")[2]] for name in ("length", "invert up", "diameter")
    )
    names = [*pipes["from"], pipes["to"][-1]]
    chainage = np.concatenate([[0], np.cumsum(numbers("length"))])
    ground = np.append(numbers("ground up"), numbers("ground down")[-1])
    floor = np.array([bottom[name] for name in names])
    x = np.column_stack([chainage[:-1], chainage[1:]])
    invert = np.column_stack([numbers("invert up"), numbers("invert down")])
    height = (numbers("diameter") * bore.size / level.size)[:, None]

    def band(share: np.ndarray | float) -> list[np.ndarray]:
        top = invert + share * height
        return list(np.stack([np.hstack([x, x[:, ::-1]]), np.hstack([invert, top[:, ::-1]])], axis=-1))

    span = ground.max() - floor.min()
    low = floor.min() - 0.42 * span
    axes.fill_between(chainage, low, ground, color=_EARTH, alpha=0.1, lw=0)
    axes.plot(chainage, ground, color=_EARTH, label="Ground")
    edges = [RED if name in broken else INK for name in pipes["pipe"]]
    axes.add_collection(PolyCollection(band(1.0), facecolors="white", lw=0))
    axes.add_collection(PolyCollection(band(numbers("fill")[:, None]), facecolors=_WATER, lw=0, label="Water"))
    axes.add_collection(PolyCollection(band(1.0), facecolors="none", edgecolors=edges, lw=0.7, label="Pipe"))
    shafts = [[(at, base), (at, top)] for at, base, top in zip(chainage, floor, ground, strict=True)]
    axes.add_collection(LineCollection(shafts, colors=GREY, lw=3.5, label="Manhole"))

    for at, name in enumerate(names):
        side = "right" if at == len(names) - 1 and len(name) > 6 else "center"
        axes.annotate(name, (chainage[at], ground[at]), (0, 3), textcoords="offset points", ha=side, fontsize=8)
    for at, name in enumerate(pipes["pipe"]):
        share = (x[at, 1] - x[at, 0]) / chainage[-1]
        room = int(share * _LETTERS_TO_A_ROW)
        short = name if len(name) <= room else f"{name[: room - 1]}\u2026"
        words = [short, f"{numbers('diameter')[at]:g} {bore.label}", f"{100 * numbers('slope')[at]:.3g}%"]
        if share > 0.065:
            axes.text(
                x[at].mean(),
                low + 0.03 * span,
                "\n".join(words),
                ha="center",
                va="bottom",
                fontsize=7.5,
                color=edges[at],
            )
        elif share > 0.028:
            label = f"{words[1]}\n{words[2]}"
            axes.text(
                x[at].mean(),
                low + 0.03 * span,
                label,
                ha="center",
                va="bottom",
                fontsize=6.5,
                color=edges[at],
                rotation=90,
            )
        if lift := numbers("pump lift")[at]:
            well = (x[at, 0], floor[at])
            axes.plot(*well, "^", color=INK, ms=7)
            axes.annotate(f"+{lift:.2f}", well, (0, -13), textcoords="offset points", ha="center", fontsize=7.5)
    axes.set(xlim=(-0.015 * chainage[-1], 1.015 * chainage[-1]), ylim=(low, ground.max() + 0.08 * span))
    axes.set(xlabel=f"Distance ({along.label})", ylabel=f"Level ({level.label})")
    axes.ticklabel_format(useOffset=False)
    axes.set_title(f"From node {names[0]} to node {names[-1]}", loc="left", fontsize=10, pad=10)
