"""Where the nodes and links of a network are drawn."""

from typing import Any

import numpy as np

from gpuhydro.report import wording
from gpuhydro.report.columns import key_for
from gpuhydro.report.maps.layout import positions
from gpuhydro.report.wording import Json

_GRID = 1_000_000  # the map is so many whole steps across
_BOW = 0.16  # of a pipe's length, between it and its twin
# By the column of the table of nodes that marks them: a name, and one of Bokeh's markers.
_NODE_MARKS = {
    "source": ("Reservoir or tank", "square"),
    "outfall": ("Outfall", "square"),
    "pump": ("Lift station", "triangle"),
    "booster": ("Booster", "diamond"),
}
_END_OF_TREE = ("Outfall, or node left as it is", "square")
_LINK_MARKS = {"pump": ("Pump", "triangle"), "valve": ("Valve", "plus")}


def links_of(stored: Json) -> Json:
    """The table of links. A dosing schedule changes none, so it keeps them with its drawing."""
    links: Json = stored["tables"].get("pipes") or stored["drawing"]["links"]
    return links


def broken_elements(stored: Json) -> tuple[set[str], set[str]]:
    """The ids of the nodes, and of the links, at which the design breaks a limit at any time."""
    best = stored["best"]
    period = wording.beyond_problem(best)
    checks = best["violations"] + (period["violations"] if period else [])
    hydrants = [("node", check["hydrant"]) for check in checks if check.get("hydrant") is not None]
    return _by_sort([(check["element_type"], check["element"]) for check in checks] + hydrants)


def _by_sort(elements: list[tuple[str, str]]) -> tuple[set[str], set[str]]:
    nodes = {name for sort, name in elements if sort in ("node", "tank", "booster")}
    return nodes, {name for sort, name in elements if sort == "pipe"}


def _broken_as_given(stored: Json) -> tuple[set[str], set[str]]:
    hydrants = (stored["best"].get("fire") or {}).get("failing_as_given") or []
    broken = (stored["drawing"].get("as_given") or {}).get("broken", [])
    return _by_sort(broken + [("node", name) for name in hydrants])


def plan(stored: Json) -> dict[str, Any]:
    """Marks and broken limits are given by the numbers of their nodes and links."""
    nodes = stored["tables"]["nodes"]
    links = links_of(stored)
    drawing = stored["drawing"]
    row = {name: at for at, name in enumerate(nodes["node"])}
    start, end = (np.array([row[name] for name in links[side]]) for side in ("from", "to"))
    known = np.array([drawing.get(axis) or [None] * len(row) for axis in "xy"], float).T
    lengths = np.array([length or 1e-9 for length in links[key_for(links, "length")]])
    points, made_up = positions(known, start, end, lengths)
    paths = _paths(points, start, end, [[]] * len(start) if made_up else drawing["bends"])
    kept = [] if made_up else [np.array(path) for path in drawing.get("kept", [])]

    everything = np.vstack([points, *paths, *kept])
    origin = everything.min(0)
    step = max(np.ptp(everything, axis=0).max(), 1e-9) / _GRID

    def on_grid(path: np.ndarray) -> list[list[int]]:
        """Its x, and then its y."""
        return list(((path - origin) / step).round().astype(int).T.tolist())

    def numbered(broken: tuple[set[str], set[str]]) -> dict[str, list[int]]:
        ids = {"node": nodes["node"], "link": links["pipe"]}
        return {
            sort: [at for at, name in enumerate(ids[sort]) if name in names]
            for sort, names in zip(ids, broken, strict=True)
        }

    types = np.array(links.get("type", ["pipe"] * len(paths)))
    node_marks = _NODE_MARKS | ({"outfall": _END_OF_TREE} if drawing.get("kept") else {})
    marks = [_mark("node", *look, nodes.get(key, [])) for key, look in node_marks.items()]
    marks += [_mark("link", *look, types == word) for word, look in _LINK_MARKS.items()]
    return {
        "ids": {"node": nodes["node"], "link": links["pipe"]},
        "link_types": types.tolist(),
        "points": on_grid(points),
        "paths": [on_grid(path) for path in paths],
        "kept": [on_grid(path) for path in kept],
        "size": [extent for _, extent in on_grid(np.array([origin, everything.max(0)]))],
        "made_up": made_up,
        "marks": [mark for mark in marks if mark["at"]],
        "broken": {"design": numbered(broken_elements(stored)), "as_given": numbered(_broken_as_given(stored))},
    }


def _mark(sort: str, name: str, marker: str, is_marked: Any) -> dict[str, Any]:
    return {"sort": sort, "name": name, "marker": marker, "at": np.flatnonzero(is_marked).tolist()}


def _paths(points: np.ndarray, start: np.ndarray, end: np.ndarray, bends: list[Any]) -> list[np.ndarray]:
    """Each link's line. Straight ones between the same two nodes are bowed apart."""
    paths = []
    straight: dict[tuple[int, int], int] = {}
    for first, last, between in zip(start.tolist(), end.tolist(), bends, strict=True):
        pair = (min(first, last), max(first, last))
        twins = 0 if between else straight.get(pair, 0)
        straight[pair] = straight.get(pair, 0) + (not between)
        if twins:
            along = points[pair[1]] - points[pair[0]]
            side = (twins + 1) // 2 * (-1) ** twins
            aside = _BOW * side * np.array([-along[1], along[0]])
            between = [points[first] + share * (points[last] - points[first]) + aside for share in (0.25, 0.75)]
        paths.append(np.array([points[first], *between, points[last]]))
    return paths
