"""What the map needs beside the tables and the `moments`."""

from typing import Any

import numpy as np

from gpuhydro.core.assessment import Check, plain
from gpuhydro.model.network import HAIR, Kind
from gpuhydro.problems.pipe_sizing.menus import Action
from gpuhydro.problems.pipe_sizing.model import Sizing


def geometry(sizing: Sizing) -> dict[str, Any]:
    """The nodes' coordinates, and the bends of each link."""
    nodes = sizing.network.nodes
    pipes = sizing.network.links
    return {
        "x": plain(nodes.position[:, 0]),
        "y": plain(nodes.position[:, 1]),
        "bends": [points[np.isfinite(points).all(1)].tolist() for points in pipes.bends],
    }


def options(sizing: Sizing) -> dict[str, Any]:
    """What the map of any design needs: each link's variable and menu, or None, and each menu's actions and sizes."""
    number = {menu: at for at, menu in enumerate(dict.fromkeys(sizing.menus))}
    variable = dict(zip(sizing.sized.tolist(), sizing.variable_of.tolist(), strict=True))
    menu_of = dict(zip(sizing.sized.tolist(), map(number.get, sizing.menus), strict=True))
    links = range(len(sizing.network.links.ids))
    unit = sizing.catalogue.unit
    return {
        "variable": list(map(variable.get, links)),
        "menu": list(map(menu_of.get, links)),
        "menus": [
            {"action": [Action(one).word for one in menu.action], "size": plain(menu.size / unit.size)}
            for menu in number
        ],
    }


def as_given(sizing: Sizing, broken: list[Check]) -> dict[str, Any]:
    """The diameters in the network file, and where they break a limit outside any fire."""
    links = sizing.network.links
    unit = sizing.catalogue.unit
    has_bore = (links.kind != Kind.PUMP) & (links.diameter > HAIR)
    return {
        f"diameter_{unit.suffix}": plain(np.where(has_bore, links.diameter / unit.size, np.nan)),
        "broken": list(dict.fromkeys((check.element_type, check.element) for check in broken)),
    }
