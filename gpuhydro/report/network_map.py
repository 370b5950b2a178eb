"""The plan of a network, and the length of pipe at each diameter."""

from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gpuhydro.report.figure import BLUE, GREY, INK, MANY, RED, PageFigure, heading, key_for, split_key, svg
from gpuhydro.report.layout import positions
from gpuhydro.report.wording import Json

_MAX_LABELS = 80
_MAX_CLASSES = 14
_MAX_SIZE_LABELS = 40
ACTIONS = {
    "keep": ("Kept", GREY),
    "line": ("Lined", "#2e7d32"),
    "duplicate": ("Duplicated", BLUE),
    "replace": ("Replaced", "#8e24aa"),
}
_NEW = ["duplicate", "replace"]


class Plan(NamedTuple):
    """Where a network's nodes and pipes are drawn."""

    points: np.ndarray
    start: np.ndarray
    end: np.ndarray
    paths: list[np.ndarray]
    made_up: bool
    """Whether the layout is automatic."""

    @property
    def scale(self) -> float:
        """Of marks and lines, which shrink in a large network."""
        return float(np.clip(9 / np.sqrt(len(self.points)), 0.3, 1))


def plan_of(stored: Json) -> Plan:
    pipes = stored["tables"]["pipes"]
    drawing = stored["drawing"]
    row = {name: at for at, name in enumerate(stored["tables"]["nodes"]["node"])}
    start, end = (np.array([row[name] for name in pipes[side]]) for side in ("from", "to"))
    known = np.array([drawing.get(axis) or [None] * len(row) for axis in "xy"], float).T
    points, made_up = positions(known, start, end, np.array([one or 1e-9 for one in pipes[key_for(pipes, "length")]]))
    bends = [[]] * len(start) if made_up else drawing["bends"]
    return Plan(points, start, end, _paths(points, start, end, bends), made_up)


def size_look(rank: float) -> tuple[Any, float]:
    """The colour and the width of a diameter, by its rank from 0 to 1."""
    return mpl.colormaps["viridis_r"](0.2 + 0.8 * rank), 1.3 + 4.2 * rank


