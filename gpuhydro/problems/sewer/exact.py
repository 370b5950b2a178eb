"""The least-cost design, by dynamic programming down the tree.

Where cost does not fall with depth, the shallowest profile is the best one for given sizes. So each pipe keeps
only labels: ways to build it and all above it, each with a size, two depths and a cost. For a given size of the
next pipe, a label matters only through the depth at which it lets that pipe start. The labels that no other
beats in both that depth and cost make a staircase, and branches join by adding their staircases.

Under rain each label has its own time and flow, so every label is a true design of all above it. But a dearer one
that is slower brings less water to the pipes below. Some such labels are kept too, not all, so nothing is proven.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from gpuhydro.model.network import Floats
from gpuhydro.model.sewer import Existing
from gpuhydro.problems.sewer.costs import PriceBands
from gpuhydro.problems.sewer.flows.rain import Drained, Storm, arrival
from gpuhydro.problems.sewer.model import Profile, Sewer
from gpuhydro.problems.sewer.part_full import fill_and_velocity
from gpuhydro.problems.sewer.slopes import FLATTEST, Slopes, storm_ranges

_ROUNDING = 1e-11  # metres beyond a limit that are only rounding
_PRICE_ROUNDING = 1e-9  # a share of a price, by which it may fall with depth through rounding alone
_LEAST_LIFT = 1e-6  # metres: a pump that would lift less is not tried
_PENALTY_FACTOR = 1e3  # a millimetre beyond a limit outweighs the dearest sewer
_UNSUITED_EXCESS = 1e3  # metres: a size that suits no slope is a last resort, so a flat town is told about its depths
_TIME_VALUES = (0.3, 3.0)  # each makes a staircase, in which 1% more time is worth this many percent of the cost


class Labels(NamedTuple):
    """One pipe's labels. `above` is (arriving pipes, labels): the label that each one continues."""

    size: np.ndarray
    """For an existing pipe, the least size that may follow it."""
    diameter: Floats
    up: Floats
    down: Floats
    cost: Floats
    above: np.ndarray
    passed: Storm | None


class Starts(NamedTuple):
    """Ways for a pipe to leave a node: its size, its least depth, the cost of all above, and their labels."""

    size: np.ndarray
    depth: Floats
    cost: Floats
    above: np.ndarray


class _Hydraulics(NamedTuple):
    """For each way to start a pipe: its flow, and the least and the most depth that it may gain along its length."""

    flow: Floats
    storm: Storm | None
    least_gain: Floats
    most_gain: Floats
    usable: np.ndarray


