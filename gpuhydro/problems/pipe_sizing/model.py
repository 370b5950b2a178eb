"""A pipe-sizing task, checked and in SI units."""

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Literal, NamedTuple, TypeVar

import jax
import numpy as np

from gpuhydro.core.assessment import Comparison
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Bools, Floats, Ints, Load, Network
from gpuhydro.model.operation import Operation
from gpuhydro.model.units import HEADLOSS, Unit
from gpuhydro.problems.pipe_sizing.menus import Action, Catalogue, Menu, Variable

Amounts = TypeVar("Amounts", Floats, jax.Array)

PLACEHOLDER = 0.005
"""Metres. No real pipe is narrower."""
PER_THOUSAND = 1000.0
"""From a hydraulic gradient to the head loss that limits are given in."""
_LOSS_EXPONENT = 5.0  # of the diameter, near enough under every friction law


class Gauge(Enum):
    """What a limit on a pipe bounds. A duplicate has the same loss as its pipe, but a velocity of its own."""

    FASTEST = "the greater velocity of the two"
    SLOWEST = "the lesser"
    HEADLOSS = "in thousandths of the length"


@dataclass(frozen=True, eq=False)
class Limit:
    """One key or column of limits. A value is bounded by `datum + bound`, in SI."""

    key: str
    unit: Unit
    on: Literal["node", "pipe", "tank"]
    """Heads are limited at nodes and tanks, and some `gauge` in pipes."""
    sense: int
    """1 for a maximum and -1 for a minimum."""
    elements: Ints
    bound: Floats
    datum: Floats
    """The elevation for a pressure or a level, and otherwise zero."""
    load: int = 0
    when_drawing: bool = False
    """Whether it holds at a node only while that draws water."""
    from_table: bool = False
    at_end: bool = False
    """Whether it holds only at the end of a period."""
    when_burning: bool = False
    """Whether it holds at a node only while the fire is there."""

    @property
    def gauge(self) -> Gauge:
        """Of a limit on pipes."""
        if self.unit in HEADLOSS.units:
            return Gauge.HEADLOSS
        return Gauge.FASTEST if self.sense > 0 else Gauge.SLOWEST

    @property
    def is_least_head(self) -> bool:
        """Whether it is a minimum of head or pressure at junctions."""
        return self.on == "node" and self.sense < 0

    def at(self, chosen: Bools) -> "Limit":
        """For some of its elements."""
        return replace(self, elements=self.elements[chosen], bound=self.bound[chosen], datum=self.datum[chosen])

    def against(self, network: Network, values: Floats, exists: Bools) -> Comparison:
        """From the heads or gauges at `elements`, and whether each link of the network is there to carry water."""
        at_nodes = self.on != "pipe"
        return Comparison(
            limit=self.key,
            element_type=self.on,
            elements=[(network.nodes if at_nodes else network.links).ids[at] for at in self.elements],
            unit=self.unit.label,
            value=(values - self.datum) / self.unit.size,
            bound=self.bound / self.unit.size,
            excess=self.excess(values, exists),
        )

    def excess(self, values: Floats, exists: Bools) -> Floats:
        """(..., elements) in SI. The arguments are those of `against`."""
        excess = self.sense * (values - self.datum - self.bound)
        return np.where(exists[self.elements], excess, -np.inf) if self.on == "pipe" else excess


class EnergyPrice(NamedTuple):
    per_kwh: float | None
    """None for the network file's tariffs."""
    periods: float
    """The present worth of paying 1 in every period."""

    def present_worth(self, kwh: Amounts, tariff_cost: Amounts) -> Amounts:
        """Of the energy that is used in one period."""
        return self.periods * (tariff_cost if self.per_kwh is None else self.per_kwh * kwh)


@dataclass(frozen=True, eq=False)
class DesignPeriod:
    """A run from the network file's start, at every step of which the limits hold."""

    seconds: int
    demand_multiplier: float
    """The growth, which the network file has already."""
    operation: Operation
    limits: tuple[Limit, ...]
    energy: EnergyPrice | None

    @property
    def usual_steps(self) -> int:
        return self.operation.usual_steps(self.seconds)


@dataclass(frozen=True, eq=False)
class Fires:
    """Each hydrant is drawn on in turn, on top of one load."""

    load: Load
    network: Network
    """Under that load, with no fire."""
    hydrants: Ints
    flow: Floats
    """By hydrant."""
    limits: tuple[Limit, ...]

    def case(self, at: int) -> Load:
        """The load with a fire at one of the hydrants."""
        node = int(self.hydrants[at])
        extra = ((node, float(self.flow[at]) / self.network.units.flow.size),)
        return self.load._replace(name=f"fire at {self.network.nodes.ids[node]}", extra=extra)


class Chosen(NamedTuple):
    """(..., sized) the option that a design gives each link. The fields are those of `Menu`."""

    action: Ints
    size: Floats
    price: Floats
    roughness: Floats
    diameter: Floats


