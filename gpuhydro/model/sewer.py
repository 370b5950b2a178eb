"""The layout of a gravity sewer: trees of pipes that drain to outfalls."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.model.network import Floats, Ints
from gpuhydro.model.units import Unit


class SewerUnits(NamedTuple):
    """The units of a layout's columns, in which results go back to its owner."""

    length: Unit
    level: Unit
    flow: Unit


class Existing(NamedTuple):
    """The pipes that are already there, with the depths of their inverts. Arrays are (pipes,), and zero elsewhere."""

    fixed: np.ndarray
    diameter: Floats
    up: Floats
    down: Floats


@dataclass(frozen=True, eq=False)
class Layout:
    """Arrays are (pipes,), apart from `ground`. At most one pipe leaves a node."""

    pipes: tuple[str, ...]
    nodes: tuple[str, ...]
    start: Ints
    end: Ints
    ground: Floats
    """(nodes,)"""
    length: Floats
    flow: Floats
    """The design flow, apart from any rain."""
    min_flow: Floats | None
    units: SewerUnits
    unused_columns: tuple[str, ...] = ()
    """Those of its table that look as if they bear on a design, and are not read."""
    existing: Existing | None = None

    @cached_property
    def fall(self) -> Floats:
        """How far the ground falls along each pipe."""
        return self.ground[self.start] - self.ground[self.end]

    @cached_property
    def onward(self) -> Ints:
        """The pipe that each drains into, or -1 at an outfall."""
        leaving = np.full(len(self.nodes), -1, np.int32)
        leaving[self.start] = np.arange(self.start.size)
        return leaving[self.end]

    @cached_property
    def outfalls(self) -> Ints:
        return np.unique(self.end[self.onward < 0])

    @cached_property
    def arriving(self) -> list[list[int]]:
        """For each node, the pipes that end at it."""
        pipes: list[list[int]] = [[] for _ in self.nodes]
        for pipe, node in enumerate(self.end.tolist()):
            pipes[node].append(pipe)
        return pipes

    @cached_property
    def tiers(self) -> list[list[int]]:
        """Pipes grouped by their distance from an outfall, the farthest first. Those that reach none are left out."""
        tiers = [np.flatnonzero(self.onward < 0).tolist()]
        while tiers[-1]:
            tiers.append([above for pipe in tiers[-1] for above in self.arriving[self.start[pipe]]])
        return tiers[-2::-1]

    @cached_property
    def fixed(self) -> np.ndarray:
        """Whether each pipe is an existing one."""
        return self.existing.fixed if self.existing else np.zeros(self.start.size, bool)

    @cached_property
    def joins_existing(self) -> np.ndarray:
        """Whether each pipe is a new one that drains into an existing one."""
        return ~self.fixed & (self.onward >= 0) & self.fixed[self.onward]

    @cached_property
    def new_joint(self) -> np.ndarray:
        """Whether each pipe drains into another, and either of the two is new."""
        return (self.onward >= 0) & ~(self.fixed & self.fixed[self.onward])

    @cached_property
    def new_outfall(self) -> np.ndarray:
        """(outfalls,) whether no existing pipe reaches each."""
        return ~np.isin(self.outfalls, self.end[self.fixed])

    @cached_property
    def narrowest(self) -> Floats:
        """The least diameter that existing pipes above leave to each new one. An existing pipe has its own."""
        least = np.zeros(self.start.size + 1)
        if self.existing:
            for tier in self.tiers:
                least[tier] = np.where(self.fixed[tier], self.existing.diameter[tier], least[tier])
                np.maximum.at(least, self.onward[tier], least[tier])
        return least[:-1]

    @cached_property
    def widest(self) -> Floats:
        """The greatest diameter that an existing pipe below leaves to each new one. An existing pipe has its own."""
        most = np.full(self.start.size + 1, np.inf)
        if self.existing:
            for tier in reversed(self.tiers):
                most[tier] = np.where(self.fixed[tier], self.existing.diameter[tier], most[self.onward[tier]])
        return most[:-1]

    def listed(self, chosen: np.ndarray) -> str:
        """The ids of the pipes at which `chosen` is true, for a message."""
        return listing([self.pipes[at] for at in np.flatnonzero(chosen)])

    def accumulate(self, inflow: Floats) -> Floats:
        """Each pipe's inflow together with all those upstream."""
        total = np.append(inflow, 0.0)
        for tier in self.tiers:
            np.add.at(total, self.onward[tier], total[tier])
        return total[:-1]
