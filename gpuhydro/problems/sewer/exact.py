"""The least-cost design, by dynamic programming down the tree.

Where cost does not fall with depth, the shallowest profile is the best one for given sizes. So each pipe keeps
only labels: ways to build it and all above it, each with a size, two depths and a cost. For a given size of the
next pipe, a label matters only through the depth at which it lets that pipe start. The labels that no other
beats in both that depth and cost make a staircase, and branches join by adding their staircases.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from gpuhydro.model.network import Floats
from gpuhydro.problems.sewer.costs import PriceBands
from gpuhydro.problems.sewer.model import Profile, Sewer
from gpuhydro.problems.sewer.slopes import Slopes

_ROUNDING = 1e-11  # metres beyond a limit that are only rounding
_PRICE_ROUNDING = 1e-9  # a share of a price, by which it may fall with depth through rounding alone
_LEAST_LIFT = 1e-6  # metres: a pump that would lift less is not tried
_PENALTY_FACTOR = 1e3  # a millimetre beyond a limit outweighs the dearest sewer
_UNSUITED_EXCESS = 1e3  # metres: a size that suits no slope is a last resort, so a flat town is told about its depths


class Labels(NamedTuple):
    """One pipe's labels. `above` is (arriving pipes, labels): the label that each one continues."""

    size: np.ndarray
    up: Floats
    down: Floats
    cost: Floats
    above: np.ndarray


class Starts(NamedTuple):
    """Ways for a pipe to leave a node: its size, its least depth, the cost of all above, and their labels."""

    size: np.ndarray
    depth: Floats
    cost: Floats
    above: np.ndarray


def caveat(sewer: Sewer) -> str | None:
    """Why the result would not be a proven optimum, if the premise fails."""
    costs = sewer.costs
    if costs.drop_price is not None or sewer.pumps:
        return f"a priced {'lift' if sewer.pumps else 'drop'} can make a deeper pipe cheaper"
    prices = [
        costs.pipe(size, sewer.depths_to_price(least))
        for size, least in zip(sewer.sizes, sewer.shallowest, strict=True)
    ]
    if isinstance(costs.pipe_price, PriceBands):
        prices = list(costs.pipe_price.price.T)
    manhole_prices = costs.manhole(sewer.depths_to_price(sewer.shallowest[0]))
    for name, tables in (("pipe", prices), ("manhole", [manhole_prices])):
        if any(map(_falls, tables)):
            return f"the {name} price falls with depth in places"
    return None


def _falls(price: Floats) -> bool:
    return bool((np.diff(price) < -_PRICE_ROUNDING * np.abs(price[1:])).any())


def optimum(sewer: Sewer, slopes: Slopes) -> Profile:
    """The cheapest feasible design or, if there is none, the one that breaks its limits least."""
    programme = _Programme(sewer, slopes, penalty=None)
    if not programme.label_pipes():
        deepest = sewer.depths_to_price(sewer.shallowest[-1])
        dearest = np.abs(sewer.costs.pipe(sewer.sizes[-1], deepest)).max() * sewer.layout.length.sum()
        programme = _Programme(sewer, slopes, penalty=_PENALTY_FACTOR * (dearest + 1))
        programme.label_pipes()  # it drops no label, so every pipe has some
    return programme.cheapest_profile()


