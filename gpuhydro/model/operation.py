"""How a pressurised network is run through time: its tanks, patterns, controls, rules and tariffs. Units are SI."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from gpuhydro.model.network import Bools, Command, Floats, Ints, LevelControl, Network, Points
from gpuhydro.model.units import DAY

FLAT = 0
"""The number of the pattern that is always 1."""


class Clock(NamedTuple):
    """In seconds."""

    hydraulic_step: int
    pattern_step: int
    pattern_start: int
    report_step: int
    rule_step: int
    start: int
    """The time of day at which the run starts."""


class Demands(NamedTuple):
    """An entry for each category of demand at each junction."""

    node: Ints
    base: Floats
    """With the file's multiplier."""
    pattern: Ints


class Tank(NamedTuple):
    """A tank's working range and its shape."""

    node: int
    lowest: float
    highest: float
    """The heads at which it is empty and full."""
    volume: Points
    """By head. It covers the lowest and the highest."""
    overflows: bool


class Tariff(NamedTuple):
    """What a pump's energy costs."""

    efficiency: Points
    """As a share, by the flow at full speed."""
    has_curve: bool
    """Whether that is the pump's own curve, which is also lowered at a lower speed."""
    price: float
    """For a kWh."""
    pattern: int


class TimedControl(NamedTuple):
    """A simple control that acts at a time."""

    command: Command
    seconds: int
    daily: bool
    """Whether that is a time of day, and not one since the start."""


class Quantity(Enum):
    """What a rule can ask about."""

    TIME = auto()
    TIME_OF_DAY = auto()
    SYSTEM_DEMAND = auto()
    DEMAND = auto()
    HEAD = auto()
    FILL_TIME = auto()
    DRAIN_TIME = auto()
    FLOW = auto()
    STATUS = auto()
    SETTING = auto()


class Position(Enum):
    """The values of `Quantity.STATUS`, numbered as in EPANET."""

    OPEN = 1
    CLOSED = 2
    ACTIVE = 3


class Premise(NamedTuple):
    """It holds where the quantity is from `least` to `most`; or, if it is `negated`, where it is not."""

    quantity: Quantity
    element: int
    """The node or link."""
    least: float
    most: float
    negated: bool = False


class Rule(NamedTuple):
    clauses: tuple[tuple[Premise, ...], ...]
    """It holds where each clause has a premise that does: in EPANET, OR binds tighter than AND."""
    then: tuple[Command, ...]
    otherwise: tuple[Command, ...]
    priority: float


@dataclass(frozen=True, eq=False)
class Operation:
    """All that changes a `Network` from one instant to the next."""

    clock: Clock
    patterns: tuple[Floats, ...]
    demands: Demands
    head_patterns: Ints
    """(nodes,) of each reservoir. It multiplies the elevation."""
    speed_patterns: Mapping[int, int]
    """By link, of the pumps that have one."""
    tanks: tuple[Tank, ...]
    tariffs: Mapping[int, Tariff]
    """By link, of every pump."""
    controls: tuple[LevelControl | TimedControl, ...]
    """Those that act between solves, in the file's order."""
    rules: tuple[Rule, ...]
    closed: Bools
    setting: Floats
    """(links,) before any control acts. A setting is a pump's speed or a valve's, and otherwise NaN."""

    @property
    def commanded(self) -> list[int]:
        """The links on which a control or a rule acts between solves."""
        commands = [control.command for control in self.controls]
        commands += [command for rule in self.rules for command in (*rule.then, *rule.otherwise)]
        return [command.link for command in commands]

    def usual_steps(self, seconds: int) -> int:
        """About how many so long a run takes: those of the clock, and one a day for each control and rule."""
        switchings = (len(self.controls) + len(self.rules)) * seconds // DAY
        return seconds // self.clock.hydraulic_step + switchings + 2

    def stays_closed(self, network: Network) -> Bools:
        """(links,) those that start closed, and that nothing can open."""
        operated = np.isin(np.arange(self.closed.size), [*self.commanded, *self.speed_patterns])
        return self.closed & ~operated & ~network.links.switched

    def drawing(self, network: Network, seconds: int) -> tuple[Bools, Bools]:
        """(nodes,) those that draw water at every step of so long a run, and those that do at some."""
        clock = self.clock
        first = clock.pattern_start // clock.pattern_step
        last = (clock.pattern_start + seconds) // clock.pattern_step
        periods = np.arange(first, last + 1)
        factors = np.array([pattern.take(periods, mode="wrap") for pattern in self.patterns])
        count = len(network.nodes.ids)
        bases = coo_array((self.demands.base, (self.demands.node, self.demands.pattern)), (count, len(factors)))
        draws = bases.tocsr() @ np.unique(factors, axis=1) > 0
        return draws.all(1) | network.has_emitter, draws.any(1) | network.has_emitter
