"""The front on the page: its figure, and what `front.js` needs to draw the map of any point."""

from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from gpuhydro.report import front_words
from gpuhydro.report.figure import BLUE, GREY, heading, key_for, svg
from gpuhydro.report.network_map import ACTIONS, plan_of, size_look
from gpuhydro.report.wording import Json, money

_POINTS_PER_INCH = 72  # the unit of matplotlib's SVG
_WIDE = 4  # the dearest cost over the cheapest, beyond which the affordable part would be squeezed
_FEW_POINTS = 300  # each is marked
_MAP_WIDTH = 900.0
_MAP_HEIGHT = 560.0
_LEAST_MAP_HEIGHT = 100.0
_MAP_MARGIN = 14.0
_FIRST_LETTER = ord("0")  # a design is a string with a letter for each variable


class Explorer(NamedTuple):
    figure: str
    view_box: str
    """Of the map."""
    pipes: list[str]
    """The points of each one's line."""
    sources: list[list[float]]
    legend: list[dict[str, Any]]
    data: dict[str, Any]


def explorer(stored: Json) -> Explorer | None:
    """None unless there is a front. It has no map unless the problem draws its options."""
    if not stored.get("front"):
        return None
    name = front_words.name(stored)
    points = np.array([[point["cost"], point[name]] for point in stored["front"]])
    figure, places = _figure(stored, points)
    label = front_words.label(stored)
    captions = [f"Cost {money(cost)}. {label} {front_words.value(value)}." for cost, value in points.tolist()]
    data = {"places": places.round(1).tolist(), "captions": captions, "designs": [], "pipes": []}
    if (options := stored["drawing"].get("options")) is None:
        return Explorer(figure, "", [], [], [], data)

    plan = plan_of(stored)
    every = np.vstack(plan.paths)
    spans = np.maximum(np.ptp(every, axis=0), 1e-9)
    zoom = min(_MAP_WIDTH / spans[0], _MAP_HEIGHT / spans[1])
    extent = np.array([_MAP_WIDTH, max(zoom * spans[1], _LEAST_MAP_HEIGHT)]) + 2 * _MAP_MARGIN
    middle = every.min(0) + spans / 2

    def placed(points: np.ndarray) -> list[list[float]]:
        on_page = (points - middle) * (zoom, -zoom) + extent / 2
        return list(on_page.round(1).tolist())

    unit = heading(key_for(stored["tables"]["pipes"], "diameter")).partition("(")[2].rstrip(")")
    looks, menus = _looks(options["menus"], unit, plan.scale)
    data |= {
        "designs": ["".join(chr(_FIRST_LETTER + option) for option in design) for design in stored["front_designs"]],
        "first_letter": _FIRST_LETTER,
        "pipes": list(zip(stored["tables"]["pipes"]["pipe"], options["variable"], options["menu"], strict=True)),
        "menus": menus,
        "looks": looks,
    }
    return Explorer(
        figure=figure,
        view_box=f"0 0 {extent[0]:.0f} {extent[1]:.0f}",
        pipes=[" ".join(f"{x:g},{y:g}" for x, y in placed(path)) for path in plan.paths],
        sources=placed(plan.points[np.array(stored["tables"]["nodes"]["source"], bool)]),
        legend=looks,
        data=data,
    )


def _figure(stored: Json, points: np.ndarray) -> tuple[str, np.ndarray]:
    """With the place of each point in it."""
    figure = Figure((9, 3.9))
    axes = figure.subplots()
    marker = "o" if len(points) < _FEW_POINTS else ""
    axes.step(*points.T, where="post", color=BLUE, lw=1.2, label="This front", marker=marker, ms=2.5)
    if known := stored.get("best_known_front"):
        axes.plot(*np.array(known).T, ls="", marker="o", ms=2.5, color=GREY, zorder=1, label="Best known front")
        axes.legend(loc="lower right" if stored["maximised"] else "upper right")
    unit = stored["best"]["cost_unit"]
    better = "more" if stored["maximised"] else "less"
    axes.set(xlabel=f"Cost ({unit})" if unit else "Cost", ylabel=f"{front_words.label(stored)} ({better} is better)")
    if 0 < _WIDE * points[0, 0] < points[-1, 0]:
        axes.set(xscale="log", xlabel=f"{axes.get_xlabel()}, on a logarithmic scale")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5) if points[-1, 0] < _WIDE**3 * points[0, 0] else (1,)))
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.locator_params("x", nbins=7)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axes.grid()
    drawn = svg(figure)  # which lays it out
    x, y = (axes.transData.transform(points) * _POINTS_PER_INCH / figure.dpi).T
    return drawn, np.column_stack([x, figure.get_figheight() * _POINTS_PER_INCH - y])


def _looks(menus: list[Json], unit: str, scale: float) -> tuple[list[dict[str, Any]], list[list[int]]]:
    """How each action and size is drawn, and for each menu the look of each of its options."""

    def kind(action: str, size: float) -> tuple[str, float]:
        return (action, 0.0) if action in ("keep", "line") else (action, size)

    kinds = [[kind(*option) for option in zip(menu["action"], menu["size"], strict=True)] for menu in menus]
    distinct = sorted({one for menu in kinds for one in menu}, key=lambda one: (list(ACTIONS).index(one[0]), one[1]))
    sizes = sorted({size for _, size in distinct if size})
    only_replaces = all(action == "replace" for action, _ in distinct)
    looks = []
    for action, size in distinct:
        done, colour = ACTIONS[action]
        by_size, width = size_look(sizes.index(size) / max(len(sizes) - 1, 1)) if size else (GREY, 1.2)
        words = f"{size:g} {unit}" if only_replaces else f"{done}, {size:g} {unit}" if size else done
        looks.append(
            {
                "words": "No pipe" if action == "replace" and not size else words,
                "colour": mpl.colors.to_hex(by_size if only_replaces else colour),
                "width": round(1.6 * width * scale**0.5, 2),
            }
        )
    return looks, [[distinct.index(one) for one in menu] for menu in kinds]
