"""The head lost in pumps and emitters."""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, take
from gpuhydro.hydraulics.conditions import Rows, by_candidate, rows_of
from gpuhydro.hydraulics.headloss import SHUT_RESISTANCE, where_shut
from gpuhydro.model.network import Floats, Ints, Network

RETREAT = 3.0
"""The most by which one Newton step divides a constant-power pump's flow, as its law means nothing below zero."""
_STILL = 1e-7  # of the nominal flow: below this a curve is linear, so that it keeps a gradient
_LEAST_GRADIENT = 1e-6  # m per m3/s, which keeps a flat curve from making the loop matrix singular


@dataclass(frozen=True, eq=False)
class Curves:
    """The `Curve` of each of `rows`. Arrays are (curves,), (curves, pieces) or, for `speed`, (curves, scenarios).

    Newton's method replaces each curve by its tangent at a flow, the anchor.
    """

    rows: Ints
    nominal: Floats
    exponent: Floats
    resistance: Floats
    lift: Floats
    starts: Floats
    speed: Rows

    @classmethod
    def among(cls, network: Network, links: np.ndarray, speed: Rows) -> Self | None:
        """For arrays that have a row for each of `links`, or None if none has a curve. `speed` is of every link."""
        known = network.links.curves
        rows = np.flatnonzero(np.isin(links, list(known))).astype(np.int32)
        curves = [known[link] for link in links[rows]]
        if not curves:
            return None
        pieces = max(len(curve.lift) for curve in curves)

        def padded(table: list[tuple[float, ...]]) -> Floats:
            return np.array([row + row[-1:] * (pieces - len(row)) for row in table])

        return cls(
            rows=rows,
            nominal=np.array([curve.nominal for curve in curves]),
            exponent=np.array([curve.exponent for curve in curves]),
            resistance=padded([curve.resistance for curve in curves]),
            lift=padded([curve.lift for curve in curves]),
            starts=padded([curve.starts for curve in curves]),
            speed=rows_of(speed, links[rows]),
        )

    @property
    def has_constant_power(self) -> bool:
        return bool((self.exponent < 0).any())

    def _nominal_flow(self, like: jax.Array) -> Rows:
        return by_candidate(self.nominal[:, None] * self.speed, like)

    def start(self, like: jax.Array) -> jax.Array:
        """(curves, candidates) the first anchors."""
        return jnp.broadcast_to(self._nominal_flow(like), (self.rows.size, like.shape[1]))

    def follow(
        self, flow: jax.Array, anchor: jax.Array | None, sign: np.ndarray, shut: jax.Array | None
    ) -> tuple[jax.Array, jax.Array | None]:
        """The next anchors, and the candidates in which one has not caught up with its flow.

        A step can take a constant-power pump past zero flow, where its law means nothing, so its anchor lags.
        """
        own = take(flow, self.rows) * sign[self.rows]
        if anchor is None or not self.has_constant_power:
            return own, None
        lags = (self.exponent < 0)[:, None] & (own < anchor / RETREAT)
        lags &= anchor > self.stall(flow)
        if shut is not None:
            lags &= ~take(shut, self.rows)
        return jnp.where(lags, anchor / RETREAT, own), jnp.any(lags, 0)

    def replace(
        self,
        loss: jax.Array,
        gradient: jax.Array,
        flow: jax.Array,
        anchor: jax.Array | None = None,
        sign: np.ndarray | None = None,
    ) -> tuple[jax.Array, jax.Array]:
        """Losses and gradients with these rows put right: by tangents at any `anchor`, and for flows times `sign`."""
        along = 1 if sign is None else sign[self.rows]
        own = jnp.broadcast_to(take(flow, self.rows) * along, (self.rows.size, loss.shape[1]))
        at = own if anchor is None else anchor
        lost, slope = self.law(at)
        lost = along * (lost + slope * (own - at))
        adjacent = (np.diff(self.rows) == 1).all()  # a slice is quicker to write than scattered rows
        rows = slice(int(self.rows[0]), int(self.rows[-1]) + 1) if adjacent else self.rows
        return loss.at[rows].set(lost), gradient.at[rows].set(slope)

    def law(self, flow: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Losses and gradients. By the affinity laws, flow goes as the speed and head as its square."""
        nominal = self._nominal_flow(flow)
        square = jnp.asarray(by_candidate(self.speed**2, flow))
        share = flow / nominal
        exponent = column(self.exponent, flow)
        resistance = jnp.asarray(column(self.resistance[:, 0], flow))
        lift = jnp.asarray(column(self.lift[:, 0], flow))
        for piece in range(1, self.lift.shape[1]):
            later = share > column(self.starts[:, piece], flow)
            resistance = jnp.where(later, column(self.resistance[:, piece], flow), resistance)
            lift = jnp.where(later, column(self.lift[:, piece], flow), lift)
        size = jnp.maximum(jnp.abs(share), _STILL)
        secant = resistance * jnp.exp((exponent - 1) * jnp.log(size))
        loss = square * (secant * share - lift)
        gradient = square / nominal * exponent * secant + _LEAST_GRADIENT
        if not self.has_constant_power:
            return loss, gradient
        stalled = (exponent < 0) & (flow <= self.stall(flow))
        return where_shut(stalled, flow, loss, gradient)

    def stall(self, like: jax.Array) -> Rows:
        """The flow below which EPANET takes a constant-power pump to be closed."""
        work = np.abs(self.resistance[:, :1] * self.nominal[:, None]) * self.speed**3
        return by_candidate((work / SHUT_RESISTANCE) ** 0.5, like)
