"""A pipe-sizing task, checked and in SI units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeVar

import jax
import numpy as np

from gpuhydro.core.assessment import Comparison
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Bools, Floats, Ints, Load, Network
from gpuhydro.model.operation import Operation
from gpuhydro.model.units import Unit

Amounts = TypeVar("Amounts", Floats, jax.Array)

PLACEHOLDER = 0.005
"""Metres. No real pipe is narrower."""
_LOSS_EXPONENT = 5.0  # of the diameter, near enough under every friction law


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Sizes from the smallest up. Arrays are (sizes,), and a diameter of zero means no pipe."""

    diameter: Floats
    price: Floats
    roughness: Floats
    """NaN where a pipe keeps the roughness that the network file gives it."""
    unit: Unit

    def only(self, rows: Bools) -> "Catalogue":
        return Catalogue(self.diameter[rows], self.price[rows], self.roughness[rows], self.unit)


class Variable(NamedTuple):
    """One decision: the option that all of its links take."""

    links: tuple[int, ...]
    options: Catalogue


@dataclass(frozen=True, eq=False)
class Limit:
    """One key or column of limits. A value is bounded by `datum + bound`, in SI."""

    key: str
    unit: Unit
    on: Literal["node", "pipe", "tank"]
    """Heads are limited at nodes and tanks, and velocities in pipes."""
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

    def against(self, network: Network, values: Floats, exists: Bools) -> Comparison:
        """From the heads or speeds at `elements`, and whether each link of the network is there to carry water."""
        value = values - self.datum
        at_nodes = self.on != "pipe"
        excess = self.sense * (value - self.bound)
        return Comparison(
            limit=self.key,
            element_type=self.on,
            elements=[(network.nodes if at_nodes else network.links).ids[at] for at in self.elements],
            unit=self.unit.label,
            value=value / self.unit.size,
            bound=self.bound / self.unit.size,
            excess=excess if at_nodes else np.where(exists[self.elements], excess, -np.inf),
        )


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
    standing: tuple[Limit, ...]
    """The limits by which the file's whole duration is judged."""
    period: DesignPeriod | None = None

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

    def chosen(self, design: np.ndarray, column: Literal["diameter", "price", "roughness"]) -> Floats:
        """For each of `sized`, a value of the option that a design gives it."""
        pairs = zip(self.variables, design.tolist(), strict=True)
        return np.array([getattr(variable.options, column)[option] for variable, option in pairs])[self.variable_of]

    def as_given(self) -> Ints:
        """The design nearest to the network file's own sizes. The pipes of a group keep about the same loss."""
        links = self.network.links
        design = []
        for variable in self.variables:
            own = list(variable.links)
            resistance = np.average(links.diameter[own] ** -_LOSS_EXPONENT, weights=links.length[own])
            sizes = variable.options.diameter
            diameter = resistance ** (-1 / _LOSS_EXPONENT)
            design.append(np.abs(sizes - diameter).argmin() if diameter > PLACEHOLDER else sizes.size - 1)
        return np.array(design, np.int32)

    @property
    def pressure_unit(self) -> Unit:
        """That of the problem's limits, in which results are shown."""
        units = (limit.unit for limit in (*self.limits, *self.standing) if "pressure" in limit.key)
        return next(units, self.network.units.length)

    @property
    def level_unit(self) -> Unit:
        return next((limit.unit for limit in self.standing if limit.on == "tank"), self.network.units.length)

    @property
    def has_real_sizes(self) -> bool:
        """Whether the network file gives a true diameter to every pipe that is sized."""
        return bool((self.network.links.diameter[self.sized] > PLACEHOLDER).all())

    def cost_as_given(self) -> float:
        """Of the sized pipes as the network file has them, each at the price of the nearest size."""
        links = self.network.links
        sizes = self.catalogue.diameter
        distance = np.where(sizes > 0, np.abs(sizes - links.diameter[self.sized, None]), np.inf)
        return float(self.catalogue.price[distance.argmin(1)] @ links.length[self.sized])

    def diameters(self, design: np.ndarray) -> Floats:
        """Every link's diameter under a design."""
        diameter = self.network.links.diameter.copy()
        diameter[self.sized] = self.chosen(design, "diameter")
        return diameter

    def costs(self, design: np.ndarray) -> Floats:
        """Every link's cost under a design."""
        cost = np.zeros(len(self.network.links.ids))
        cost[self.sized] = self.chosen(design, "price") * self.network.links.length[self.sized]
        return cost
