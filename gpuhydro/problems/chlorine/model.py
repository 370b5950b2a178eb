"""A chlorine dosing task, checked. Concentrations are in mg/L."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Bools, Floats, Ints
from gpuhydro.model.quality import QualityModel, SourceType
from gpuhydro.model.units import HOUR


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


class Overrides(NamedTuple):
    """What the problem file changes in the network file. Times are in seconds."""

    duration: int | None = None
    quality_step: int | None = None
    bulk: float | None = None
    """Decay a day."""
    wall: float | None = None
    """Decay in metres a day."""
    daily_timers: bool = False


@dataclass(frozen=True, eq=False)
class Dosing:
    """`network_file` is `given_file` with the `overrides` applied, and `quality` is read from that."""

    quality: QualityModel
    given_file: TextFile
    overrides: Overrides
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
        return self.quality.hours[-24:]

    @cached_property
    def shares(self) -> Floats:
        """(24, watched) each node and hour's share of their demand."""
        rows = np.searchsorted(self.quality.times, self.hours * HOUR)
        demand = self.quality.demand[rows][:, self.watched].clip(0)
        return demand / (demand.sum() or 1)

    @property
    def standing_violation(self) -> float:
        """What every schedule violates by, so that none is feasible on flows that cannot be trusted."""
        return 0.0 if self.quality.supply.sound else 1.0

    @cached_property
    def affine(self) -> bool:
        """Whether residuals are affine in the doses: first-order reactions, and no setpoint anywhere."""
        kinds = [one.type for one in self.boosters] + [one.type for one in self.quality.sources.values()]
        return self.quality.reactions.first_order and SourceType.SETPOINT not in kinds
