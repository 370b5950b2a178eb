"""What happened in a run of EPANET, whatever the limits: the extremes, the tanks' levels and the pumps' work."""

from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.model.network import Bools, Floats, Kind, Network
from gpuhydro.model.operation import Operation
from gpuhydro.model.units import HOUR
from gpuhydro.problems.pipe_sizing.checking.observer import Hydraulics, Observer

_MOST_VALUES = 800_000  # in all the snapshots of a run: a day of a town of 10,000 links


class Snapshot(NamedTuple):
    """The (nodes,) heads, and the (links,) flows and velocities, at one moment. A head that means nothing is NaN."""

    head: Floats
    flow: Floats
    velocity: Floats


def most_snapshots(network: Network) -> int:
    """How many of them a result has room for."""
    return max(_MOST_VALUES // (len(network.nodes.ids) + 2 * len(network.links.ids)), 2)


class Course:
    """Values are in SI. A node that no source ever reaches keeps infinite extremes.

    Attributes:
        least_head, most_head: (nodes,) over every step.
        demand, hour_of_least: (nodes,) at the step of the least head.
        flow, velocity, hour_of_most: (links,) at the step of the greatest flow.
        headloss: (links,) the greatest at any step.
        times: The seconds of each step.
        levels: At each step, the (tanks,) levels above the bottom.
        running, kilowatts: At each step, (pumps,).
        hourly: By whole hour, the step in force then. A long run of a large network keeps only every few hours.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self.tanks = np.flatnonzero(network.nodes.tank)
        self.pumps = np.flatnonzero(network.links.kind == Kind.PUMP)
        self.least_head = np.full(len(network.nodes.ids), np.inf)
        self.most_head = -self.least_head
        self.demand, self.hour_of_least = np.zeros((2, len(network.nodes.ids)))
        self.flow, self.velocity, self.headloss, self.hour_of_most = np.zeros((4, len(network.links.ids)))
        self.times: list[int] = []
        self.levels: list[Floats] = []
        self.running: list[Bools] = []
        self.kilowatts: list[Floats] = []
        self.hourly: dict[int, Snapshot] = {}
        self._hours_apart = 1
        self._last_step: Snapshot | None = None

    def observe(self, observer: Observer, found: Hydraulics, time: int, unsupplied: Bools) -> None:
        """Take in one step. The heads of `unsupplied` nodes mean nothing."""
        units = self._network.units
        nodes = self._network.nodes
        head, flow, velocity, _ = found
        demand = observer.engine.nodes(EN.EN_FULLDEMAND) * units.flow.size
        lower = ~unsupplied & (head < self.least_head)
        self.least_head[lower] = head[lower]
        self.hour_of_least[lower] = time / HOUR
        self.demand[lower] = np.where(nodes.source, 0, demand)[lower]
        self.most_head = np.where(unsupplied, self.most_head, np.maximum(self.most_head, head))

        greater = np.abs(flow) > np.abs(self.flow)
        self.flow[greater] = flow[greater]
        self.velocity[greater] = velocity[greater]
        self.headloss = np.maximum(self.headloss, found.headloss(self._network))
        self.hour_of_most[greater] = time / HOUR

        self._keep_hours(Snapshot(np.where(unsupplied, np.nan, head), flow, velocity), time)
        self.times.append(time)
        self.levels.append((head - nodes.elevation)[self.tanks])
        self.running.append(~observer.shut()[self.pumps])
        self.kilowatts.append(observer.links(EN.EN_ENERGY)[self.pumps])

    def _keep_hours(self, step: Snapshot, time: int) -> None:
        """Each step holds until the next."""
        if self._last_step is not None:
            passed = range(self.times[-1] // HOUR + 1, -(-time // HOUR))
            self.hourly |= {hour: self._last_step for hour in passed if hour % self._hours_apart == 0}
        if time % (self._hours_apart * HOUR) == 0:
            self.hourly[time // HOUR] = step
        while len(self.hourly) > most_snapshots(self._network):
            self._hours_apart *= 2
            self.hourly = {hour: kept for hour, kept in self.hourly.items() if hour % self._hours_apart == 0}
        self._last_step = step

    @property
    def step_hours(self) -> Floats:
        """(steps, 1) how long each lasts. The last has no length."""
        return np.diff(self.times, append=self.times[-1:])[:, None] / HOUR

    def energy(self, operation: Operation) -> tuple[Floats, Floats]:
        """(pumps,) the kWh used, and their cost at the file's tariffs."""
        kwh = np.reshape(self.kilowatts, (len(self.times), self.pumps.size)) * self.step_hours
        periods = (np.array(self.times, int) + operation.clock.pattern_start) // operation.clock.pattern_step
        tariffs = [operation.tariffs[pump] for pump in self.pumps.tolist()]
        prices = [tariff.price * operation.patterns[tariff.pattern].take(periods, mode="wrap") for tariff in tariffs]
        return kwh.sum(0), (kwh * np.reshape(prices, kwh.shape[::-1]).T).sum(0)
