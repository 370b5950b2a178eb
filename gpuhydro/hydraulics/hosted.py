"""The solver for a network with elements that only EPANET solves."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import bitcast_convert_type

from gpuhydro.core.rows import column, take
from gpuhydro.core.scores import Status
from gpuhydro.files.epanet.pool import Pool
from gpuhydro.files.text import TextFile
from gpuhydro.hydraulics.headloss import Resistance
from gpuhydro.hydraulics.linear import Linearised, with_shut
from gpuhydro.hydraulics.solver import Solution, Solver
from gpuhydro.model.network import Bools, Kind, Load, Network

_REGULATING = 0.01  # m lost in a valve, beyond its minor loss
_TRICKLE = 1e-5  # m3/s


def solver_for(
    file: TextFile, loads: Sequence[Load], networks: Sequence[Network], optional: Bools | None = None
) -> Solver:
    """JAX's solver, unless the network needs EPANET's."""
    return (
        HostedSolver(Pool(file, loads, networks[0]), networks, optional)
        if networks[0].beyond
        else Solver(networks, optional)
    )


class HostedSolver(Solver):
    """EPANET finds each solution. Derivatives are approximate: they hold each control valve at its opening."""

    def __init__(self, pool: Pool, loads: Sequence[Network], optional: Bools | None) -> None:
        super().__init__(loads, optional)
        self._pool, self._count = pool, len(loads[0].links.ids)

    def _find(self, pipes: Resistance, diameter: jax.Array, roughness: jax.Array, shut: jax.Array | None) -> Solution:
        real, (links, width), nodes = diameter.dtype, diameter.shape, len(self.network.nodes.ids)

        # Numbers cross as bytes, because the thread that calls back may not have JAX's 64-bit mode on.
        def call(raw: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            sizes = np.ascontiguousarray(raw).view(real)[:, :, : self._count, 0].astype(float)
            head, flow, closed, converged = self._pool(sizes[0], sizes[1], precise=real == np.float64)
            drop = np.pad(self.datum - head, ((0, 0), (0, nodes - head.shape[1])))
            with np.errstate(over="ignore"):
                return np.hstack([flow, drop]).astype(real)[..., None].view(np.uint8), closed, converged

        shapes = (((width, links + nodes, real.itemsize), np.uint8), ((width, links), bool), ((width,), bool))
        sizes = jnp.stack([diameter.T, jnp.broadcast_to(roughness, diameter.shape).T])
        raw, closed, converged = jax.pure_callback(
            call,
            tuple(jax.ShapeDtypeStruct(*shape) for shape in shapes),
            bitcast_convert_type(sizes, np.uint8),
            vmap_method="sequential",
        )
        flow, drop = jnp.split(bitcast_convert_type(raw, real).T, [links])
        status = jnp.where(converged, Status.SOLVED, Status.NOT_CONVERGED)
        if self._reach is None:
            return Solution(flow, drop, status, None)
        return Solution(flow, drop, jnp.where(self._reach.cut(closed.T), Status.CUT_OFF, status), closed.T)

    def linearised(self, pipes: Resistance, shut: jax.Array | None, flow: jax.Array, drop: jax.Array) -> Linearised:
        links, (feed, sign) = self.network.links, (self._topology.feed, self._topology.feed_sign)
        own, gradient = self._losses(np.arange(len(flow)), pipes, flow)
        extra = jnp.abs(take(drop, links.end) - take(drop, links.start)) - jnp.abs(own)
        regulating = (links.kind[:, None] == Kind.REDUCING) | (links.kind[:, None] == Kind.CONTROL)
        regulating = regulating & (extra > _REGULATING)
        gradient += jnp.where(regulating, 2 * extra / jnp.maximum(jnp.abs(flow), _TRICKLE), 0)
        # Below a reducing valve that is at work, heads do not feel what is lost above it.
        held = take(regulating, feed) & ((links.kind[feed] == Kind.REDUCING) & (sign > 0))[:, None]

        def drops(loss: jax.Array) -> jax.Array:
            felt = (~held).astype(loss.dtype)
            total = felt * take(loss, feed) * column(sign, loss)
            for above in self._ancestors:
                total, felt = total + felt * take(total, above), felt * take(felt, above)
            return total

        return Linearised(self._system, self._looped.astype(np.int32), drops, with_shut(gradient, shut))