def network_map(
    stored: Json, quantity: str, terminal: str, terminal_label: str, unsized: str = "Not sized"
) -> PageFigure:
    """Pipes by diameter and nodes by `quantity`. Nodes marked in the column `terminal` are squares."""
    nodes = stored["tables"]["nodes"]
    pipes = stored["tables"]["pipes"]
    plan = plan_of(stored)
    points, start, end, paths, made_up = plan

    width, height = np.ptp(points, axis=0)
    figure = Figure((9, float(np.clip(7 * height / max(width, 1e-9) + 0.8, 4.2, 8.5))))
    axes = figure.subplots()
    axes.set_aspect("equal", adjustable="box")
    axes.set_axis_off()
    scale = plan.scale
    broken = {(check["element_type"], check["element"]) for check in stored["best"]["violations"]}
    has_works = "action" in pipes
    handles = _draw_works(axes, paths, pipes, scale) if has_works else _draw_pipes(axes, paths, pipes, scale, unsized)

    x, y = points.T
    shades = "YlOrBr" if quantity == "depth" else "YlOrBr_r"  # dark is the end nearer to trouble
    square = np.array(nodes[terminal], bool)
    key = key_for(nodes, quantity)
    values = np.array(nodes[key], float)
    dots: dict[str, Any] = {"s": 46 * scale**2 + 3, "lw": 0.5 * scale, "zorder": 3, "rasterized": len(points) > MANY}
    if np.isfinite(values[~square]).any():
        shaded = axes.scatter(x[~square], y[~square], c=values[~square], cmap=shades, edgecolors=INK, **dots)
        figure.colorbar(shaded, location="bottom", shrink=0.45, aspect=32, pad=0.01, label=heading(key))
    else:
        axes.scatter(x[~square], y[~square], c="white", edgecolors=INK, **dots)
    handles.append(axes.scatter(x[square], y[square], s=60, marker="s", c=INK, zorder=4, label=terminal_label))

    if any(pump := nodes.get("pump", [])):
        handles.append(axes.scatter(x[pump], y[pump], s=90 * scale, marker="^", c=INK, zorder=4, label="Lift station"))

    for kind, marker in (("pump", "^"), ("valve", "X")):
        if middles := [_middle(paths[at]) for at, one in enumerate(pipes.get("type", [])) if one == kind]:
            look: dict[str, Any] = {"s": 55, "marker": marker, "c": BLUE, "edgecolors": "white", "lw": 0.5, "zorder": 4}
            handles.append(axes.scatter(*np.array(middles).T, label=kind.capitalize(), **look))

    if any(dosed := nodes.get("booster", [])):
        marks: dict[str, Any] = {"s": 120 * scale, "marker": "D", "facecolors": "none", "edgecolors": BLUE, "zorder": 5}
        handles.append(axes.scatter(x[dosed], y[dosed], label="Booster", **marks))

    failing = [points[at] for at, name in enumerate(nodes["node"]) if {("node", name), ("tank", name)} & broken]
    for name, path in zip(pipes["pipe"], paths, strict=True):
        if ("pipe", name) in broken:
            failing.append(_middle(path))
    if failing:
        rings = {**dots, "s": 170 * scale**2 + 14, "lw": 1.4 * scale, "zorder": 5, "label": "Limit broken"}
        handles.append(axes.scatter(*np.array(failing).T, facecolors="none", edgecolors=RED, **rings))
    if len(points) <= _MAX_LABELS:
        _label_nodes(axes, nodes["node"], points, start, end, paths)
    pad = 0.04 * max(width, height)
    axes.update_datalim([points.min(0) - pad, points.max(0) + pad])
    axes.margins(0.01)
    axes.set_anchor("C")
    size = heading(key_for(pipes, "diameter"))
    figure.legend(handles=handles, loc="outside right upper", title=None if has_works else size)
    origin = "The files give no coordinates, so the layout is automatic and not to scale." if made_up else ""
    loads = ", under the load that leaves each the least" if "load" in nodes else ""
    loads = ", at the worst moment for each" if "hour" in nodes else loads
    loads += ", with no fire" if "hydrants" in stored["tables"] else ""
    shown = f"action and new {size.lower()}" if has_works else "diameter"
    return PageFigure("Network", svg(figure), f"Pipes by {shown}, and nodes by {quantity}{loads}. {origin}")


