"""The least-cost design, by dynamic programming down the tree.

Where cost does not fall with depth, the shallowest profile is the best one for given sizes. So each pipe keeps
only labels: ways to build it and all above it, each with a size, two depths and a cost. For a given size of the
next pipe, a label matters only through the depth at which it lets that pipe start. The labels that no other
beats in both that depth and cost make a staircase, and branches join by adding their staircases.
"""

from typing import NamedTuple

import numpy as np

from gpuhydro.model.network import Floats
from gpuhydro.problems.sewer.costs import PriceBands
from gpuhydro.problems.sewer.model import Profile, Sewer
from gpuhydro.problems.sewer.slopes import Slopes

_ROUNDING = 1e-11  # metres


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


def doubt(sewer: Sewer) -> str | None:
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
    for name, tables in (("pipe", prices), ("manhole", [costs.manhole(sewer.depths_to_price(sewer.shallowest[0]))])):
        if any((np.diff(price) < -1e-9 * np.abs(price[1:])).any() for price in tables):
            return f"the {name} price falls with depth in places"
    return None


def optimum(sewer: Sewer, slopes: Slopes) -> Profile:
    """The cheapest feasible design or, if there is none, the one that breaks its limits least."""
    found = _Programme(sewer, slopes, fine=None).solve()
    if found is None:
        deepest = sewer.depths_to_price(sewer.shallowest[-1])
        dearest = np.abs(sewer.costs.pipe(sewer.sizes[-1], deepest)).max() * sewer.layout.length.sum()
        found = _Programme(sewer, slopes, fine=1e3 * (dearest + 1)).solve()
    assert found is not None
    return found


class _Programme:
    """With a `fine`, each metre beyond a limit costs that much. Without one, such labels are dropped."""

    def __init__(self, sewer: Sewer, slopes: Slopes, fine: float | None) -> None:
        self.sewer, self.fine = sewer, fine
        length, fall = sewer.layout.length[:, None], sewer.layout.fall[:, None]
        self.usable = slopes.least <= slopes.most
        self.least_gain = slopes.least * length - fall
        self.most_gain = np.maximum(slopes.most, slopes.least) * length - fall
        self.labels: dict[int, Labels] = {}

    def solve(self) -> Profile | None:
        layout = self.sewer.layout
        for pipe in (pipe for tier in layout.tiers for pipe in tier):
            labels = self._extend(pipe, [self.labels[above] for above in layout.arriving[layout.start[pipe]]])
            if not labels.cost.size:
                return None
            self.labels[pipe] = labels

        chosen: list[tuple[int, int]] = []
        for node in layout.outfalls:
            arriving = [self.labels[pipe] for pipe in layout.arriving[node]]
            depth, cost, above = self._join(arriving, np.array([self.sewer.sizes.size - 1]), np.zeros(1), False)[1:]
            best = np.argmin(cost + self.sewer.costs.manhole(depth))
            chosen += zip(layout.arriving[node], above[:, best], strict=True)
        count = len(layout.pipes)
        profile = Profile(np.zeros(count, np.int32), np.zeros(count), np.zeros(count))
        while chosen:
            pipe, at = chosen.pop()
            labels = self.labels[pipe]
            profile.size[pipe], profile.up[pipe], profile.down[pipe] = labels.size[at], labels.up[at], labels.down[at]
            chosen += zip(layout.arriving[layout.start[pipe]], labels.above[:, at], strict=True)
        return profile

    def _join(self, arriving: list[Labels], sizes: np.ndarray, least: Floats, crowns: bool) -> Starts:
        """For each of these sizes, the staircase of depths at which it can leave a node, from `least` down.

        Labels go in the order of their inverts, or of their crowns, which is the same for every size.
        """
        if not arriving:
            return Starts(sizes, least, np.zeros(sizes.size), np.empty((0, sizes.size), np.int32))
        below = self.sewer.sizes * crowns
        keys = [labels.down - below[labels.size] for labels in arriving]
        levels = np.unique(np.concatenate(keys))
        total, cheapest = np.zeros((sizes.size, levels.size)), []
        for labels, key in zip(arriving, keys, strict=True):
            order = np.argsort(key, kind="stable")
            cost = np.where(labels.size[order] <= sizes[:, None], labels.cost[order], np.inf)
            so_far = np.minimum.accumulate(cost, axis=1)
            last = np.searchsorted(key[order], levels, "right") - 1
            total += np.where(last >= 0, so_far[:, last], np.inf)
            cheapest.append((order[np.maximum.accumulate((cost == so_far) * np.arange(key.size), axis=1)], last))

        # Of the levels above the least depth, only the deepest matters. Below it, each step must save something.
        depth = levels + below[sizes, None]
        total[:, :-1][depth[:, 1:] <= least[:, None]] = np.inf
        step = np.isfinite(total)
        step[:, 1:] &= total[:, 1:] < total[:, :-1]
        row, level = np.nonzero(step)
        above = np.array([label[row, last[level]] for label, last in cheapest], np.int32)
        return Starts(sizes[row], np.maximum(depth[row, level], least[row]), total[row, level], above)

    def _extend(self, pipe: int, arriving: list[Labels]) -> Labels:
        sewer, costs = self.sewer, self.sewer.costs
        sizes = np.flatnonzero(self.usable[pipe] | (self.fine is not None)).astype(np.int16)
        size, up, cost, above = starts = self._join(arriving, sizes, sewer.shallowest[sizes], sewer.match_crowns)
        if sewer.pumps and arriving:
            wells = self._join(arriving, sizes, sewer.shallowest[sizes], False) if sewer.match_crowns else starts
            least = sewer.shallowest[wells.size]
            lifted = wells.depth > self._lay(pipe, wells.size, least)[0] + 1e-6
            pumped = (part[..., lifted] for part in wells._replace(depth=least))
            size, up, cost, above = (np.concatenate(pair, axis=-1) for pair in zip(starts, pumped, strict=True))

        up, down = self._lay(pipe, size, up)
        inverts = [labels.down[rows] for labels, rows in zip(arriving, above, strict=True)]
        manhole = np.max([up, *inverts], axis=0)
        cost += sewer.layout.length[pipe] * costs.pipe(sewer.sizes[size], (up + down) / 2) + costs.manhole(manhole)
        if sewer.pumps:
            cost += costs.pump(sewer.layout.flow[pipe], manhole - up)
        if costs.drop_price is not None:
            cost += sum(costs.drop(up - invert) for invert in inverts)

        excess = np.maximum(up - sewer.deepest, 0) + np.maximum(down - sewer.deepest_down[pipe], 0)
        if (unpriced := costs.unpriced(sewer.sizes[size], (up + down) / 2)) is not None:
            excess += np.maximum(unpriced, 0)
        if self.fine is None:
            kept = np.flatnonzero((excess <= _ROUNDING) & np.isfinite(cost))
        else:
            # A size that suits no slope is a last resort, so that a flat town is told about its depths.
            cost = np.nan_to_num(cost, nan=0.0, posinf=0.0, neginf=0.0) + self.fine * (
                excess + 1e3 * ~self.usable[pipe, size]
            )
            kept = np.arange(cost.size)
        return Labels(size[kept], up[kept], down[kept], cost[kept], above[:, kept])

    def _lay(self, pipe: int, size: np.ndarray, up: Floats) -> tuple[Floats, Floats]:
        """The shallowest two depths, given the least at which the pipe can start."""
        down = np.maximum(self.sewer.shallowest[size], up + self.least_gain[pipe, size])
        return np.maximum(up, down - self.most_gain[pipe, size]), down
