"""The quantities by which a map can be coloured, each with its legend."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.ticker import MaxNLocator

from gpuhydro.core.assessment import plain
from gpuhydro.model.units import SAME_SIZE
from gpuhydro.report.columns import decimals, find_key, heading, key_for, split_key
from gpuhydro.report.figure import BLUE, GREY
from gpuhydro.report.maps.plan import links_of
from gpuhydro.report.quantities import actions
from gpuhydro.report.wording import Json

_MOST_SIZES = 14
_BANDS = 7
_PLAIN = -1  # the choice of no layer
_RESIDUALS = (0.1, 0.2, 0.25, 0.3, 0.5, 1.0, 2.0)  # mg/L: fine where the limit is, though a dose may be ten times that
_FEWEST_STEPS = 4
_USUAL = (0.03, 0.97)  # the quantiles between which the bands lie
_THIN = 1.7  # pixels
_THICK = 6.0
ACTIONS = {
    "keep": ("Kept", GREY),
    "line": ("Lined", "#2e7d32"),
    "duplicate": ("Duplicated", BLUE),
    "replace": ("Replaced", "#8e24aa"),
    "new": ("New", BLUE),
}
_CHANGES = (("Smaller", "#e08214"), ("The same", GREY), ("Larger", BLUE))
# Colour maps, and the part of each that is used. The dark end is the one nearer to trouble.
_LOW_IS_BAD = ("YlOrBr", 0.95, 0.12)
_HIGH_IS_BAD = ("YlOrBr", 0.12, 0.95)
_FOR_LINKS = ("viridis", 0.76, 0.0)

Rows = list[list[Any]]
"""A value for each element: in one row, or in one for each moment."""


class Key(NamedTuple):
    """One entry of a legend. A link with no `width` of its own has that of its diameter."""

    words: str
    colour: str
    width: float | None = None
    labelled: bool = False
    """Whether a link has its diameter written on it, where there is room."""


class Layer(NamedTuple):
    """A value has the key whose number is that of the `edges` below its size. A category is its key's number."""

    label: str
    keys: list[Key]
    edges: list[float]
    design: Rows
    as_given: Rows | None = None
    decimals: int | None = None
    """None for categories."""
    signed: bool = True
    """Whether a value's sign bears on its colour."""
    lasting: bool = False
    """Whether no design changes it."""
    directed: bool = False
    """Whether its sign is the direction of flow."""

    def as_json(self) -> dict[str, Any]:
        return {**self._asdict(), "keys": [key._asdict() for key in self.keys]}


def moments(stored: Json) -> dict[str, Any]:
    """Their names, and the hour of each that is part of a run."""
    drawing = stored["drawing"]
    if "moments" in drawing:
        return {key: drawing["moments"][key] for key in ("names", "hours")}
    hours = drawing.get("hours", [])
    return {"names": ["Worst case", *(f"Hour {hour:g}" for hour in hours)], "hours": [None, *hours]}


def link_layers(stored: Json) -> tuple[list[Layer], int]:
    """With the number of the one to show first. The first is the diameter."""
    links = links_of(stored)
    key = key_for(links, "diameter")
    before = (stored["drawing"].get("as_given") or {}).get(key)
    is_pipe = _is_pipe(stored)
    after = _of_pipes(links[key], is_pipe)
    layers = [diameters(key, after, before and _of_pipes(before, is_pipe))]
    has_works = "action" in links or "status" in links
    if has_works:
        numbers = [list(ACTIONS).index(word) for word in actions(links)]
        keys = [_action_key(word) for word in ACTIONS]
        layers.append(categories("Action", keys, [numbers], [[0] * len(numbers)] if before else None))
    elif before:
        layers.append(_resizing(links[key], before))
    every_link = np.ones(len(after), bool)
    for name in ("velocity", "flow", "design flow", "fill", "slope"):
        found = _of_column(stored, links, name, _FOR_LINKS, every_link, signed=False)
        layers += [layer._replace(directed=name == "flow") for layer in found]
    if "pipes" not in stored["tables"]:  # no pipe is designed, so the nodes should stand out
        return layers, _PLAIN
    return layers, int(has_works)


def _is_pipe(stored: Json) -> list[bool]:
    """For each link. A dosing schedule's drawing marks its pipes as `sized`."""
    links = links_of(stored)
    if "pipes" not in stored["tables"]:
        return list(links["sized"])
    return [word not in ("pump", "valve") for word in links.get("type", ["pipe"] * len(links["pipe"]))]


def _of_pipes(values: list[Any], is_pipe: list[bool]) -> list[Any]:
    return [value if wanted else None for value, wanted in zip(values, is_pipe, strict=True)]


def node_layers(stored: Json) -> list[Layer]:
    """The first is shown first."""
    nodes = stored["tables"]["nodes"]
    junctions = ~np.array(nodes.get("source", [False] * len(nodes["node"])))
    layers = [*_in_fires(stored), *_residuals(stored, junctions)]
    layers += _of_column(stored, nodes, "pressure", _LOW_IS_BAD, junctions)
    layers += _of_column(stored, nodes, "depth", _HIGH_IS_BAD, junctions)
    for name in ("elevation", "ground"):
        layers += [one._replace(lasting=True) for one in _of_column(stored, nodes, name, _HIGH_IS_BAD, junctions)]
    return layers


def _action_key(word: str) -> Key:
    return Key(*ACTIONS[word], width=_THIN if word == "keep" else _THICK, labelled=word not in ("keep", "line"))


def categories(label: str, keys: list[Key], design: Rows, as_given: Rows | None = None) -> Layer:
    return Layer(label, keys, [number + 0.5 for number in range(len(keys) - 1)], design, as_given)


