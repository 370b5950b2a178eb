"""The links that have a status: pumps, valves, and the pipes that can shut."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, greater, take
from gpuhydro.hydraulics.curves import Curves
from gpuhydro.hydraulics.headloss import MINOR, SHUT_RESISTANCE, where_shut
from gpuhydro.hydraulics.nodal.schedule import with_first
from gpuhydro.hydraulics.piecewise import Piecewise
from gpuhydro.model.network import VALVES, Bools, Kind, Network
from gpuhydro.model.units import FOOT

# EPANET's own bounds, in SI.
_OPEN_RESISTANCE = 1e-6 / FOOT**2  # of a valve that has no minor loss
_MOST_SQUARE_RESISTANCE = 1e8 / FOOT**5
_LEAST_CAPACITY = 1e-6  # of a positional valve, as a share of its whole

_FULLY_OPEN = 100  # percent


class Switches(NamedTuple):
    """(devices, candidates) the state of each."""

    closed: jax.Array
    """By the file, a control or a rule."""
    barred: jax.Array
    """Shut by the heads around it, until they change: as a check valve is, or a pump that cannot lift so far."""
    active: jax.Array
    """Whether a valve is working to its setting."""
    has_setting: jax.Array
    setting: jax.Array
    """A pump's speed or a valve's setting, and zero where there is none."""

    @property
    def shut(self) -> jax.Array:
        return self.closed | self.barred


class Devices:
    """Rows are sorted by kind: the pumps, each kind of valve, and last the pipes.

    Args:
        network: The layout and curves.
        pipes: (links,) the pipes that are to be devices.
    """

    def __init__(self, network: Network, pipes: Bools) -> None:
        self._network = network
        links = network.links
        self._rows = {}
        chosen: list[int] = []
        for kind in (Kind.PUMP, *VALVES, Kind.PIPE):
            own = np.flatnonzero((links.kind == kind) & (pipes | (kind != Kind.PIPE)))
            self._rows[kind] = slice(len(chosen), len(chosen) + own.size)
            chosen += own.tolist()
        self.links = np.array(chosen, np.int32)
        self.count = len(chosen)
        self.edges = slice(self.count)
        """The rows that they have among a skeleton's edges."""
        self.row_of = np.zeros(len(links.ids), np.int32)
        self.row_of[self.links] = np.arange(self.count)
        self.pumps = self._rows[Kind.PUMP]
        self.curves = Curves.among(network, self.links, np.ones((len(links.ids), 1)))
        self._open_loss = np.where(self.are(*VALVES)[:, 0], links.open_loss[self.links], 0)

    def are(self, *kinds: Kind) -> Bools:
        """(devices, 1)"""
        return np.isin(self._network.links.kind[self.links], kinds)[:, None]

    def rows(self, kind: Kind) -> slice:
        return self._rows[kind]

    def has(self, kind: Kind) -> bool:
        return self._rows[kind].stop > self._rows[kind].start

    def by_link(self, flags: jax.Array) -> jax.Array:
        """(links, candidates) from (devices, candidates), and false in a link that is no device."""
        is_device = np.isin(np.arange(self.row_of.size), self.links)[:, None]
        return take(flags, self.row_of) & is_device

    def switches(self, closed: jax.Array, setting: jax.Array) -> Switches:
        """The state before a first solve. A `setting` is NaN where there is none."""
        is_pump = self.are(Kind.PUMP)
        closed |= is_pump & (setting == 0)
        has_setting = (~jnp.isnan(setting) & ~closed & ~self.are(Kind.PIPE, Kind.GENERAL)) | is_pump
        return Switches(
            closed=closed,
            barred=jnp.zeros_like(closed),
            active=has_setting & ~is_pump,
            has_setting=has_setting,
            setting=jnp.where(has_setting, setting, 0),
        )

    def speed(self, switches: Switches) -> jax.Array:
        """(pumps, candidates), and 1 for one that is stopped."""
        setting = switches.setting[self.pumps]
        return jnp.where(setting > 0, setting, 1)

    def held_flow(self, switches: Switches) -> jax.Array:
        """(devices, candidates) what a flow control valve passes, as EPANET counts flows."""
        return switches.setting * self._network.flow_bias

    def square_resistance(self, diameter: jax.Array, switches: Switches) -> jax.Array:
        """(devices, candidates) the loss at a unit flow in each valve while it is not regulating."""
        per_coefficient = MINOR / diameter**4
        coefficient = column(self._open_loss, diameter)
        throttling = self.are(Kind.THROTTLE) & switches.has_setting
        resistance = jnp.where(throttling, switches.setting, coefficient) * per_coefficient
        if self.has(Kind.POSITIONAL):
            rows = self.rows(Kind.POSITIONAL)
            opening = jnp.where(switches.has_setting[rows], switches.setting[rows], _FULLY_OPEN)
            capacity = jnp.clip(self._valve_curves[Kind.POSITIONAL](opening), _LEAST_CAPACITY, 1)
            narrowed = jnp.minimum(resistance[rows] / capacity**2, _MOST_SQUARE_RESISTANCE)
            narrowed = jnp.where(opening > 0, narrowed, _MOST_SQUARE_RESISTANCE)
            resistance = resistance.at[rows].set(jnp.where(opening < _FULLY_OPEN, narrowed, resistance[rows]))
        return resistance

    def losses(
        self, switches: Switches, diameter: jax.Array, flow: jax.Array, as_pipes: tuple[jax.Array, jax.Array]
    ) -> tuple[jax.Array, jax.Array]:
        """The head lost in each device and its derivative by flow, given both `as_pipes`.

        A reducing or sustaining valve counts as open. While it is active its law is another: see `Equations`.
        """
        loss, gradient = as_pipes
        is_valve = self.are(*VALVES)
        if is_valve.any():
            secant = self.square_resistance(diameter, switches) * jnp.abs(flow)
            loss = jnp.where(is_valve, greater(secant, _OPEN_RESISTANCE) * flow, loss)
            gradient = jnp.where(is_valve, greater(2 * secant, _OPEN_RESISTANCE), gradient)
        if self.has(Kind.BREAKER):
            breaking = self.are(Kind.BREAKER) & (switches.setting > 0) & (jnp.abs(loss) <= switches.setting)
            loss = jnp.where(breaking, switches.setting, loss)
            gradient = jnp.where(breaking, 0, gradient)
        if self.has(Kind.FLOW_CONTROL):
            limiting = self.are(Kind.FLOW_CONTROL) & switches.active
            loss = jnp.where(limiting, SHUT_RESISTANCE * (flow - self.held_flow(switches)), loss)
            gradient = jnp.where(limiting, SHUT_RESISTANCE, gradient)
        if self.has(Kind.GENERAL):
            rows = self.rows(Kind.GENERAL)
            curve = self._valve_curves[Kind.GENERAL]
            size = jnp.abs(flow[rows])
            loss = loss.at[rows].set(curve(size) * jnp.sign(flow[rows]))
            gradient = gradient.at[rows].set(curve.slope(size))
        if self.curves is not None:
            pump_loss, pump_gradient = replace(self.curves, speed=self.speed(switches)).law(flow[self.pumps])
            loss = loss.at[self.pumps].set(pump_loss)
            gradient = gradient.at[self.pumps].set(pump_gradient)
        return where_shut(switches.shut, flow, loss, gradient)

    def restarted(self, flows: jax.Array, before: Switches, after: Switches) -> jax.Array:
        """The edges' flows, with a better guess in each device whose state has changed."""
        flow = jnp.where(after.shut & ~before.shut, 0, flows[self.edges])
        if self.curves is not None:
            nominal = np.pad(self.curves.nominal, (0, self.count - self.curves.nominal.size))
            starting = self.are(Kind.PUMP) & before.shut & ~after.shut
            flow = jnp.where(starting, column(nominal, flow) * after.setting, flow)
        if self.has(Kind.FLOW_CONTROL):
            reset = ~before.active | (before.setting != after.setting)
            flow = jnp.where(self.are(Kind.FLOW_CONTROL) & after.active & reset, self.held_flow(after), flow)
        return with_first(flows, flow)

    @cached_property
    def _valve_curves(self) -> dict[Kind, Piecewise]:
        known = self._network.links.valve_curves
        kinds = [kind for kind in (Kind.GENERAL, Kind.POSITIONAL) if self.has(kind)]
        return {kind: Piecewise([known[at] for at in self.links[self.rows(kind)]], extended=True) for kind in kinds}
