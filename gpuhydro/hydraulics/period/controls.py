"""What acts on devices just before each solve: pumps' speed patterns, and then the simple controls."""

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, take
from gpuhydro.hydraulics.nodal.commands import Commands
from gpuhydro.hydraulics.nodal.devices import Devices, Switches
from gpuhydro.hydraulics.period.patterns import Patterns
from gpuhydro.hydraulics.period.tanks import Tanks, seconds_until
from gpuhydro.model.network import LevelControl
from gpuhydro.model.operation import FLAT, Operation, TimedControl
from gpuhydro.model.units import DAY

NEVER = 2**30
"""Seconds: longer than any run, and yet safe to add to a time in 32 bits."""


class Controls:
    """Arrays have a row for each control, in the file's order."""

    def __init__(self, operation: Operation, devices: Devices, tanks: Tanks) -> None:
        controls = operation.controls
        self._tanks = tanks
        self._start_of_day = operation.clock.start
        self._commands = Commands(devices, [control.command for control in controls])
        self._tank = np.zeros(len(controls), np.int32)
        self._volume, self._sense = np.zeros((2, len(controls)))
        self._seconds = np.full((len(controls), 1), -1, np.int32)
        self._daily = np.zeros((len(controls), 1), bool)
        for row, control in enumerate(controls):
            if isinstance(control, LevelControl):
                self._tank[row] = tanks.row_of[control.node]
                self._volume[row] = tanks.volume_at(control.node, control.head)
                self._sense[row] = 1 if control.above else -1
            elif isinstance(control, TimedControl):
                self._seconds[row] = control.seconds
                self._daily[row] = control.daily
        self._on_level = self._sense[:, None] != 0
        links = devices.links.tolist()
        self._has_pattern = np.array([link in operation.speed_patterns for link in links], bool)[:, None]
        self._speeds = Patterns(operation, (operation.speed_patterns.get(link, FLAT) for link in links))

    def applied(self, switches: Switches, time: jax.Array, volume: jax.Array, inflow: jax.Array) -> Switches:
        """The state for a solve at this time. A tank that is within a second of a level has reached it."""
        if self._has_pattern.any():
            speed = self._speeds(time)
            switches = switches._replace(
                closed=jnp.where(self._has_pattern, speed <= 0, switches.closed),
                setting=jnp.where(self._has_pattern, speed, switches.setting),
            )
        if not self._tank.size:
            return switches
        margin = take(jnp.abs(inflow) + self._tanks.rounding(volume), self._tank)
        reached = -self._to_go(volume) * column(self._sense, volume) >= -margin
        fired = jnp.where(self._on_level, reached, self._wait(time) == 0)
        commands = self._commands
        now = commands.present(switches)
        # EPANET does not close a pipe that a full or empty tank has shut, and so it opens again with the tank.
        passed_over = now.barred & ~now.has_setting & commands.ordered(volume).closed
        return commands.applied(switches, commands.prevailing(fired) & commands.would_alter(switches) & ~passed_over)

    def next_due(
        self, switches: Switches, time: jax.Array, volume: jax.Array, inflow: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """The seconds until each control next changes its device: whole ones for a time, and real ones for a level."""
        commands = self._commands
        now = commands.present(switches)
        matters = commands.would_alter(switches) | now.barred | (commands.ordered(volume).active & ~now.active)
        wait = self._wait(time)
        inflow = take(inflow, self._tank)
        approaching = inflow * column(self._sense, inflow) > 0
        return (
            jnp.where(matters & (wait > 0), wait, NEVER),
            jnp.where(matters & approaching, seconds_until(self._to_go(volume), inflow), jnp.inf),
        )

    def _to_go(self, volume: jax.Array) -> jax.Array:
        return column(self._volume, volume) - take(volume, self._tank)

    def _wait(self, time: jax.Array) -> jax.Array:
        """Negative for a control whose time has passed, or that has none."""
        return jnp.where(self._daily, (self._seconds - self._start_of_day - time) % DAY, self._seconds - time)