def _middle(path: np.ndarray) -> np.ndarray:
    return path[(len(path) - 1) // 2 : len(path) // 2 + 1].mean(0)


def _label_nodes(
    axes: Axes, names: list[str], points: np.ndarray, start: np.ndarray, end: np.ndarray, paths: list[np.ndarray]
) -> None:
    """Write each id in the widest gap between its node's pipes."""
    for at, name in enumerate(names):
        toward = [paths[pipe][step] for ends, step in ((start, 1), (end, -2)) for pipe in np.flatnonzero(ends == at)]
        angles = np.sort([np.arctan2(*(point - points[at])[::-1]) for point in toward] or [0.0])
        gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
        angle = (angles + gaps / 2)[gaps.argmax()]
        offset = ((8 + 2.3 * len(name)) * np.cos(angle), 11 * np.sin(angle))
        axes.annotate(name, points[at], offset, textcoords="offset points", ha="center", va="center", fontsize=8)


def _paths(points: np.ndarray, start: np.ndarray, end: np.ndarray, bends: list[Any]) -> list[np.ndarray]:
    """Each pipe's line. Straight pipes between the same two nodes are bowed apart."""
    paths = []
    seen = dict[tuple[int, int], int]()
    for a, b, between in zip(start.tolist(), end.tolist(), bends, strict=True):
        pair = (min(a, b), max(a, b))
        twins = seen[pair] = seen.get(pair, -1) + (not between)
        if twins > 0 and not between:
            along = points[pair[1]] - points[pair[0]]
            aside = 0.16 * ((twins + 1) // 2) * (-1) ** twins * np.array([-along[1], along[0]])
            between = [points[a] + share * (points[b] - points[a]) + aside for share in (0.25, 0.75)]
        paths.append(np.array([points[a], *between, points[b]]))
    return paths


def _draw_pipes(axes: Axes, paths: list[np.ndarray], pipes: dict[str, Any], scale: float, unsized: str) -> list[Any]:
    diameter = np.array(pipes[key_for(pipes, "diameter")], float)
    sized = np.array(pipes.get("sized", [True] * len(paths)))
    sizes = np.unique(diameter[sized & (diameter > 0)])
    classes = np.array_split(sizes, min(sizes.size, _MAX_CLASSES)) if sizes.size else []
    layers: list[tuple[np.ndarray, str, dict[str, Any]]] = [
        (~sized, unsized, {"color": GREY, "linewidth": 1.2 * scale}),
        (sized & (diameter == 0), "No pipe", {"color": GREY, "linewidth": 0.9, "linestyle": ":"}),
    ]
    for members, rank in zip(classes, np.linspace(0, 1, len(classes)), strict=True):
        label = f"{members[0]:g}" + (f" to {members[-1]:g}" if members.size > 1 else "")
        colour, width = size_look(rank)
        look = {"color": colour, "linewidth": width * scale}
        layers.append((sized & np.isin(diameter, members), label, look))
    handles = []
    for chosen, label, look in layers:
        if chosen.any():
            lines = [paths[at] for at in np.flatnonzero(chosen)]
            axes.add_collection(LineCollection(lines, capstyle="round", rasterized=len(paths) > MANY, **look))
            handles.append(Line2D([], [], label=label, **{**look, "linewidth": look["linewidth"] / scale**0.5}))
    return handles


def _draw_works(axes: Axes, paths: list[np.ndarray], pipes: dict[str, Any], scale: float) -> list[Any]:
    """Where the works are few, each new pipe has its diameter beside it."""
    key = key_for(pipes, "diameter")
    diameter = np.nan_to_num(np.array(pipes[key], float))
    action = np.array(pipes["action"])
    is_new = np.isin(action, _NEW)
    width = np.where(action == "keep", 1.2, 2.2 + 3.3 * is_new * diameter / max(diameter[is_new].max(initial=0), 1e-9))
    handles = []
    for word, (label, colour) in ACTIONS.items():
        if (chosen := np.flatnonzero(action == word)).size:
            look: dict[str, Any] = {"color": colour, "capstyle": "round", "rasterized": len(paths) > MANY}
            axes.add_collection(LineCollection([paths[at] for at in chosen], linewidths=width[chosen] * scale, **look))
            handles.append(Line2D([], [], label=label, color=colour, linewidth=1.2 if word == "keep" else 3))
    if is_new.sum() <= _MAX_SIZE_LABELS:
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 0.8}
        for at in np.flatnonzero(is_new):
            text: dict[str, Any] = {"color": ACTIONS[action[at]][1], "ha": "center", "va": "center", "fontsize": 7.5}
            axes.annotate(f"{diameter[at]:g}", tuple(_middle(paths[at])), bbox=box, zorder=2.5, **text)
    return handles


def length_by_diameter(stored: Json) -> list[PageFigure]:
    pipes = stored["tables"]["pipes"]
    diameter_key = key_for(pipes, "diameter")
    length_key = key_for(pipes, "length")
    diameter, length, cost = (np.array(pipes[key], float) for key in (diameter_key, length_key, "cost"))
    laid = np.array(pipes.get("sized", [True] * diameter.size)) & (diameter > 0)
    laid &= np.isin(pipes.get("action", "replace"), _NEW)
    laid &= np.array(pipes.get("status", "new")) == "new"
    if not laid.any():
        return []
    sizes, size = np.unique(diameter[laid], return_inverse=True)
    lengths, costs = (np.bincount(size, values[laid]) for values in (length, cost))

    figure = Figure((9, 0.9 + 0.28 * sizes.size))
    axes = figure.subplots()
    bars = axes.barh(range(sizes.size), lengths, color=BLUE, height=0.7, tick_label=[f"{one:g}" for one in sizes])
    unit = split_key(length_key)[1]
    shares = costs / (cost.sum() or 1)
    labels = [f"{total:,.0f} {unit}, {share:.0%} of the cost" for total, share in zip(lengths, shares, strict=True)]
    axes.bar_label(bars, labels, padding=4, fontsize=8.5)
    axes.set(xlabel=heading(length_key), ylabel=heading(diameter_key), xlim=(0, 1.32 * lengths.max()))
    return [PageFigure("Length by diameter", svg(figure), "The pipes that the design lays.")]