class _Programme:
    """With a `penalty`, each metre beyond a limit costs that much. Without one, such labels are dropped."""

    def __init__(self, sewer: Sewer, slopes: Slopes, penalty: float | None) -> None:
        self.sewer = sewer
        self.penalty = penalty
        length = sewer.layout.length[:, None]
        ground_fall = sewer.layout.fall[:, None]
        self.usable = slopes.least <= slopes.most
        # The depth that each pipe gains along its length, by size.
        self.least_gain = slopes.least * length - ground_fall
        self.most_gain = np.maximum(slopes.most, slopes.least) * length - ground_fall
        self.labels: dict[int, Labels] = {}

    def label_pipes(self) -> bool:
        """Go down the tree. False if some pipe cannot be laid."""
        layout = self.sewer.layout
        for pipe in chain.from_iterable(layout.tiers):
            labels = self._extend(pipe, self._arriving(layout.start[pipe]))
            if not labels.cost.size:
                return False
            self.labels[pipe] = labels
        return True

    def cheapest_profile(self) -> Profile:
        """Trace the cheapest label at each outfall back up its tree."""
        layout = self.sewer.layout
        largest = np.array([self.sewer.sizes.size - 1])  # an outfall takes pipes of any size
        chosen: list[tuple[int, int]] = []
        for node in layout.outfalls:
            ends = self._join(self._arriving(node), largest, least=np.zeros(1), crowns=False)
            best = np.argmin(ends.cost + self.sewer.costs.manhole(ends.depth))
            chosen += zip(layout.arriving[node], ends.above[:, best], strict=True)
        count = len(layout.pipes)
        profile = Profile(np.zeros(count, np.int32), np.zeros(count), np.zeros(count))
        while chosen:
            pipe, at = chosen.pop()
            labels = self.labels[pipe]
            profile.size[pipe] = labels.size[at]
            profile.up[pipe] = labels.up[at]
            profile.down[pipe] = labels.down[at]
            chosen += zip(layout.arriving[layout.start[pipe]], labels.above[:, at], strict=True)
        return profile

    def _arriving(self, node: int) -> list[Labels]:
        return [self.labels[pipe] for pipe in self.sewer.layout.arriving[node]]

    def _join(self, arriving: list[Labels], sizes: np.ndarray, least: Floats, crowns: bool) -> Starts:
        """For each of these sizes, the staircase of depths at which it can leave a node, from `least` down.

        Labels go in the order of their inverts, or of their crowns, which is the same for every size.
        """
        if not arriving:
            return Starts(sizes, least, np.zeros(sizes.size), np.empty((0, sizes.size), np.int32))
        below = self.sewer.sizes * crowns
        keys = [labels.down - below[labels.size] for labels in arriving]
        levels = np.unique(np.concatenate(keys))
        total = np.zeros((sizes.size, levels.size))
        cheapest = []
        for labels, key in zip(arriving, keys, strict=True):
            order = np.argsort(key, kind="stable")
            cost = np.where(labels.size[order] <= sizes[:, None], labels.cost[order], np.inf)
            so_far = np.minimum.accumulate(cost, axis=1)
            last = np.searchsorted(key[order], levels, "right") - 1
            total += np.where(last >= 0, so_far[:, last], np.inf)
            cheapest_so_far = np.maximum.accumulate((cost == so_far) * np.arange(key.size), axis=1)
            cheapest.append((order[cheapest_so_far], last))

        # Of the levels above the least depth, only the deepest matters. Below it, each step must save something.
        depth = levels + below[sizes, None]
        next_is_above_least = depth[:, 1:] <= least[:, None]
        total[:, :-1][next_is_above_least] = np.inf
        step = np.isfinite(total)
        step[:, 1:] &= total[:, 1:] < total[:, :-1]
        row, level = np.nonzero(step)
        above = np.array([label[row, last[level]] for label, last in cheapest], np.int32)
        return Starts(sizes[row], np.maximum(depth[row, level], least[row]), total[row, level], above)

    def _starts(self, pipe: int, arriving: list[Labels]) -> Starts:
        """The ways to start by gravity, and then those from a pump, at the least depth."""
        sewer = self.sewer
        sizes = np.flatnonzero(self.usable[pipe] | (self.penalty is not None)).astype(np.int16)
        by_gravity = self._join(arriving, sizes, sewer.shallowest[sizes], sewer.match_crowns)
        if not (sewer.pumps and arriving):
            return by_gravity
        wells = self._join(arriving, sizes, sewer.shallowest[sizes], crowns=False) if sewer.match_crowns else by_gravity
        least = sewer.shallowest[wells.size]
        highest_start, _ = self._lay(pipe, wells.size, least)
        lifted = wells.depth > highest_start + _LEAST_LIFT
        pumped = (part[..., lifted] for part in wells._replace(depth=least))
        return Starts(*(np.concatenate(pair, axis=-1) for pair in zip(by_gravity, pumped, strict=True)))

    def _extend(self, pipe: int, arriving: list[Labels]) -> Labels:
        """The pipe's labels, from those of the pipes above it."""
        sewer = self.sewer
        costs = sewer.costs
        size, least_start, cost, above = self._starts(pipe, arriving)
        up, down = self._lay(pipe, size, least_start)
        diameter = sewer.sizes[size]
        mean_depth = (up + down) / 2
        inverts = [labels.down[rows] for labels, rows in zip(arriving, above, strict=True)]
        manhole = np.max([up, *inverts], axis=0)
        cost += sewer.layout.length[pipe] * costs.pipe(diameter, mean_depth) + costs.manhole(manhole)
        if sewer.pumps:
            cost += costs.pump(sewer.layout.flow[pipe], manhole - up)
        if costs.drop_price is not None:
            cost += sum(costs.drop(up - invert) for invert in inverts)

        excess = np.maximum(up - sewer.deepest, 0) + np.maximum(down - sewer.deepest_down[pipe], 0)
        if (unpriced := costs.unpriced(diameter, mean_depth)) is not None:
            excess += np.maximum(unpriced, 0)
        if self.penalty is None:
            kept = np.flatnonzero((excess <= _ROUNDING) & np.isfinite(cost))
        else:
            excess += _UNSUITED_EXCESS * ~self.usable[pipe, size]
            cost = np.nan_to_num(cost, nan=0.0, posinf=0.0, neginf=0.0) + self.penalty * excess
            kept = np.arange(cost.size)
        return Labels(size[kept], up[kept], down[kept], cost[kept], above[:, kept])

    def _lay(self, pipe: int, size: np.ndarray, up: Floats) -> tuple[Floats, Floats]:
        """The shallowest two depths, given the least at which the pipe can start."""
        down = np.maximum(self.sewer.shallowest[size], up + self.least_gain[pipe, size])
        return np.maximum(up, down - self.most_gain[pipe, size]), down
