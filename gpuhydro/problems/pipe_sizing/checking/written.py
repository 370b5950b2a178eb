"""The network file with a design applied."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from gpuhydro.files.epanet.duplicates import add_duplicates, duplicate_ids
from gpuhydro.files.epanet.inp import PipeEdit, resizing
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Bools, Network
from gpuhydro.problems.pipe_sizing.menus import Action
from gpuhydro.problems.pipe_sizing.model import Sizing


class Written(NamedTuple):
    """A network file, for EPANET to read."""

    file: TextFile
    absent: Bools
    """(links,) the pipes that a design leaves out."""
    duplicates: Mapping[str, str] = MappingProxyType({})
    """The id of each new link, by that of the pipe beside it."""

    @classmethod
    def unchanged(cls, file: TextFile, network: Network) -> "Written":
        return cls(file, np.zeros(len(network.links.ids), bool))

    @property
    def raw(self) -> bytes:
        return self.file.raw


def new_links(sizing: Sizing, design: np.ndarray) -> dict[str, str]:
    """The id of each duplicate, by that of its pipe."""
    ids = sizing.network.links.ids
    duplicated = sizing.sized[sizing.chosen(design).action == Action.DUPLICATE]
    return duplicate_ids(ids, [ids[pipe] for pipe in duplicated], sizing.network_file.encoding)


def written(sizing: Sizing, design: np.ndarray) -> Written:
    """The user's EPANET file with the design's works. A pipe that the design leaves out is closed."""
    file = sizing.network_file
    units = sizing.network.units
    chosen = sizing.chosen(design)
    by_action: dict[int, dict[str, PipeEdit]] = {action: {} for action in Action}
    for pipe, action, size, roughness in zip(sizing.sized, chosen.action, chosen.size, chosen.roughness, strict=True):
        by_action[action][sizing.network.links.ids[pipe]] = PipeEdit(
            diameter=None if action == Action.LINE else size / units.diameter.size,
            roughness=None if np.isnan(roughness) else roughness / units.roughness,
        )
    edits = resizing(file, by_action[Action.REPLACE] | by_action[Action.LINE])
    if duplicates := new_links(sizing, design):
        add_duplicates(edits, file, duplicates, by_action[Action.DUPLICATE])
    return Written(replace(file, text=edits.text()), sizing.diameters(design) == 0, duplicates)
