"""A pipe-sizing task, checked and in SI units."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Floats, Ints, Network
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


@dataclass(frozen=True, eq=False)
class Sizing:
    """A network, the pipes to size in it, and what they may be."""

    network: Network
    network_file: TextFile
    sized: Ints
    catalogue: Catalogue
    limits: tuple[Limit, ...]

    def diameters(self, design: np.ndarray) -> Floats:
        """Every pipe's diameter under a design."""
        diameter = self.network.pipes.diameter.copy()
        diameter[self.sized] = self.catalogue.diameter[design]
        return diameter

    def costs(self, design: np.ndarray) -> Floats:
        """Every pipe's cost under a design."""
        cost = np.zeros(len(self.network.pipes.ids))
        cost[self.sized] = self.catalogue.price[design] * self.network.pipes.length[self.sized]
        return cost
