"""EPANET's rules for when the heads and flows around a device shut it, open it or set it to work."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column
from gpuhydro.hydraulics.headloss import FLOW_TOLERANCE
from gpuhydro.hydraulics.nodal.devices import Devices, Switches
from gpuhydro.model.network import Kind, Network


class Surroundings(NamedTuple):
    """(devices, candidates) values. Heads are counted from the datum."""

    flow: jax.Array
    upstream: jax.Array
    downstream: jax.Array
    """The heads at a device's start and end."""
    open_resistance: jax.Array
    """Of a valve: see `Devices.square_resistance`."""
    no_forward: jax.Array
    no_backward: jax.Array
    """The directions that a full or empty tank forbids."""
    head_margin: jax.Array
    flow_margin: jax.Array
    """EPANET's tolerances, widened by what rounding may have done."""


class StatusRules:
    """Those of every kind of device, applied to all at once."""

    def __init__(self, network: Network, devices: Devices, datum: float) -> None:
        self._devices = devices
        links = network.links
        held_node = np.where(links.kind == Kind.SUSTAINING, links.start, links.end)[devices.links]
        self._held_level = network.nodes.elevation[held_node] - datum
        self._one_way = devices.are(Kind.PUMP) | links.check_valve[devices.links, None]
        self._shutoff = np.zeros(devices.count)
        self._least_flow = np.zeros(devices.count)
        for row, link in enumerate(devices.links[devices.pumps].tolist()):
            curve = links.curves[link]
            self._shutoff[row] = curve.shutoff
            if curve.lift[0] > curve.shutoff:  # its first point is at some flow
                self._least_flow[row] = curve.nominal * (curve.lift[0] - curve.shutoff) / curve.resistance[0]

    def held_head(self, switches: Switches) -> jax.Array:
        """(devices, candidates) what a reducing valve holds at its end, or a sustaining one at its start."""
        return column(self._held_level, switches.setting) + switches.setting

    def __call__(self, switches: Switches, around: Surroundings) -> Switches:
        """The state that each device should have."""
        devices = self._devices
        barred = self._wrong_way(switches, around)
        active = switches.active
        if devices.has(Kind.REDUCING) or devices.has(Kind.SUSTAINING):
            regulates = devices.are(Kind.REDUCING, Kind.SUSTAINING) & switches.has_setting
            closes, holds = self._holding_a_head(switches, around)
            barred = jnp.where(regulates, closes, barred)
            active = jnp.where(regulates, holds & ~closes, active)
        if devices.has(Kind.FLOW_CONTROL):
            regulates = devices.are(Kind.FLOW_CONTROL) & switches.has_setting
            active = jnp.where(regulates, self._holding_a_flow(switches, around), active)
        return switches._replace(barred=barred & ~switches.closed, active=active)

    def _wrong_way(self, switches: Switches, around: Surroundings) -> jax.Array:
        """Pumps, check valves and the links at a full or empty tank pass water one way."""
        no_backward = around.no_backward | self._one_way
        direction = jnp.where(around.no_forward, -1, 1)
        lift = column(self._shutoff, around.flow) * switches.setting**2
        driving_head = direction * (around.upstream - around.downstream) + lift
        flow = direction * around.flow
        too_little = flow < column(self._least_flow, flow) * switches.setting
        # EPANET stops a pump for its head alone, and so can leave one with a flat curve running backward.
        runs_backward = flow < -around.flow_margin
        closes = runs_backward | (too_little & (driving_head < -around.head_margin))
        blocked = jnp.where(switches.barred, driving_head < around.head_margin, closes)
        neither_way = no_backward & around.no_forward
        one_way = no_backward | around.no_forward
        return neither_way | (one_way & blocked)

    def _holding_a_head(self, switches: Switches, around: Surroundings) -> tuple[jax.Array, jax.Array]:
        """Whether each reducing or sustaining valve closes, and whether it is active if it does not."""
        margin = around.head_margin
        held = self.held_head(switches)
        reduces = self._devices.are(Kind.REDUCING)
        # A sustaining valve is a reducing one upside down: it may not let the head at its start fall below its own.
        excess = jnp.where(reduces, around.downstream - held, held - around.upstream)
        to_spare = jnp.where(reduces, around.upstream - held, held - around.downstream)
        opens = (excess < -margin) & (around.upstream > around.downstream + margin)
        closes = jnp.where(switches.barred, ~opens, around.flow < -around.flow_margin)
        can_hold = to_spare - around.open_resistance * around.flow**2 >= -margin
        holds = jnp.where(switches.active, can_hold, excess >= margin)
        return closes, jnp.where(switches.barred, to_spare > 0, holds)

    def _holding_a_flow(self, switches: Switches, around: Surroundings) -> jax.Array:
        """Whether each flow control valve is active. One that is not lies open, and in either direction."""
        held = self._devices.held_flow(switches)
        to_spare = around.upstream - around.downstream - around.open_resistance * held**2
        passes_more = around.flow >= held + around.flow_margin - FLOW_TOLERANCE
        return jnp.where(switches.active, to_spare >= -around.head_margin, passes_more)
