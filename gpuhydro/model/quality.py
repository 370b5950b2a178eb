"""A network's flows through time, its reactions and its sources. Concentrations are in mg/L, which is g/m3."""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuhydro.model.network import Bools, Floats, Ints
from gpuhydro.model.units import FOOT, HOUR, FileUnits

_GPM_IN_CFS = 448.831
STAGNANT = 0.005 / _GPM_IN_CFS * FOOT**3
"""EPANET takes a flow below 0.005 gallons a minute to be none."""
_REPORTED_HOURS = 48  # the last day, and the one before it, which shows whether the residuals have settled


class SourceType(Enum):
    """How a dose enters the water, numbered as in EPANET."""

    CONCENTRATION = 0
    MASS = 1
    SETPOINT = 2
    FLOW_PACED = 3


class Source(NamedTuple):
    type: SourceType
    strength: Floats
    """(intervals,) in mg/L, or mg/min for a mass source."""


class Reactions(NamedTuple):
    """Rates are per second, and negative for decay."""

    bulk: Floats
    """(links,)"""
    wall: Floats
    """(links,) m/s"""
    tank: Floats
    """(nodes,)"""
    bulk_order: float
    tank_order: float
    wall_order: float
    limit: float
    viscosity: float
    diffusivity: float

    @property
    def decays(self) -> bool:
        return any((rate < 0).any() for rate in (self.bulk, self.wall, self.tank))

    @property
    def first_order(self) -> bool:
        """Whether every reaction is proportional to the concentration."""
        bulk = ((self.bulk, self.bulk_order), (self.tank, self.tank_order))
        in_water = all(order == 1 and self.limit == 0 for rate, order in bulk if rate.any())
        return in_water and (self.wall_order == 1 or not self.wall.any())


class Supply(NamedTuple):
    """Where EPANET's hydraulics go wrong. Arrays are (hours, nodes), with a row for each hour from the start."""

    cut_off: Bools
    """A demand that no open link joins to a reservoir or tank."""
    starved: Bools
    """A demand that is joined to one, but that EPANET meets only at an impossible suction."""
    no_pressure: Bools
    """Any other demand at a negative pressure, or that a pressure-driven model leaves wholly unmet."""
    unbalanced: Bools
    """(hours,)"""
    unstable: Bools
    """(hours,) in which the flows balanced only once EPANET held each link's status still."""

    @property
    def failing(self) -> Bools:
        """(hours,) in which the flows cannot be trusted to carry chlorine."""
        return (self.cut_off | self.starved).any(1) | self.unbalanced

    @property
    def sound(self) -> bool:
        return not self.failing.any()


@dataclass(frozen=True, eq=False)
class QualityModel:
    """Flows are constant over each interval between two `times`."""

    nodes: tuple[str, ...]
    junction: Bools
    tank: Bools
    unmixed: Bools
    """Tanks that have another model than complete mixing."""
    initial: Floats
    position: Floats
    links: tuple[str, ...]
    start: Ints
    end: Ints
    length: Floats
    diameter: Floats
    holds_water: Bools
    """As in EPANET, water crosses pumps, valves and pipes with a check valve at once."""
    bends: tuple[Floats, ...]
    times: Floats
    flow: Floats
    """(intervals, links)"""
    demand: Floats
    """(times, nodes), at junctions only. Negative where water enters."""
    tank_volume: Floats
    """(times, nodes)"""
    sources: dict[int, Source]
    reactions: Reactions
    supply: Supply
    units: FileUnits

    @property
    def consumer(self) -> Bools:
        """The junctions that draw water at some time."""
        return np.asarray((self.demand > 0).any(0))

    @property
    def reservoir(self) -> Bools:
        return ~self.junction & ~self.tank

    @property
    def volume(self) -> Floats:
        return np.pi / 4 * self.diameter**2 * self.length * self.holds_water

    @cached_property
    def ends(self) -> tuple[Ints, Ints]:
        """The (intervals, links) node that each link's water comes from, and the node that it goes to."""
        backward = self.flow < 0
        upstream = np.where(backward, self.end, self.start)
        downstream = np.where(backward, self.start, self.end)
        return upstream, downstream

    @cached_property
    def inflow(self) -> Floats:
        """(intervals, nodes) through links and from outside."""
        return self.by_node(self.ends[1], np.abs(self.flow)) + np.maximum(-self.demand[:-1], 0)

    @cached_property
    def outflow(self) -> Floats:
        return self.by_node(self.ends[0], np.abs(self.flow)) + np.maximum(self.demand[:-1], 0)

    def by_node(self, nodes: Ints, values: np.ndarray) -> Floats:
        """Sum (intervals, links) values at the given nodes."""
        total = np.zeros((len(self.flow), len(self.nodes)))
        np.add.at(total, (np.arange(len(total))[:, None], nodes), values)
        return total

    @cached_property
    def hours(self) -> Ints:
        """The last 48 whole hours of the run, or as many as it has."""
        last = int(self.times[-1] // HOUR)
        return np.arange(max(last + 1 - _REPORTED_HOURS, 0), last + 1, dtype=np.int32)