def size_look(rank: float) -> tuple[str, float]:
    """The colour and the width of a diameter, by its rank from 0 to 1."""
    return _colour(_FOR_LINKS, rank), round(_THIN + (_THICK - _THIN) * rank, 2)


def _sizes(diameters: list[Any]) -> np.ndarray:
    """The distinct ones, from the smallest up."""
    every = np.array(diameters, float)
    sizes = np.unique(every[every > 0])
    return sizes[np.diff(sizes, prepend=0) > SAME_SIZE * sizes]


def _size_bands(design: list[Any], as_given: list[Any]) -> list[np.ndarray]:
    """A network of few sizes has a band for each. The sizes of one with many share bands."""
    sizes = _sizes(design + as_given)
    if _sizes(design).size > _MOST_SIZES:
        return np.array_split(sizes, _MOST_SIZES)
    named = _sizes(design if _sizes(as_given).size > _MOST_SIZES else design + as_given)
    places = np.searchsorted(sizes, named, "right") - 1
    return [band for band in np.split(sizes, np.union1d(places, places + 1)) if band.size]


def diameters(key: str, design: list[Any], as_given: list[Any] | None) -> Layer:
    """A key for each size, or for a few together where there are many."""
    bands = _size_bands(design, as_given or [])
    keys = [Key("No pipe", "#dfe4e9", 1)]
    for band, rank in zip(bands, np.linspace(0, 1, len(bands)), strict=True):
        words = f"{band[0]:.5g}" + (f" to {band[-1]:.5g}" if band.size > 1 else "")
        keys.append(Key(words, *size_look(rank), labelled=True))
    edges = [band[0] * (1 - SAME_SIZE) for band in bands]
    places = min(decimals(key, design + (as_given or [])), 2)
    return Layer(heading(key), keys, edges, [design], [as_given] if as_given else None, places)


def _resizing(design: list[Any], as_given: list[Any]) -> Layer:
    before = np.array(as_given, float)
    growth = np.array(design, float) - before
    change = np.where(np.abs(growth) <= SAME_SIZE * before, 0, np.sign(growth))
    keys = [Key(words, colour) for words, colour in _CHANGES]
    return categories("Change of diameter", keys, [plain(change + 1)])


def _of_column(
    stored: Json, table: Json, name: str, colours: tuple[str, float, float], usual: np.ndarray, signed: bool = True
) -> Iterator[Layer]:
    """At every moment, if the result has that. The bands suit the `usual` elements."""
    if (key := find_key(table, name)) is None:
        return
    states = stored["drawing"].get("moments") or {"design": {}, "as_given": None}
    design = states["design"].get(key, [table[key]])
    as_given = (states["as_given"] or {}).get(key)
    yield from _banded(key, design, as_given, colours, usual, signed)


def _in_fires(stored: Json) -> Iterator[Layer]:
    if (hydrants := stored["tables"].get("hydrants")) is None:
        return
    names = stored["tables"]["nodes"]["node"]
    key = key_for(hydrants, "pressure after")

    def by_node(column: str) -> Rows | None:
        if column not in hydrants:
            return None
        values = dict(zip(hydrants["hydrant"], hydrants[column], strict=True))
        return [[values.get(name) for name in names]]

    before = by_node(key.replace("after", "before"))
    own_key = key.replace("after", "in_its_own_fire")
    yield from _banded(own_key, by_node(key) or [], before, _LOW_IS_BAD, np.ones(len(names), bool))


def _residuals(stored: Json, junctions: np.ndarray) -> Iterator[Layer]:
    """The lowest at every node, and then each hour's where the limits hold."""
    if (residuals := stored["drawing"].get("residuals")) is None:
        return
    nodes = stored["tables"]["nodes"]
    hourly = np.full((len(residuals), junctions.size), np.nan)
    hourly[:, np.array(nodes["limited"])] = residuals
    rows = [nodes[key_for(nodes, "lowest residual")], *map(plain, hourly)]
    yield from _banded("residual_mg_l", rows, None, _LOW_IS_BAD, junctions, steps=_RESIDUALS)


def _banded(
    key: str,
    design: Rows,
    as_given: Rows | None,
    colours: tuple[str, float, float],
    usual: np.ndarray,
    signed: bool = True,
    steps: tuple[float, ...] = (),
) -> Iterator[Layer]:
    """In bands that are the same before and after, and at every moment."""
    values = np.array(design, float)[:, usual]
    values = values[np.isfinite(values)]
    if not values.size:
        return
    least, most = np.quantile(values if signed else np.abs(values), _USUAL)
    edges = _edges(least, most, steps)
    words = [
        f"Below {edges[0]:,g}",
        *(f"{low:,g} to {high:,g}" for low, high in pairwise(edges)),
        f"{edges[-1]:,g} or more",
    ]
    keys = [Key(one, _colour(colours, share)) for one, share in zip(words, np.linspace(0, 1, len(words)), strict=True)]
    places = decimals(key, [float(f"{most:.4g}") + 1e-9 * most])
    label = heading(key) if split_key(key)[0] != "fill" else "Fill (depth over diameter)"
    yield Layer(label, keys, edges, design, as_given, places, signed)


def _edges(least: float, most: float, steps: tuple[float, ...]) -> list[float]:
    """The quantity's usual `steps`, if enough of them lie in this range, and otherwise even ones at round numbers."""
    inside = [step for step in steps if least < step < most]
    if len(inside) >= _FEWEST_STEPS:
        return inside
    ticks = plain(np.array(MaxNLocator(_BANDS, steps=[1, 2, 2.5, 5, 10]).tick_values(least, most)))
    return ticks[1:-1] or ticks[:1]


def _colour(colours: tuple[str, float, float], share: float) -> str:
    name, first, last = colours
    return mpl.colors.to_hex(mpl.colormaps[name](first + (last - first) * share))
