"""A sewer design task, checked and in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuhydro.files.swmm import Swmm
from gpuhydro.model.network import Floats, Ints
from gpuhydro.model.sewer import Layout
from gpuhydro.model.units import Unit
from gpuhydro.sewer.costs import Costs
from gpuhydro.sewer.laws import Law


class Limit(NamedTuple):
    """A bound in SI, with the key and unit in which the user gave it."""

    bound: float
    key: str
    unit: Unit


class Profile(NamedTuple):
    """A design: for each pipe the number of its size, and the depth of its invert at each end."""

    size: Ints
    up: Floats
    down: Floats


@dataclass(frozen=True, eq=False)
class Sewer:
    """A layout, and the rules and prices for its pipes."""

    layout: Layout
    sizes: Floats
    """Diameters, from the smallest up."""
    size_unit: Unit
    law: Law
    limits: Mapping[str, Limit]
    """By their names without a unit."""
    match_crowns: bool
    costs: Costs
    swmm: Swmm | None = None
    """The file into which a design is written."""

    def bound(self, name: str, otherwise: float) -> float:
        return self.limits[name].bound if name in self.limits else otherwise

    @cached_property
    def shallowest(self) -> Floats:
        """(sizes,) the least depth of an invert."""
        return np.maximum(self.bound("min_depth", 0.0), self.sizes + self.bound("min_cover", -np.inf))

    @cached_property
    def deepest(self) -> float:
        return self.bound("max_depth", np.inf)

    @cached_property
    def deepest_down(self) -> Floats:
        """(pipes,) the greatest depth at the downstream end, which an outfall may reduce."""
        layout = self.layout
        at_outfall = layout.ground[layout.end] - self.bound("outfall_min_invert", -np.inf)
        return np.minimum(self.deepest, np.where(layout.onward < 0, at_outfall, np.inf))

    @property
    def pumps(self) -> bool:
        return self.costs.pump_price is not None

    def depths_to_price(self, least: float) -> Floats:
        """A fine grid over the depths that a design may have, for checking formulas. Unlimited means 50 m more."""
        return np.linspace(least, max(least, self.bound("max_depth", least + 50)), 4001)
