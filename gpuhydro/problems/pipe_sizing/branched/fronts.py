"""Pareto fronts of cost against head."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuhydro.model.network import Bools, Floats


class Front(NamedTuple):
    """Labels: ways to build part of a network, each with the head that it uses up. Head rises and cost falls."""

    head: Floats
    cost: Floats

    @classmethod
    def of(cls, head: Floats, cost: Floats) -> "Front":
        """The labels that no other dominates, from any in any order."""
        order = np.argsort(head, kind="stable")
        return cls(head[order], cost[order]).undominated()

    @classmethod
    def joined(cls, fronts: Sequence["Front"]) -> "Front":
        """Of branches that leave one node, and so have the same head to use."""
        if len(fronts) == 1:
            return fronts[0]
        head = np.sort(np.concatenate([front.head for front in fronts]), kind="stable")
        cost = np.zeros(head.size)
        for front in fronts:
            cost += front.cheapest(head)
        return cls(head, cost).undominated()

    def only(self, chosen: Bools) -> "Front":
        return Front(self.head[chosen], self.cost[chosen])

    def undominated(self) -> "Front":
        """Of labels that are in the order of their heads."""
        cheapest_before = np.minimum.accumulate(np.concatenate([[np.inf], self.cost]))[:-1]
        falling = self.only(self.cost < cheapest_before)
        return falling.only(falling.head < np.append(falling.head[1:], np.inf))

    def cheapest(self, head: Floats) -> Floats:
        """The least cost within each of these heads, which is infinite where no label is."""
        return np.concatenate([[np.inf], self.cost])[np.searchsorted(self.head, head, "right")]

    def thinned(self, width: int) -> "Front":
        """A lower bound with about `width` labels at most. Each has the least head and the least cost of a few."""
        if self.head.size <= width:
            return self
        first = np.unique(np.searchsorted(self.head, np.linspace(self.head[0], self.head[-1], width)))
        last = np.append(first[1:], self.head.size) - 1
        return Front(self.head[first], self.cost[last])
