"""EPANET's solution of a written file, in terms of the user's own links."""

from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet.engine import Engine
from gpuhydro.model.network import Bools, Floats, Load, Network
from gpuhydro.problems.pipe_sizing.checking.written import Written
from gpuhydro.problems.pipe_sizing.model import PER_THOUSAND, Gauge, Limit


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

    def cut_off(self) -> Bools:
        """(nodes,) those that are `isolated` and have a demand."""
        return self.isolated() & (self.engine.nodes(EN.EN_FULLDEMAND) != 0)
