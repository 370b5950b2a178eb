"""The network file with a design applied, and EPANET's solution of it in terms of the user's own links."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet.duplicates import add_duplicates, duplicate_ids
from gpuhydro.files.epanet.engine import Engine
from gpuhydro.files.epanet.inp import PipeEdit, resizing
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Bools, Floats, Load, Network
from gpuhydro.problems.pipe_sizing.menus import Action
from gpuhydro.problems.pipe_sizing.model import Gauge, Limit, Sizing
from gpuhydro.problems.pipe_sizing.scoring.gauges import PER_THOUSAND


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
        return self.file.text.encode(self.file.encoding)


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


class Hydraulics(NamedTuple):
    """(..., nodes) heads, and (..., links) flows and speeds, in SI. A duplicate counts as part of its pipe's link."""

    head: Floats
    flow: Floats
    velocity: Floats
    """In the faster of a link's pipes."""
    slowest: Floats

    def limited(self, limit: Limit, network: Network) -> Floats:
        """(..., elements) what a limit bounds."""
        at = limit.elements
        if limit.on != "pipe":
            return self.head[..., at]
        if limit.gauge is Gauge.HEADLOSS:
            return self.headloss(network)[..., at]
        return (self.velocity if limit.gauge is Gauge.FASTEST else self.slowest)[..., at]

    def headloss(self, network: Network) -> Floats:
        """(..., links) in thousandths of the length. What lies across a shut pipe is no loss."""
        links = network.links
        across = np.abs(self.head[..., links.start] - self.head[..., links.end])
        return np.where(self.flow == 0, 0, across * PER_THOUSAND / np.where(links.length > 0, links.length, np.inf))


class Observer:
    """An engine that has a written file open, seen through the links of `network`, which has no duplicates."""

    def __init__(self, engine: Engine, network: Network, design: Written) -> None:
        self.engine = engine
        self._units = network.units
        place = {name: at for at, name in enumerate(engine.names.links)}
        ids = network.links.ids
        self._own = np.array([place[name] for name in ids])
        self._beside = np.array([place[design.duplicates.get(name, name)] for name in ids])
        self._absent = np.zeros(len(place), bool)
        self._absent[self._own] = design.absent
        self._last_isolated = (b"", np.zeros(0, bool))

    def set_load(self, load: Load) -> None:
        links = (self._own, self._beside)
        states = dict.fromkeys(state._replace(link=int(at[state.link])) for state in load.states for at in links)
        self.engine.set_load(load._replace(states=tuple(states)))

    def links(self, code: int) -> Floats:
        """As `Engine.links`, without the duplicates."""
        return self.engine.links(code)[self._own]

    def hydraulics(self) -> Hydraulics:
        """Of the last solution."""
        flow = self.engine.links(EN.EN_FLOW) * self._units.flow.size
        speed = self.engine.links(EN.EN_VELOCITY)[[self._own, self._beside]] * self._units.velocity.size
        return Hydraulics(
            head=self.engine.nodes(EN.EN_HEAD) * self._units.length.size,
            flow=flow[self._own] + np.where(self._beside == self._own, 0, flow[self._beside]),
            velocity=speed.max(0),
            slowest=speed.min(0),
        )

    def shut(self) -> Bools:
        """(links,) those that pass no water in the last solution, or are left out."""
        return (self.engine.shut() | self._absent)[self._own]

    def isolated(self) -> Bools:
        """(nodes,) those that no open path joins to a source in the last solution."""
        shut = self.engine.shut() | self._absent
        if shut.tobytes() != self._last_isolated[0]:
            self._last_isolated = (shut.tobytes(), self.engine.isolated(shut))
        return self._last_isolated[1]
