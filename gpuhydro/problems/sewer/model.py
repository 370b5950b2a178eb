"""A sewer design task, checked and in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuhydro.model.network import Floats, Ints
from gpuhydro.model.sewer import Layout
from gpuhydro.model.units import Unit
from gpuhydro.problems.sewer.costs import Costs
from gpuhydro.problems.sewer.laws import Law
from gpuhydro.problems.sewer.pairing import Pairing


class Limit(NamedTuple):
    """A bound in SI, with the key and unit in which the user gave it."""

    bound: float
    key: str
    unit: Unit
    by_node: Floats | None = None
    """(nodes,) in place of `bound`, where outfalls have levels of their own."""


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
    pairing: Pairing | None = None
    """With the SWMM file into which a design is written."""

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
    def lowest_at_outfall(self) -> Floats:
        """(pipes,) the lowest level of the downstream invert that an outfall allows, or minus infinity."""
        layout = self.layout
        limit = self.limits.get("outfall_min_invert")
        if limit is not None and limit.by_node is not None:
            return limit.by_node[layout.end]
        return np.where(layout.onward < 0, self.bound("outfall_min_invert", -np.inf), -np.inf)

    @cached_property
    def deepest_down(self) -> Floats:
        """(pipes,) the greatest depth at the downstream end, which an outfall may reduce."""
        return np.minimum(self.deepest, self.layout.ground[self.layout.end] - self.lowest_at_outfall)

    @property
    def pumps(self) -> bool:
        return self.costs.pump_price is not None

    def depths_to_price(self, least: float) -> Floats:
        """A fine grid over the depths that a design may have, for checking formulas. Unlimited means 50 m more."""
        return np.linspace(least, max(least, self.bound("max_depth", least + 50)), 4001)
