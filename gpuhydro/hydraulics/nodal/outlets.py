"""Flows out of junctions that depend on their pressure: emitters, leaks and pressure-driven demands."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, greater
from gpuhydro.hydraulics.conditions import Rows, by_candidate, rows_of
from gpuhydro.model.network import Bools, Network
from gpuhydro.model.units import FOOT

_STILL = 1e-9  # of the nominal flow: below this the law is linear, so that it keeps a gradient
_LEAST_PRESSURE = 1e-9  # of the nominal one, for the same reason
_BARRIER = 1e9 / FOOT**2  # m per m3/s: the resistance by which EPANET keeps a dry outlet from taking water in


class Draw(NamedTuple):
    """(outlets, candidates) the law of each outlet, as a straight line near its present flow."""

    residual: jax.Array
    """The pressure beyond what that flow needs."""
    gradient: jax.Array
    """Of the pressure needed, by flow."""
    stuck: jax.Array
    """Whether it is dry or fully served, and its pressure keeps it so."""
    pressure: jax.Array
    """Beyond the least at which it flows."""
    seeping: jax.Array
    """The conductance by which a dry one lets a trace of water in, as EPANET's does."""


class Outlets:
    """Each needs the pressure `least` + `span` x (flow / nominal)^`exponent`.

    Args:
        network: The emitters, leaks and demand model.
        may_draw: (nodes,) the junctions that may have a demand.
        datum: The head from which heads are counted.
    """

    def __init__(self, network: Network, may_draw: Bools, datum: float) -> None:
        fixed = [*network.emitters.items(), *network.leaks]
        nodes = [node for node, _ in fixed]
        laws = [(0.0, curve.resistance[0], curve.exponent) for _, curve in fixed]
        self._nominal = np.array([curve.nominal for _, curve in fixed])
        self._served = np.zeros(0, np.int32)
        if model := network.pressure_driven:
            self._served = np.flatnonzero(may_draw & ~network.nodes.source).astype(np.int32)
            nodes += self._served.tolist()
            laws += [(model.minimum, model.required - model.minimum, 1 / model.exponent)] * self._served.size
        self.nodes = np.array(nodes, np.int32)
        self.count = len(nodes)
        least, self._span, self._exponent = np.array(laws).reshape(-1, 3).T
        self._level = network.nodes.elevation[self.nodes] + least - datum
        rows = np.arange(self.count)[:, None]
        self._reversible = (rows < len(network.emitters)) & network.backflow
        self._is_demand = rows >= len(fixed)
        self._at_nodes = np.isin(np.arange(may_draw.size), self._served)[:, None]

    def fixed_demand(self, demand: Rows) -> Rows:
        """(nodes, scenarios) the demands that are drawn at any pressure. An inflow always is."""
        return demand * ~(self._at_nodes & (demand > 0)) if self._served.size else demand

    def nominal(self, demand: Rows, like: jax.Array) -> jax.Array:
        """(outlets, candidates) the flow of each at the top of its span."""
        wanted = greater(by_candidate(rows_of(demand, self._served), like), 0)
        parts = [jnp.asarray(column(self._nominal, like)), wanted]
        return jnp.concatenate([jnp.broadcast_to(part, (len(part), like.shape[1])) for part in parts], dtype=like.dtype)

    def demands(self, nominal: jax.Array) -> jax.Array:
        """The nominal flows of the outlets that are demands, and zero for the others."""
        return jnp.where(self._is_demand, nominal, 0)

    def by_head(self, head: jax.Array, nominal: jax.Array) -> jax.Array:
        """The flows at these heads."""
        share = (head - column(self._level, head)) / column(self._span, head)
        size = jnp.abs(share) ** column(1 / self._exponent, head)
        return self.bounded(jnp.sign(share) * size * nominal, nominal)

    def bounded(self, flow: jax.Array, nominal: jax.Array) -> jax.Array:
        flow = jnp.where(self._reversible, flow, greater(flow, 0))
        return jnp.where(self._is_demand & (flow > nominal), nominal, flow)

    def draw(self, flow: jax.Array, head: jax.Array, nominal: jax.Array) -> Draw:
        """`head` is at each outlet's node."""
        span = column(self._span, head)
        exponent = column(self._exponent, head)
        pressure = head - column(self._level, head)
        absent = nominal == 0
        dry = flow == 0
        served = self._is_demand & (flow >= nominal)
        stuck = absent | (dry & ~self._reversible & (pressure <= 0)) | (served & (pressure >= span))

        # The tangent at no flow is flat. The chord to the flow that the pressure would give is a better guess.
        reached = greater(jnp.abs(pressure) / span, _LEAST_PRESSURE)
        reached = jnp.where(self._is_demand & (reached > 1), 1, reached)
        nominal = jnp.where(absent, 1, nominal)
        log_share = jnp.where(dry, jnp.log(reached) / exponent, jnp.log(greater(jnp.abs(flow) / nominal, _STILL)))
        secant = span / nominal * jnp.exp((exponent - 1) * log_share)
        residual = jnp.where(stuck, 0, pressure - secant * flow)
        seeping = (stuck & dry & ~absent).astype(head.dtype) / _BARRIER
        return Draw(residual, jnp.where(dry, secant, exponent * secant), stuck, pressure, seeping)
