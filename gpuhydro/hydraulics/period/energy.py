"""The energy that pumps use, and what it costs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, take
from gpuhydro.hydraulics.nodal.solver import Instant, NodalSolver
from gpuhydro.hydraulics.period.patterns import Patterns
from gpuhydro.hydraulics.piecewise import Piecewise
from gpuhydro.model.operation import Operation
from gpuhydro.model.units import HOUR, KILOWATTS_PER_HP, WORK_PER_HP

_LEAST_EFFICIENCY = 0.01
_SLOWING = -0.1  # a slowed pump wastes more, as its speed to this power (Sarbu and Borza 1998)


class Spent(NamedTuple):
    """(pumps, candidates)"""

    kwh: jax.Array
    cost: jax.Array


class Meters:
    """The efficiency and the tariff of each pump."""

    def __init__(self, operation: Operation, solver: NodalSolver) -> None:
        self._solver = solver
        self.links = solver.devices.links[solver.devices.pumps]
        tariffs = [operation.tariffs[link] for link in self.links.tolist()]
        self._efficiency = Piecewise([tariff.efficiency for tariff in tariffs])
        self._has_curve = np.array([tariff.has_curve for tariff in tariffs], bool)[:, None]
        self._price = np.array([tariff.price for tariff in tariffs])
        self._price_patterns = Patterns(operation, (tariff.pattern for tariff in tariffs))

    def after(self, spent: Spent, instant: Instant, time: jax.Array, seconds: jax.Array) -> Spent:
        """With a step more, through which the power and the price are those at its start."""
        solver = self._solver
        pumps = solver.devices.pumps
        heads = instant.guess.head
        gain = take(heads, solver.skeleton.end[pumps]) - take(heads, solver.skeleton.start[pumps])
        flow = jnp.abs(solver.open_flows(instant)[pumps])
        speed = solver.devices.speed(instant.switches)
        wasted = (1 - self._efficiency(flow / speed)) * jnp.where(self._has_curve, speed**_SLOWING, 1)
        efficiency = jnp.clip(1 - wasted, _LEAST_EFFICIENCY, 1)
        kilowatts_per_work = solver.network.specific_gravity * KILOWATTS_PER_HP / WORK_PER_HP
        kwh = kilowatts_per_work * jnp.abs(gain) * flow / efficiency * (seconds / HOUR)
        return Spent(spent.kwh + kwh, spent.cost + kwh * column(self._price, kwh) * self._price_patterns(time))
