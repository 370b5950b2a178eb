"""A sewer design task, checked and in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuhydro.model.network import Floats, Ints
from gpuhydro.model.sewer import Layout
from gpuhydro.model.units import Unit
from gpuhydro.problems.sewer.costs import Costs
from gpuhydro.problems.sewer.flows.rain import Rain
from gpuhydro.problems.sewer.flows.sewage import Sewage
from gpuhydro.problems.sewer.laws import Law, area
from gpuhydro.problems.sewer.swmm.pairing import Pairing

_ALMOST_FULL = 0.999  # a full pipe's area has no gradient


class Limit(NamedTuple):
    """A bound in SI, with the key and unit in which the user gave it."""

    bound: float
    key: str
    unit: Unit
    by_node: Floats | None = None
    """(nodes,) in place of `bound`, where outfalls have levels of their own."""


class Profile(NamedTuple):
    """A design: for each pipe the number of its size, and the depth of its invert at each end.

    An existing pipe has its own diameter, and the number 0.
    """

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
    rain: Rain | None = None
    sewage: Sewage | None = None
    """How part of the layout's flows came about."""
    highest_start: Floats | None = None
    """(pipes,) the highest level of each upstream invert, where something that is no part of the layout arrives."""

    def with_flows(self, flow: Floats) -> "Sewer":
        """The same sewer, for these design flows whatever the design."""
        return replace(self, layout=replace(self.layout, flow=flow), rain=None)

    @cached_property
    def trials(self) -> list["Sewer"]:
        """This sewer with known flows: its own, or some that span those which rain may bring, the greatest last."""
        return [self.with_flows(flow) for flow in self.rain.trial_flows(self.layout)] if self.rain else [self]

    @cached_property
    def fullest(self) -> float:
        """The fill of greatest capacity, in a middling pipe at 1 m/s. Only Colebrook-White's differs in others."""
        diameter = float(np.median(self.sizes))
        return min(float(self.law.fullest(diameter, area(diameter, 1.0))), _ALMOST_FULL)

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
        """(pipes,) the greatest depth at a new pipe's downstream end, which an outfall or an existing pipe may cut."""
        layout = self.layout
        deepest = np.minimum(self.deepest, layout.ground[layout.end] - self.lowest_at_outfall)
        if layout.existing is None:
            return deepest
        joining = np.where(layout.joins_existing, layout.existing.up[layout.onward], np.inf)
        return np.where(layout.fixed, np.inf, np.minimum(deepest, joining))

    @cached_property
    def deepest_crown(self) -> Floats:
        """(pipes,) the greatest depth of the downstream crown, where it must match an existing pipe's."""
        layout = self.layout
        if layout.existing is None or not self.match_crowns:
            return np.full(layout.start.size, np.inf)
        crown = layout.existing.up - layout.existing.diameter
        return np.where(layout.joins_existing, crown[layout.onward], np.inf)

    @cached_property
    def shallowest_up(self) -> Floats:
        """(pipes,) the least depth at the upstream end that `highest_start` allows."""
        ground = self.layout.ground[self.layout.start]
        return np.zeros(ground.size) if self.highest_start is None else np.maximum(ground - self.highest_start, 0)

    @cached_property
    def smallest(self) -> Ints:
        """(pipes,) the number of the least size that is as large as the existing pipes at and above each pipe."""
        return np.searchsorted(self.sizes, self.layout.narrowest).clip(max=self.sizes.size - 1).astype(np.int32)

    @cached_property
    def choices(self) -> Ints:
        """(pipes,) how many sizes, from the first, each pipe may have."""
        counts = np.searchsorted(self.sizes, self.layout.widest, "right")
        return np.where(self.layout.fixed, 1, counts).astype(np.int32)

    @property
    def pumps(self) -> bool:
        return self.costs.pump_price is not None

    def depths_to_price(self, least: float) -> Floats:
        """A fine grid over the depths that a design may have, for checking formulas. Unlimited means 50 m more."""
        return np.linspace(least, max(least, self.bound("max_depth", least + 50)), 4001)
