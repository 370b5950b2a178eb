"""A chlorine dosing task, checked. Concentrations are in mg/L."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Bools, Floats, Ints
from gpuhydro.model.quality import HOUR, Carrier, SourceType


class Booster(NamedTuple):
    node: int
    type: SourceType
    most: float

    @property
    def unit(self) -> str:
        return "mg/min" if self.type is SourceType.MASS else "mg/L"


class Schedule(NamedTuple):
    """A design: (boosters, periods) doses, and the (boosters,) sites that are used."""

    dose: Floats
    used: Bools


class Clock(NamedTuple):
    """The network file's settings, in seconds."""

    pattern_step: int
    pattern_start: int
    quality_step: int


@dataclass(frozen=True, eq=False)
class Dosing:
    """`network_file` has the problem's overrides applied, and `carrier` is read from that."""

    carrier: Carrier
    network_file: TextFile
    clock: Clock
    boosters: tuple[Booster, ...]
    periods: int
    choose: int | None
    watched: Ints
    """The nodes at which the limits hold."""
    least: float
    most: float
    objective: Literal["mass", "uniformity"]
    spread_weight: float
    time_limit: float
    """The seconds that the exact solver may take."""

    @cached_property
    def sites(self) -> Ints:
        return np.array([booster.node for booster in self.boosters], np.int32)

    @cached_property
    def most_dose(self) -> Floats:
        """(boosters x periods,)"""
        return np.repeat([booster.most for booster in self.boosters], self.periods)

    @property
    def hours(self) -> Ints:
        """The 24 at which the limits hold."""
        return self.carrier.hours[-24:]

    @cached_property
    def shares(self) -> Floats:
        """(24, watched) each node and hour's share of their demand."""
        rows = np.searchsorted(self.carrier.times, self.hours * HOUR)
        demand = self.carrier.demand[rows][:, self.watched].clip(0)
        return demand / (demand.sum() or 1)

    @cached_property
    def affine(self) -> bool:
        """Whether residuals are affine in the doses: first-order reactions, and no setpoint anywhere."""
        rates = self.carrier.reactions
        kinds = [one.type for one in self.boosters] + [one.type for one in self.carrier.sources.values()]
        bulk = ((rates.bulk, rates.bulk_order), (rates.tank, rates.tank_order))
        first_order = all(order == 1 and rates.limit == 0 for rate, order in bulk if rate.any())
        return first_order and (rates.wall_order == 1 or not rates.wall.any()) and SourceType.SETPOINT not in kinds
