"""What controls and rules do to devices."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import take
from gpuhydro.hydraulics.nodal.devices import Devices, Switches
from gpuhydro.model.network import Command, Kind


class Commands:
    """A list of commands, of which the last that fires at a device prevails."""

    def __init__(self, devices: Devices, commands: Sequence[Command]) -> None:
        self.rows = devices.row_of[[command.link for command in commands]]
        """The device of each."""
        self._count = devices.count
        is_pump = devices.are(Kind.PUMP)[self.rows, 0]
        closed = np.array([command.closed for command in commands], bool)
        numeric = np.array([command.setting is not None for command in commands], bool)
        setting = np.array([command.setting or 0.0 for command in commands])
        self.names_a_setting = numeric
        self._orders = {
            "closed": closed,
            "barred": np.zeros_like(closed),
            "active": numeric & ~is_pump,
            "has_setting": numeric | is_pump,
            "setting": np.where(is_pump & ~numeric, ~closed, setting),  # to open a pump is to run it at full speed
        }

    def ordered(self, like: jax.Array) -> Switches:
        """(commands, 1) the state that each puts its device in."""
        orders = Switches(**{name: jnp.asarray(values[:, None]) for name, values in self._orders.items()})
        return orders._replace(setting=orders.setting.astype(like.dtype))

    def present(self, switches: Switches) -> Switches:
        """(commands, candidates) the state that each finds its device in."""
        return Switches._make(take(values, self.rows) for values in switches)

    def would_alter(self, switches: Switches) -> jax.Array:
        """(commands, candidates) whether each differs from what its device was last told."""
        order = self.ordered(switches.setting)
        now = self.present(switches)
        return (now.closed != order.closed) | (now.has_setting != order.has_setting) | (now.setting != order.setting)

    def prevailing(self, fired: jax.Array) -> jax.Array:
        """(commands, candidates) those that fired and are not overruled."""
        rank = jnp.where(fired, np.arange(1, self.rows.size + 1, dtype=np.int32)[:, None], 0)
        highest = jnp.zeros((self._count, fired.shape[1]), jnp.int32).at[self.rows].max(rank)
        return fired & (rank == take(highest, self.rows))

    def applied(self, switches: Switches, chosen: jax.Array) -> Switches:
        """The state after the `chosen` commands, of which no two are at one device."""

        def by_device(values: jax.Array) -> jax.Array:
            blank = jnp.zeros_like(switches.setting)
            return blank.at[self.rows].add(jnp.where(chosen, values, 0).astype(blank.dtype))

        order = self.ordered(switches.setting)
        told = by_device(jnp.ones(())) > 0
        new = (by_device(values).astype(values.dtype) for values in order)
        return Switches._make(jnp.where(told, after, before) for after, before in zip(new, switches, strict=True))
