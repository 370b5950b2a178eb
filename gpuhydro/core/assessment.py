"""The full account of one design, in float64 and in the units of the user's files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuhydro.core.scores import SLACK

Columns = dict[str, list[Any]]
"""A table. Each key ends in its unit, and a value that does not exist is None."""


@dataclass(frozen=True)
class Check:
    """One limit at one element. A fault that has no size, such as a node cut off, has no value or bound."""

    element: str
    """Its id."""
    limit: str
    """The name of the limit, or of the fault."""
    value: float | None
    """What the design gives, in `unit`."""
    bound: float | None
    """What the limit asks for, in `unit`."""
    unit: str
    element_type: str
    """Such as "node" or "pipe"."""
    hour: int | None = None
    """From the start, where the limit applies through time."""
    load: str | None = None
    """The name of the load, where the limit applies under one."""
    hydrant: str | None = None
    """Where the load is a fire."""


@dataclass(frozen=True)
class OtherDemand:
    """A load whose demands are not the network file's own."""

    load: str
    demand_multiplier: float
    extra_demand: bool


@dataclass(frozen=True)
class ExtendedPeriod:
    """How a design that was chosen for single instants fares through the whole duration of its network file."""

    feasible: bool
    duration_h: float
    checked_h: float
    """Less than the duration if the run could not be finished."""
    hours: list[int]
    """The whole hours, from the start, in which some limit fails."""
    nodes: list[str]
    pipes: list[str]
    tanks: list[str]
    """Those that run empty, the earliest first."""
    tanks_empty_h: list[float]
    violations: list[Check]
    """The worst moment of each limit that fails at each element, worst first."""
    unstable_hours: list[int] = field(default_factory=list)
    """Those in which EPANET balanced the flows only once it held each link's status still."""
    has_tanks: bool = False
    demand_multiplier: float = 1.0
    """Of the file's own demands, as a load's is."""
    not_covered: list[OtherDemand] = field(default_factory=list)
    """The loads whose other demands this run does not have."""


@dataclass(frozen=True)
class AsGiven:
    """The network as its file has it, through the same period."""

    cost: float
    """With any energy, and with each sized pipe at the price of the nearest size, unless pipes can be kept."""
    saving: float
    """That cost, less the design's."""
    holds: bool
    """Whether it meets the limits of the period."""
    energy_kwh: float


@dataclass(frozen=True)
class Operated:
    """A design's period of operation, as EPANET ran it."""

    duration_h: float
    demand_multiplier: float
    energy_kwh: float
    """Used by the pumps in one period."""
    energy_cost: float | None
    """The part of the cost that is the present worth of pumping. None where the problem does not count it."""
    as_given: AsGiven | None
    """None where the file's sizes are placeholders."""


@dataclass(frozen=True)
class Work:
    """All the pipes that take one action."""

    action: str
    pipes: int
    length: float
    unit: str
    cost: float


@dataclass(frozen=True)
class Works:
    """What a design does to an existing network."""

    totals: list[Work]
    holds_as_given: bool
    """Whether the network meets every limit as it stands."""


@dataclass(frozen=True)
class Hydrants:
    """How a design fares with a fire at each hydrant in turn."""

    count: int
    hour: float
    demand_multiplier: float
    failing: list[str]
    """Those at which a fire breaks some limit, the worst first."""
    failing_as_given: list[str] | None
    """None where the file's sizes are placeholders."""


@dataclass(frozen=True)
class Assessment:
    """What `Problem.assess` returns, the command `evaluate` prints, and a report shows."""

    cost: float
    """In the problem's `cost_unit`."""
    violation: float
    """The sum of every excess over a limit: 0 if feasible, and infinite if the design cannot be solved."""
    violations: list[Check] = field(default_factory=list)
    """Every broken limit, worst first."""
    tightest: list[Check] = field(default_factory=list)
    """For each kind of limit that holds, the elements nearest to it. The least relative margin is first."""
    confirmed_by: str | None = None
    """The independent engine that also found the design feasible."""
    tables: dict[str, Columns] = field(default_factory=dict)
    """The report's tables by name, each as lists by column. A column's key ends in its unit."""
    drawing: dict[str, Any] = field(default_factory=dict)
    """What figures need besides the tables."""
    warnings: list[str] = field(default_factory=list)
    """Sentences on what an engineer should look at, though it breaks no limit."""
    extended_period: ExtendedPeriod | None = None
    """For pipe sizing under loads, the check over the network file's whole duration."""
    on_mended_copy: bool = False
    """Whether the independent engine could not read the written file as it stands, and was given a mended copy."""
    operation: Operated | None = None
    """Where the problem has a period of operation, how the design ran through it."""
    works: Works | None = None
    """The totals of each action, where there is any choice but to replace a pipe."""
    fire: Hydrants | None = None
    """Where the problem has fires, the hydrants at which the design fails."""
    objectives: dict[str, float] = field(default_factory=dict)
    """The value of any objective besides cost, by its name. It is NaN where the design cannot be solved."""

    @property
    def feasible(self) -> bool:
        """Whether every limit holds."""
        return self.violation == 0


@dataclass(frozen=True, eq=False)
class Comparison:
    """One limit against its values at some elements. Arrays are (elements,), and `excess` is in SI."""

    limit: str
    element_type: str
    elements: Sequence[str]
    unit: str
    value: np.ndarray
    bound: np.ndarray
    excess: np.ndarray
    hours: Sequence[int] | None = None
    load: str | None = None
    hydrant: str | None = None

    def check(self, at: int) -> Check:
        value, bound = plain(np.array([self.value[at], self.bound[at]]))
        hour = None if self.hours is None else self.hours[at]
        element = self.elements[at]
        return Check(element, self.limit, value, bound, self.unit, self.element_type, hour, self.load, self.hydrant)


def judge(comparisons: Sequence[Comparison], nearest: int = 3) -> tuple[float, list[Check], list[Check]]:
    """The violation, the broken limits and the tightest ones."""
    broken: list[tuple[float, Check]] = []
    tightest: list[Check] = []
    for one in comparisons:
        order = np.argsort(-one.excess, kind="stable")
        over = order[one.excess[order] > SLACK]
        broken += [(float(one.excess[at]), one.check(at)) for at in over]
        if not over.size:
            tightest += [one.check(at) for at in order[:nearest] if np.isfinite(one.excess[at])]
    tightest.sort(key=relative_margin)
    broken.sort(key=lambda pair: -pair[0])
    return float(sum(excess for excess, _ in broken)), [check for _, check in broken], tightest


def relative_margin(check: Check) -> float:
    return abs((check.value or 0) / check.bound - 1) if check.bound else np.inf


def plain(values: np.ndarray) -> list[Any]:
    """Numbers for JSON and CSV: None where not finite, and without the noise of a change of units."""
    return [float(f"{value:.14g}") + 0.0 if np.isfinite(value) else None for value in values.tolist()]


def rounded(values: np.ndarray, digits: int) -> list[Any]:
    """As `plain`, for many values that are only drawn. Nearly all of them have at most so many digits."""
    finite = np.isfinite(values)
    usual = np.quantile(np.abs(values[finite]), 0.99) if finite.any() else 0
    decimals = max(digits - 1 - int(np.floor(np.log10(usual or 1))), 0)
    return np.where(finite, (values.round(decimals) + 0.0).astype(object), np.array(None)).tolist()
