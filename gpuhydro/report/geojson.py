"""The design and its results as GeoJSON, in the coordinates and the units of the user's files."""

import json
from typing import Any

from gpuhydro.report.maps.plan import broken_elements, links_of
from gpuhydro.report.wording import Json

NODES = "result-nodes.geojson"
LINKS = "result-links.geojson"


def layers(stored: Json) -> dict[str, bytes]:
    """None unless the network has coordinates. What has none keeps its row, with no geometry: none is made up."""
    drawing = stored["drawing"]
    if stored["kind"] is None or not any(x is not None for x in drawing.get("x") or ()):
        return {}
    nodes = _with_hydrants(stored["tables"]["nodes"], stored["tables"].get("hydrants"))
    links = links_of(stored)
    points = [None if None in point else list(point) for point in zip(drawing["x"], drawing["y"], strict=True)]
    place = dict(zip(nodes["node"], points, strict=True))
    ends = zip(links["from"], drawing["bends"], links["to"], strict=True)
    lines = [[place[start], *bends, place[end]] for start, bends, end in ends]
    broken_nodes, broken_links = broken_elements(stored)
    return {
        NODES: _collection(nodes, "Point", points, broken_nodes),
        LINKS: _collection(links, "LineString", [None if None in line else line for line in lines], broken_links),
    }


def _with_hydrants(nodes: Json, hydrants: Json | None) -> Json:
    """Each hydrant's fire is in the row of its node."""
    if hydrants is None:
        return nodes
    in_fires = {}
    for key, values in list(hydrants.items())[1:]:
        by_node = dict(zip(hydrants["hydrant"], values, strict=True))
        in_fires[f"fire_{key.removeprefix('fire_')}"] = [by_node.get(name) for name in nodes["node"]]
    return {**nodes, **in_fires}


def _collection(table: Json, shape: str, coordinates: list[Any], broken: set[str]) -> bytes:
    features = []
    for row, own in zip(zip(*table.values(), strict=True), coordinates, strict=True):
        properties = {**dict(zip(table, row, strict=True)), "limit_broken": row[0] in broken}
        geometry = None if own is None else {"type": shape, "coordinates": own}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    collection = {"type": "FeatureCollection", "features": features}
    return json.dumps(collection, ensure_ascii=False, allow_nan=False).encode(errors="replace")
