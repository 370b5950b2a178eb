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
    min_flow: Floats | None
    units: SewerUnits
    unused_columns: tuple[str, ...] = ()
    """Those of its table that look as if they bear on a design, and are not read."""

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

    def listed(self, chosen: np.ndarray) -> str:
        """The ids of the pipes at which `chosen` is true, for a message."""
        return listing([self.pipes[at] for at in np.flatnonzero(chosen)])

    def accumulate(self, inflow: Floats) -> Floats:
        """Each pipe's inflow together with all those upstream."""
        total = np.append(inflow, 0.0)
        for tier in self.tiers:
            np.add.at(total, self.onward[tier], total[tier])
        return total[:-1]
