"""A pipe-sizing task, checked and in SI units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from gpuhydro.core.assessment import Comparison
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Bools, Floats, Ints, Load, Network
from gpuhydro.model.units import Unit


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Sizes from the smallest up. Arrays are (sizes,), and a diameter of zero means no pipe."""

    diameter: Floats
    price: Floats
    roughness: Floats
    """NaN where a pipe keeps the roughness that the network file gives it."""
    unit: Unit


class Variable(NamedTuple):
    """One decision: the option that all of its links take."""

    links: tuple[int, ...]
    options: Catalogue


@dataclass(frozen=True, eq=False)
class Limit:
    """One key or column of limits. A value is bounded by `datum + bound`, in SI."""

    key: str
    unit: Unit
    on: Literal["node", "pipe"]
    """Heads are limited at nodes, and velocities in pipes."""
    sense: int
    """1 for a maximum and -1 for a minimum."""
    elements: Ints
    bound: Floats
    datum: Floats
    """The elevation for a pressure, and otherwise zero."""
    load: int = 0
    when_drawing: bool = False
    """Whether it holds at a node only while that draws water."""
    from_table: bool = False

    def against(self, network: Network, values: Floats, exists: Bools) -> Comparison:
        """From the heads or speeds at `elements`, and whether each link of the network is there to carry water."""
        value = values - self.datum
        at_nodes = self.on == "node"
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
    standing: tuple[Limit, ...]
    """The limits by which the file's whole duration is judged."""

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
