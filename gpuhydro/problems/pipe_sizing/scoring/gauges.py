"""What the limits on pipes bound, from a tile of flows: velocities and losses."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, take
from gpuhydro.hydraulics.headloss import Resistance, Sizes, duplicate_share, head_loss
from gpuhydro.hydraulics.state import velocity
from gpuhydro.model.network import Floats, Ints, Law
from gpuhydro.problems.pipe_sizing.model import PER_THOUSAND, Gauge, Limit, Sizing

EXPONENTS = {Gauge.FASTEST: 1.0, Gauge.SLOWEST: 1.0, Gauge.HEADLOSS: 1.9}
"""The power of the flow as which each rises, near enough for sensitivities."""
AS_VELOCITY = {Gauge.FASTEST: 1.0, Gauge.SLOWEST: 1.0, Gauge.HEADLOSS: 0.1}
"""The m/s that are about as bad as a unit of excess."""


def gauge_of(limit: Limit, sizing: Sizing) -> Gauge:
    """Where no link is two pipes, one velocity serves both bounds."""
    return Gauge.FASTEST if limit.gauge is Gauge.SLOWEST and not sizing.has_pairs else limit.gauge


class Pipes(NamedTuple):
    """(links, candidates) arrays. `resistance` is that of the `sizes` once they are all present."""

    law: Law
    length: Floats
    sizes: Sizes
    resistance: Resistance

    def rows(self, links: Ints) -> "Pipes":
        sizes, resistance = jax.tree.map(lambda rows: take(rows, links), (self.sizes, self.resistance))
        return Pipes(self.law, self.length[links], sizes, resistance)

    def reading(self, gauge: Gauge, flow: jax.Array) -> jax.Array:
        if gauge is not Gauge.HEADLOSS:
            return velocity(flow, self.bore(gauge, flow))
        loss, _ = head_loss(self.law, self.resistance, jnp.abs(flow))
        return loss * column(PER_THOUSAND / np.maximum(self.length, np.finfo(np.float32).eps), loss)

    def bore(self, gauge: Gauge, flow: jax.Array) -> jax.Array:
        """The diameter in which a link's whole flow would have the velocity of its faster or its slower pipe."""
        diameter, _, duplicate = self.sizes
        share = duplicate_share(self.law, self.resistance, flow)
        if duplicate is None or share is None:
            return diameter
        laid = duplicate.diameter > 0
        share = jnp.where(laid, share, 0.5)
        both = (
            diameter / jnp.sqrt(jnp.maximum(1 - share, jnp.finfo(share.dtype).eps)),
            duplicate.diameter / jnp.sqrt(share),
        )
        return jnp.where(laid, jnp.minimum(*both) if gauge is Gauge.FASTEST else jnp.maximum(*both), diameter)
