"""A pipe-sizing task, checked and in SI units."""

from dataclasses import dataclass
from typing import Literal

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
        value, at_nodes = values - self.datum, self.on == "node"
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
    sized: Ints
    catalogue: Catalogue
    limits: tuple[Limit, ...]
    standing: tuple[Limit, ...]
    """The limits by which the file's whole duration is judged."""

    @property
    def network(self) -> Network:
        return self.networks[0]

    def diameters(self, design: np.ndarray) -> Floats:
        """Every link's diameter under a design."""
        diameter = self.network.links.diameter.copy()
        diameter[self.sized] = self.catalogue.diameter[design]
        return diameter

    def costs(self, design: np.ndarray) -> Floats:
        """Every link's cost under a design."""
        cost = np.zeros(len(self.network.links.ids))
        cost[self.sized] = self.catalogue.price[design] * self.network.links.length[self.sized]
        return cost
