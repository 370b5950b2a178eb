"""The water in tanks. Arrays have a row for each source, and a reservoir is a tank that holds nothing."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column
from gpuhydro.hydraulics.piecewise import Piecewise
from gpuhydro.model.network import Floats, Network, Points
from gpuhydro.model.operation import Tank
from gpuhydro.model.units import FOOT

STILL = 1e-6 * FOOT**3
"""The m3/s below which EPANET takes a tank to be neither filling nor draining."""
_ROUNDINGS = 4  # units in the last place, by which a volume or a head may be out
_SAME_LEVEL = 1e-9  # m, by which a change of units may put a control's level outside its tank's range


class Tanks:
    """Volumes are counted from a tank's lowest level, and heads from the datum."""

    def __init__(self, network: Network, tanks: Sequence[Tank], datum: float) -> None:
        self.nodes = np.flatnonzero(network.nodes.source)
        self.row_of = {node: row for row, node in enumerate(self.nodes.tolist())}
        self._datum = datum
        self.is_tank = network.nodes.tank[self.nodes, None]
        self._shapes = [Points(np.zeros(1), np.zeros(1))] * self.nodes.size
        self._lowest, self._highest, self.capacity = np.zeros((3, self.nodes.size))
        self._overflows = np.zeros_like(self.is_tank)
        for tank in tanks:
            row = self.row_of[tank.node]
            self._shapes[row] = _working_range(tank, datum)
            self._lowest[row] = tank.lowest - datum
            self._highest[row] = tank.highest - datum
            self.capacity[row] = self._shapes[row].y[-1]
            self._overflows[row] = tank.overflows
        self._volume = Piecewise(self._shapes)
        self.head = Piecewise([Points(shape.y, shape.x) for shape in self._shapes])

    def volume_at(self, node: int, head: float) -> float:
        """Beyond a tank's working range it is infinite, as the water never gets there."""
        row = self.row_of[node]
        shape = self._shapes[row]
        level = head - self._datum
        nearest = np.clip(level, shape.x[0], shape.x[-1])
        if np.isclose(nearest, level, rtol=0, atol=_SAME_LEVEL):
            level = nearest
        out_of_range = np.inf if self.is_tank[row, 0] else 0.0
        return float(np.interp(level, *shape, left=-out_of_range, right=out_of_range))

    def volumes(self, heads: Floats) -> Floats:
        """(sources,) at these heads, which are not counted from the datum."""
        return np.array([self.volume_at(node, head) for node, head in zip(self.row_of, heads, strict=True)])

    def filled_to(self, head: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The volumes at these heads, and whether each lies in its tank's working range."""
        slack = _ROUNDINGS * jnp.finfo(head.dtype).eps * (jnp.abs(head) + abs(self._datum))
        above_lowest = head - column(self._lowest, head)
        below_highest = column(self._highest, head) - head
        volume = jnp.where(above_lowest > slack, self._volume(head), 0)
        volume = jnp.where(below_highest > slack, volume, column(self.capacity, head))
        in_range = (above_lowest >= -slack) & (below_highest >= -slack)
        return volume, in_range | ~self.is_tank

    def full(self, volume: jax.Array) -> jax.Array:
        """Those that take no more water."""
        return (volume >= column(self.capacity, volume)) & self.is_tank & ~self._overflows

    def empty(self, volume: jax.Array) -> jax.Array:
        return (volume <= 0) & self.is_tank

    def rounding(self, like: jax.Array) -> np.ndarray:
        """(sources, 1) how far a volume may be out."""
        return column(_ROUNDINGS * float(jnp.finfo(like.dtype).eps) * self.capacity, like)

    def after(self, volume: jax.Array, inflow: jax.Array, seconds: jax.Array) -> jax.Array:
        """The volumes after a step. As in EPANET, a tank that is within a second of full is full.

        EPANET calls a tank empty only once it is a second past that, and so lets it give water for one more step
        where the time at which it empties is rounded down. That is kept, since EPANET is the judge of every design.
        """
        capacity = column(self.capacity, volume)
        new = volume + inflow * seconds
        new = jnp.where(new - inflow <= 0, 0, new)
        new = jnp.where(volume + inflow * seconds + inflow >= capacity - self.rounding(volume), capacity, new)
        return jnp.where((jnp.abs(inflow) > STILL) & (seconds > 0), new, volume)

    def seconds_to_limit(self, volume: jax.Array, inflow: jax.Array) -> jax.Array:
        """Until each fills or empties."""
        return seconds_until(jnp.where(inflow > 0, column(self.capacity, volume), 0) - volume, inflow)


def seconds_until(change: jax.Array, inflow: jax.Array) -> jax.Array:
    """How long a change in volume takes. It is infinite where that is not the way in which the tank is going."""
    coming = (jnp.abs(inflow) > STILL) & (change * inflow > 0) & jnp.isfinite(change)
    return jnp.where(coming, jnp.where(coming, change, 0) / jnp.where(coming, inflow, 1), jnp.inf)


def _working_range(tank: Tank, datum: float) -> Points:
    """Volume by head, from the lowest level to the highest."""
    head, volume = tank.volume
    inside = head[(head > tank.lowest) & (head < tank.highest)]
    heads = np.concatenate([[tank.lowest], inside, [tank.highest]])
    volumes = np.interp(heads, head, volume)
    return Points(heads - datum, volumes - volumes[0])