@dataclass(frozen=True, eq=False)
class Sizing:
    """A network, the pipes to size in it, and what they may be."""

    loads: tuple[Load, ...]
    networks: tuple[Network, ...]
    """Under each load."""
    network_file: TextFile
    variables: tuple[Variable, ...]
    catalogue: Catalogue
    """The problem's own, in whose unit sizes are shown."""
    limits: tuple[Limit, ...]
    """Under the loads. There are none where a period stands in for time zero."""
    general_limits: tuple[Limit, ...]
    """Those of [limits], or else of the first load. The file's whole duration is judged by them."""
    period: DesignPeriod | None = None
    fires: Fires | None = None

    @property
    def network(self) -> Network:
        return self.networks[0]

    @cached_property
    def sized(self) -> Ints:
        """The links of each variable in turn."""
        return np.array([link for variable in self.variables for link in variable.links], np.int32)

    @cached_property
    def variable_of(self) -> Ints:
        """The variable of each of `sized`."""
        counts = [len(variable.links) for variable in self.variables]
        return np.repeat(np.arange(len(counts), dtype=np.int32), counts)

    @cached_property
    def menus(self) -> tuple[Menu, ...]:
        """Of each of `sized`."""
        return tuple(menu for variable in self.variables for menu in variable.menus)

    @cached_property
    def reinforces(self) -> bool:
        """Whether there is any choice but to replace."""
        return not all(variable.options.only_replaces for variable in self.variables)

    @cached_property
    def has_pairs(self) -> bool:
        """Whether any link can become two pipes."""
        return self.reinforces and any(menu.is_pair.any() for menu in self.menus)

    @cached_property
    def may_be_left_out(self) -> Bools:
        """(links,) those for which some option lays no pipe."""
        optional = np.zeros(len(self.network.links.ids), bool)
        optional[self.sized] = [(menu.diameter == 0).any() for menu in self.menus]
        return optional

    @cached_property
    def _every_option(self) -> tuple[Chosen, Ints]:
        """The menus end to end, and where that of each of `sized` starts."""
        menus = list(dict.fromkeys(self.menus))
        columns = Chosen._make(np.concatenate([getattr(menu, name) for menu in menus]) for name in Chosen._fields)
        starts = dict(zip(menus, np.cumsum([0] + [menu.action.size for menu in menus[:-1]]), strict=True))
        return columns, np.array([starts[menu] for menu in self.menus], np.int32)

    def chosen(self, design: np.ndarray) -> Chosen:
        columns, starts = self._every_option
        place = starts + design[..., self.variable_of]
        return Chosen._make(column[place] for column in columns)

    def joined_variables(self) -> Ints:
        """(2, pairs) variables whose pipes meet. Those at one node are joined in a ring."""
        links = self.network.links
        nodes = np.concatenate([links.start[self.sized], links.end[self.sized]])
        node, variable = np.unique([nodes, np.tile(self.variable_of, 2)], axis=1)
        is_last = np.append(node[1:] != node[:-1], True)
        following = variable[np.where(is_last, np.searchsorted(node, node), np.arange(node.size) + 1)]
        pairs = np.unique(np.sort([variable, following], axis=0), axis=1)
        return pairs[:, pairs[0] != pairs[1]].astype(np.int32)

    def as_given(self) -> Ints:
        """The design nearest to the network file. The pipes of a group that must be replaced keep about their loss."""
        return np.array([self._nearest_option(variable) for variable in self.variables], np.int32)

    def _nearest_option(self, variable: Variable) -> int:
        options = variable.options
        if not options.only_replaces:
            return int(np.lexsort((options.price, options.action))[0])
        links = self.network.links
        own = list(variable.links)
        resistance = np.average(links.diameter[own] ** -_LOSS_EXPONENT, weights=links.length[own])
        diameter = resistance ** (-1 / _LOSS_EXPONENT)
        return int(np.abs(options.size - diameter).argmin()) if diameter > PLACEHOLDER else options.size.size - 1

    @property
    def may_stay(self) -> bool:
        """Whether every pipe may be kept."""
        return all(Action.KEEP in variable.options.action for variable in self.variables)

    @property
    def pressure_unit(self) -> Unit:
        """That of the problem's limits, in which results are shown."""
        in_fires = self.fires.limits if self.fires else ()
        units = (limit.unit for limit in (*self.limits, *self.general_limits, *in_fires) if "pressure" in limit.key)
        return next(units, self.network.units.length)

    @property
    def level_unit(self) -> Unit:
        return next((limit.unit for limit in self.general_limits if limit.on == "tank"), self.network.units.length)

    @property
    def has_real_sizes(self) -> bool:
        """Whether the network file gives a true diameter to every pipe that is sized."""
        return bool((self.network.links.diameter[self.sized] > PLACEHOLDER).all())

    @property
    def compares_with_given(self) -> bool:
        """Whether the network as given is a real one, to show a design beside."""
        return self.has_real_sizes or self.reinforces

    def cost_as_given(self) -> float:
        """Of the sized pipes as the network file has them, each at the price of the nearest size."""
        links = self.network.links
        sizes = self.catalogue.diameter
        distance = np.where(sizes > 0, np.abs(sizes - links.diameter[self.sized, None]), np.inf)
        return float(self.catalogue.price[distance.argmin(1)] @ links.length[self.sized])

    def diameters(self, design: np.ndarray) -> Floats:
        """Every link's diameter under a design, without any duplicate. It is zero where there is no pipe."""
        diameter = self.network.links.diameter.copy()
        diameter[self.sized] = self.chosen(design).diameter
        return diameter

    def costs(self, design: np.ndarray) -> Floats:
        """Every link's cost under a design."""
        cost = np.zeros(len(self.network.links.ids))
        cost[self.sized] = self.chosen(design).price * self.network.links.length[self.sized]
        return cost
