"""Long sections of a sewer: ground, pipes, water and manholes along each branch, over a band of their figures.

The band's columns are equally wide, and a leader joins each to its manhole. So no label is lost or overlaps another,
however short a pipe is.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from gpuhydro.core.phrases import counted
from gpuhydro.report.columns import as_text, key_for, split_key
from gpuhydro.report.figure import GREY, INK, RED, PageFigure, svg
from gpuhydro.report.maps.plan import broken_elements
from gpuhydro.report.profiles import Levels, branches, levels
from gpuhydro.report.wording import Json

_MOST_SECTIONS = 16
_MOST_PIPES = 12  # in one section
_LETTERS_ACROSS = 96  # of the band, where they are wide ones
_LONGEST_ID = 24
_LONGEST_LEVELS = 9  # letters, with a margin
_FONT_SIZE = 7.5
_EARTH = "#8a6a45"
_WATER = "#5aa9e6"
# Left, bottom, width and height, as shares of the figure.
_PROFILE = (0.15, 0.47, 0.78, 0.44)
_BAND = (0.15, 0.01, 0.78, 0.46)
_LEADER_ROWS = 1.6


def long_sections(stored: Json) -> list[PageFigure]:
    pipes = stored["tables"]["pipes"]
    nodes = stored["tables"]["nodes"]
    longest = min(max(map(len, pipes["pipe"] + nodes["node"])), _LONGEST_ID)
    across = min(_LETTERS_ACROSS // max(longest + 2, _LONGEST_LEVELS), _MOST_PIPES)
    runs = branches(pipes["from"], pipes["to"], pipes[key_for(pipes, "length")])
    parts = [part.tolist() for run in runs for part in np.array_split(run, -(-len(run) // across))]
    every = levels(stored)
    broken = broken_elements(stored)[1]
    drawn = []
    for part in parts[:_MOST_SECTIONS]:
        rows = {key: [values[at] for at in part] for key, values in pipes.items()}
        drawn.append(svg(_section(rows, Levels._make(column[part] for column in every), broken)))
    caption = "Water flows to the right, and is drawn at its depth in uniform flow. A pipe in red breaks a limit."
    if any(nodes["pump"]):
        caption += " A triangle is a lift station, with its lift."
    if left := sum(map(len, parts[_MOST_SECTIONS:])):
        caption += (
            f" These are the longest branches. For any of the other {counted(left, 'pipe')}, click it on the map."
        )
    return [PageFigure("Long sections", "".join(drawn), caption)]


def _section(pipes: Json, along: Levels, broken: set[str]) -> Figure:
    figure = Figure((9, 4.1))
    figure.set_layout_engine("none")
    chainage = np.concatenate([[0], np.cumsum(along.length)])
    colours = [RED if name in broken else INK for name in pipes["pipe"]]
    profile = figure.add_axes(_PROFILE)
    _draw_profile(profile, along, chainage, colours)
    for at, lift in enumerate(pipes[key_for(pipes, "pump lift")]):
        if lift:
            well = (chainage[at], along.floor[at, 0])
            profile.plot(*well, "^", color=INK, ms=7, clip_on=False)
            profile.annotate(f"+{lift:.2f}", well, (6, -8), textcoords="offset points", fontsize=_FONT_SIZE)
    profile.set_ylabel(f"Level ({split_key(key_for(pipes, 'invert up'))[1]})")
    title = f"From node {_shortened(pipes['from'][0])} to node {_shortened(pipes['to'][-1])}"
    profile.set_title(title, loc="left", fontsize=10)
    _draw_band(figure.add_axes(_BAND), pipes, along, chainage, colours)
    return figure


def _at_manholes(ends: np.ndarray) -> np.ndarray:
    return np.append(ends[:, 0], ends[-1, 1])


def _draw_profile(axes: Axes, along: Levels, chainage: np.ndarray, colours: list[str]) -> None:
    ground = _at_manholes(along.ground)
    floor = _at_manholes(along.floor)
    x = np.column_stack([chainage[:-1], chainage[1:]])

    def filled(share: np.ndarray | float) -> list[np.ndarray]:
        top = along.invert + (share * along.height)[:, None]
        return list(np.stack([np.hstack([x, x[:, ::-1]]), np.hstack([along.invert, top[:, ::-1]])], axis=-1))

    highest = max(ground.max(), (along.invert.max(1) + along.height).max())
    margin = 0.1 * max(highest - floor.min(), 1e-3)
    axes.fill_between(chainage, floor.min() - margin, ground, color=_EARTH, alpha=0.1, lw=0)
    axes.plot(chainage, ground, color=_EARTH)
    axes.add_collection(PolyCollection(filled(1.0), facecolors="white", lw=0))
    axes.add_collection(PolyCollection(filled(along.fill), facecolors=_WATER, lw=0))
    axes.add_collection(PolyCollection(filled(1.0), facecolors="none", edgecolors=colours, lw=0.7))
    shafts = [[(at, base), (at, top)] for at, base, top in zip(chainage, floor, ground, strict=True)]
    axes.add_collection(LineCollection(shafts, colors=GREY, lw=3.5, clip_on=False))
    axes.set(xlim=(0, chainage[-1]), ylim=(floor.min() - margin, highest + margin), xticks=[])
    axes.spines["left"].set_position(("outward", 8))
    axes.locator_params("y", nbins=5)
    axes.ticklabel_format(axis="y", useOffset=False)


def _draw_band(axes: Axes, pipes: Json, along: Levels, chainage: np.ndarray, colours: list[str]) -> None:
    """A manhole's figures are under it, and a pipe's are between two."""
    length, level, bore = (split_key(key_for(pipes, name))[1] for name in ("length", "invert up", "diameter"))
    flow_key = key_for(pipes, "design flow")
    of_manholes = {
        "Node": [_shortened(name) for name in [*pipes["from"], pipes["to"][-1]]],
        f"Distance ({length})": [f"{value:,.0f}" for value in chainage],
        f"Ground ({level})": [f"{value:.2f}" for value in _at_manholes(along.ground)],
    }
    of_pipes = {
        "Pipe": [_shortened(name) for name in pipes["pipe"]],
        f"Diameter ({bore})": [f"{value:.5g}" for value in pipes[key_for(pipes, "diameter")]],
        "Slope (%)": [f"{100 * value:.3g}" for value in pipes["slope"]],
        f"Flow ({split_key(flow_key)[1]})": as_text(flow_key, [float(f"{flow:.3g}") for flow in pipes[flow_key]]),
        f"Invert up ({level})": [f"{value:.2f}" for value in along.invert[:, 0]],
        f"Invert down ({level})": [f"{value:.2f}" for value in along.invert[:, 1]],
    }
    count = len(colours)
    rows = len(of_manholes) + len(of_pipes)
    inset = 0.4 if count > 2 else 0.2  # of a column, which leaves room for the first manhole's id
    for row, (name, cells) in enumerate((of_manholes | of_pipes).items()):
        axes.annotate(name, (0.005, row + 0.5), xycoords=("figure fraction", "data"), va="center", fontsize=_FONT_SIZE)
        is_pipe = name in of_pipes
        for at, cell in enumerate(cells):
            colour = colours[at] if is_pipe else INK
            axes.text(at + is_pipe / 2, row + 0.5, cell, ha="center", va="center", color=colour, fontsize=_FONT_SIZE)
    places = -inset + (count + 2 * inset) * chainage / chainage[-1]
    leaders = [[(place, -_LEADER_ROWS), (at, -0.3), (at, 0)] for at, place in enumerate(places)]
    dividers = [[(at, len(of_manholes)), (at, rows)] for at in range(count + 1)]
    rules = [[(0, row), (count, row)] for row in (len(of_manholes), rows)]
    axes.add_collection(LineCollection([*leaders, *dividers, *rules], colors=GREY, lw=0.6, clip_on=False))
    axes.set(xlim=(-inset, count + inset), ylim=(rows, -_LEADER_ROWS))
    axes.set_axis_off()


def _shortened(name: str) -> str:
    """A long id keeps both its ends, where ids usually differ."""
    half = _LONGEST_ID // 2
    return name if len(name) <= _LONGEST_ID else f"{name[: half - 1]}\u2026{name[-half:]}"
