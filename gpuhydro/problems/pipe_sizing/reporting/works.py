"""The works of a design: what is done to each pipe of a network that exists, and the totals."""

import numpy as np

from gpuhydro.core.assessment import Columns, Work, plain
from gpuhydro.model.network import HAIR
from gpuhydro.problems.pipe_sizing.checking.written import new_links
from gpuhydro.problems.pipe_sizing.menus import Action
from gpuhydro.problems.pipe_sizing.model import Sizing


def totals(sizing: Sizing, design: np.ndarray) -> list[Work]:
    """For each action that the design takes."""
    chosen = sizing.chosen(design)
    length = sizing.network.links.length[sizing.sized]
    unit = sizing.network.units.length
    found = []
    for action in Action:
        if (own := chosen.action == action).any():
            cost = float(length[own] @ chosen.price[own])
            found.append(Work(action.word, int(own.sum()), float(length[own].sum() / unit.size), unit.label, cost))
    return found


def works_table(sizing: Sizing, design: np.ndarray) -> Columns:
    """A row for each pipe that is not kept, the dearest first. It can be read as a design file."""
    links = sizing.network.links
    nodes = sizing.network.nodes
    chosen = sizing.chosen(design)
    cost = chosen.price * links.length[sizing.sized]
    rows = [at for at in np.argsort(-cost, kind="stable").tolist() if chosen.action[at] != Action.KEEP]
    pipes = sizing.sized[rows]
    size = sizing.catalogue.unit
    length = sizing.network.units.length
    existing = links.diameter[pipes]
    duplicates = new_links(sizing, design)
    return {
        "pipe": [links.ids[at] for at in pipes],
        "action": [Action(chosen.action[at]).word for at in rows],
        f"diameter_{size.suffix}": plain(chosen.size[rows] / size.size),
        f"existing_diameter_{size.suffix}": plain(np.where(existing > HAIR, existing, np.nan) / size.size),
        "from": [nodes.ids[at] for at in links.start[pipes]],
        "to": [nodes.ids[at] for at in links.end[pipes]],
        f"length_{length.suffix}": plain(links.length[pipes] / length.size),
        "cost": plain(cost[rows]),
        "new_link": [duplicates.get(links.ids[at], "") for at in pipes],
    }