def caveat(sewer: Sewer) -> str | None:
    """Why the result would not be a proven optimum, if the premise fails."""
    costs = sewer.costs
    if sewer.rain:
        return "storm flows depend on the design, so a dearer but slower pipe may save more below it"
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
        self.slopes = slopes
        self.labels: dict[int, Labels] = {}

    def label_pipes(self) -> bool:
        """Go down the tree. False if some pipe cannot be laid."""
        layout = self.sewer.layout
        for pipe in chain.from_iterable(layout.tiers):
            arriving = self._arriving(layout.start[pipe])
            if layout.existing and layout.fixed[pipe]:
                labels = self._keep(pipe, arriving, layout.existing)
            else:
                labels = self._extend(pipe, arriving)
            if not labels.cost.size:
                return False
            self.labels[pipe] = labels
        return True

    def cheapest_profile(self) -> Profile:
        """Trace the cheapest label at each outfall back up its tree."""
        layout = self.sewer.layout
        largest = np.array([self.sewer.sizes.size - 1])  # an outfall takes pipes of any size
        chosen: list[tuple[int, int]] = []
        for node, is_new in zip(layout.outfalls, layout.new_outfall, strict=True):
            ends = self._join(self._arriving(node), largest, least=np.zeros(1), crowns=False)
            best = np.argmin(ends.cost + self.sewer.costs.manhole(ends.depth) if is_new else ends.cost)
            chosen += zip(layout.arriving[node], ends.above[:, best], strict=True)
        count = len(layout.pipes)
        profile = Profile(np.zeros(count, np.int32), np.zeros(count), np.zeros(count))
        while chosen:
            pipe, at = chosen.pop()
            labels = self.labels[pipe]
            profile.size[pipe] = 0 if layout.fixed[pipe] else labels.size[at]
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
        keys = [labels.down - labels.diameter * crowns for labels in arriving]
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

    def _ways(self, arriving: list[Labels], sizes: np.ndarray, least: Floats, crowns: bool) -> Starts:
        """As `_join`. Under rain it adds the staircases in which time has a value."""
        cheapest = self._join(arriving, sizes, least, crowns)
        if not (self.sewer.rain and arriving):
            return cheapest
        found = [cheapest]
        for value in _TIME_VALUES:
            slower = self._join([_valuing_time(labels, value) for labels in arriving], sizes, least, crowns)
            costs = [labels.cost[rows] for labels, rows in zip(arriving, slower.above, strict=True)]
            found.append(slower._replace(cost=np.sum(costs, axis=0)))
        ways = _together(found)
        distinct = np.unique(ways.cost + 1j * ways.size, return_index=True)[1]
        return Starts._make(part[..., distinct] for part in ways)

    def _starts(self, pipe: int, arriving: list[Labels]) -> Starts:
        """The ways to start by gravity, and then those from a pump, at the least depth."""
        sewer = self.sewer
        sizes = np.arange(sewer.choices[pipe], dtype=np.int16)
        if self.penalty is None and not sewer.rain:
            sizes = sizes[self.slopes.least[pipe, sizes] <= self.slopes.most[pipe, sizes]]
        shallowest = np.maximum(sewer.shallowest, sewer.shallowest_up[pipe])
        by_gravity = self._ways(arriving, sizes, shallowest[sizes], sewer.match_crowns)
        if not (sewer.pumps and arriving):
            return by_gravity
        wells = self._ways(arriving, sizes, shallowest[sizes], crowns=False) if sewer.match_crowns else by_gravity
        least = shallowest[wells.size]
        highest_start, _ = self._lay(self._hydraulics(pipe, wells, arriving), wells.size, least)
        lifted = wells.depth > highest_start + _LEAST_LIFT
        pumped = Starts._make(part[..., lifted] for part in wells._replace(depth=least))
        return _together([by_gravity, pumped])

    def _flow(self, pipe: int, starts: Starts, arriving: list[Labels]) -> tuple[Floats, Storm | None]:
        """The design flow for each way to start."""
        other = np.full(starts.size.size, self.sewer.layout.flow[pipe])
        if (rain := self.sewer.rain) is None:
            return other, None
        above = Storm(np.zeros_like(other), np.zeros_like(other))
        for labels, rows in zip(arriving, starts.above, strict=True):
            if labels.passed:
                above = Storm._make(np.maximum(most, own[rows]) for most, own in zip(above, labels.passed, strict=True))
        storm = rain.entering(Drained._make(column[pipe] for column in rain.drained), above)
        return other + storm.flow, storm

    def _hydraulics(self, pipe: int, starts: Starts, arriving: list[Labels]) -> _Hydraulics:
        sewer = self.sewer
        layout = sewer.layout
        flow, storm = self._flow(pipe, starts, arriving)
        if storm:
            min_flow = None if layout.min_flow is None else layout.min_flow[pipe]
            _, least, most = storm_ranges(sewer, sewer.sizes[starts.size], flow, min_flow)
        else:
            least = self.slopes.least[pipe, starts.size]
            most = self.slopes.most[pipe, starts.size]
        least_gain = least * layout.length[pipe] - layout.fall[pipe]
        most_gain = np.maximum(most, least) * layout.length[pipe] - layout.fall[pipe]
        return _Hydraulics(flow, storm, least_gain, most_gain, least <= most)

    def _extend(self, pipe: int, arriving: list[Labels]) -> Labels:
        """A new pipe's labels, from those of the pipes above it."""
        sewer = self.sewer
        costs = sewer.costs
        starts = self._starts(pipe, arriving)
        size, least_start, cost, above = starts
        hydraulics = self._hydraulics(pipe, starts, arriving)
        up, down = self._lay(hydraulics, size, least_start)
        diameter = sewer.sizes[size]
        mean_depth = (up + down) / 2
        inverts = [labels.down[rows] for labels, rows in zip(arriving, above, strict=True)]
        manhole = np.max([up, *inverts], axis=0)
        cost += sewer.layout.length[pipe] * costs.pipe(diameter, mean_depth) + costs.manhole(manhole)
        if sewer.pumps:
            cost += costs.pump(hydraulics.flow, manhole - up)
        if costs.drop_price is not None:
            cost += sum(costs.drop(up - invert) for invert in inverts)

        deepest_down = np.minimum(sewer.deepest_down[pipe], sewer.deepest_crown[pipe] + diameter)
        excess = np.maximum(up - sewer.deepest, 0) + np.maximum(down - deepest_down, 0)
        if (unpriced := costs.unpriced(diameter, mean_depth)) is not None:
            excess += np.maximum(unpriced, 0)
        excess += _UNSUITED_EXCESS * ~hydraulics.usable
        labels = Labels(size, diameter, up, down, cost, above, None)
        return self._admitted(pipe, labels, excess, hydraulics.flow, hydraulics.storm)

    def _keep(self, pipe: int, arriving: list[Labels], existing: Existing) -> Labels:
        """An existing pipe's labels. The new pipes that arrive have already been held to its size and level."""
        sewer = self.sewer
        layout = sewer.layout
        diameter, up, down = (column[pipe] for column in existing[1:])
        if sewer.costs.drop_price is not None:
            is_new = ~layout.fixed[layout.arriving[layout.start[pipe]]]
            arriving = [
                labels._replace(cost=labels.cost + sewer.costs.drop(up - labels.down) * charged)
                for labels, charged in zip(arriving, is_new, strict=True)
            ]
        starts = self._ways(arriving, np.array([sewer.sizes.size - 1]), np.zeros(1), crowns=False)
        flow, storm = self._flow(pipe, starts, arriving)
        excess = np.zeros_like(flow)
        if storm:  # other flows overload it, or do not, whatever the design
            needed = sewer.law.slope_to_carry(diameter, flow, sewer.fullest) * layout.length[pipe]
            excess = np.maximum(needed - (down - up + layout.fall[pipe]), 0) * (flow > 0)
        alike = (np.full(flow.size, value) for value in (sewer.smallest[pipe], diameter, up, down))
        labels = Labels._make([*alike, starts.cost, starts.above, None])
        return self._admitted(pipe, labels, excess, flow, storm)

    def _admitted(self, pipe: int, labels: Labels, excess: Floats, flow: Floats, storm: Storm | None) -> Labels:
        """The labels that go on, each with the storm that it passes on. `excess` is its metres beyond the limits."""
        sewer = self.sewer
        if self.penalty is None:
            kept = np.flatnonzero((excess <= _ROUNDING) & np.isfinite(labels.cost))
        else:
            cost = np.nan_to_num(labels.cost, nan=0.0, posinf=0.0, neginf=0.0) + self.penalty * excess
            labels = labels._replace(cost=cost)
            kept = np.arange(cost.size)
        labels = Labels._make([*(part[..., kept] for part in labels[:-1]), None])
        if storm is None:
            return labels
        length = sewer.layout.length[pipe]
        slope = np.maximum((labels.down - labels.up + sewer.layout.fall[pipe]) / length, FLATTEST)
        _, velocity = fill_and_velocity(sewer.law, labels.diameter, slope, flow[kept], sewer.fullest)
        return labels._replace(passed=Storm(arrival(storm.time[kept], length, velocity), storm.flow[kept]))

    def _lay(self, hydraulics: _Hydraulics, size: np.ndarray, up: Floats) -> tuple[Floats, Floats]:
        """The shallowest two depths, given the least at which the pipe can start."""
        down = np.maximum(self.sewer.shallowest[size], up + hydraulics.least_gain)
        return np.maximum(up, down - hydraulics.most_gain), down


def _valuing_time(labels: Labels, value: float) -> Labels:
    """The labels, with what their time is worth taken off their cost."""
    if labels.passed is None or not labels.passed.time.any():
        return labels
    time = labels.passed.time
    return labels._replace(cost=labels.cost - value * abs(labels.cost.min()) * time / time.max())


def _together(starts: list[Starts]) -> Starts:
    return Starts._make(np.concatenate(parts, axis=-1) for parts in zip(*starts, strict=True))
