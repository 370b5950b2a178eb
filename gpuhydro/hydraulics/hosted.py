"""The solver for a network with elements that only EPANET solves."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import bitcast_convert_type

from gpuhydro.core.rows import take
from gpuhydro.core.scores import Status
from gpuhydro.files.epanet.pool import Cases, Pool
from gpuhydro.files.text import TextFile
from gpuhydro.hydraulics.conditions import Conditions, Rows
from gpuhydro.hydraulics.headloss import Resistance
from gpuhydro.hydraulics.linear import Linearised, with_shut
from gpuhydro.hydraulics.solver import Sizes, Solution, Solver
from gpuhydro.model.network import Bools, Kind, Load, Network

_REGULATING = 0.01  # m lost in a valve, beyond its minor loss, that shows it to be at work
_LEAST_FLOW = 1e-5  # m3/s, by which such a loss is divided


def solver_for(file: TextFile, loads: Sequence[Load], networks: Sequence[Network], optional: Bools) -> Solver:
    """The solver for a file under these loads: JAX's, unless the network needs EPANET's."""
    datum = max(float(np.nanmax(network.nodes.head)) for network in networks)
    can_close = np.any([network.links.closed for network in networks], axis=0)
    if networks[0].unsupported:
        return HostedSolver(Pool(file, loads, networks[0]), networks[0], datum, can_close, optional)
    return Solver(networks[0], datum, can_close, optional)


class HostedSolver(Solver):
    """EPANET finds each solution. Derivatives are approximate: they hold each control valve at its opening.

    The pool's own loads stand for the conditions that are compiled in, so only the traced ones are sent to it.
    """

    def __init__(
        self, pool: Pool, network: Network, datum: float, can_close: Bools, optional: Bools | None = None
    ) -> None:
        super().__init__(network, datum, can_close, optional)
        self._pool = pool

    def _find(self, pipes: Resistance, sizes: Sizes, conditions: Conditions, closed: jax.Array | None) -> Solution:
        real = sizes.diameter.dtype
        links, candidates = sizes.diameter.shape
        nodes = len(self.network.nodes.ids)

        # Numbers cross as bytes, because the thread that calls back may not have JAX's 64-bit mode on.
        def to_bytes(rows: jax.Array) -> jax.Array:
            return bitcast_convert_type(jnp.broadcast_to(rows, (len(rows), candidates)).T.astype(real), np.uint8)

        def from_bytes(raw: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(raw).view(real)[..., 0].astype(float)

        def in_epanet(cases: Cases) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            solved = self._pool(jax.tree.map(from_bytes, cases), precise=real == np.float64)
            lost = np.pad(self.datum - solved.head, ((0, 0), (0, nodes - solved.head.shape[1])))
            with np.errstate(over="ignore"):
                numbers = np.hstack([solved.flow, lost]).astype(real)
            return numbers[..., None].view(np.uint8), solved.shut, solved.converged

        _, traced = conditions.split()
        cases = Cases._make((*sizes, traced.demand, traced.source_head, traced.closed, traced.setting))
        shapes = (
            jax.ShapeDtypeStruct((candidates, links + nodes, real.itemsize), np.uint8),
            jax.ShapeDtypeStruct((candidates, links), bool),
            jax.ShapeDtypeStruct((candidates,), bool),
        )
        sent = jax.tree.map(to_bytes, cases)
        raw, shut, converged = jax.pure_callback(in_epanet, shapes, sent, vmap_method="sequential")
        flow, lost = jnp.split(bitcast_convert_type(raw, real).T, [links])
        status = jnp.where(converged, Status.SOLVED, Status.NOT_CONVERGED)
        if self._reach is None:
            return Solution(flow, lost, status, None)
        cut_off = self._reach.cuts_off(shut.T, conditions.demand)
        return Solution(flow, lost, jnp.where(cut_off, Status.CUT_OFF, status), shut.T)

    def linearised(self, pipes: Resistance, speed: Rows, solution: Solution) -> Linearised:
        links = self.network.links
        own_loss, gradient = self._losses(self._every_link, pipes, speed, solution.flow)
        across = take(solution.head_loss, links.end) - take(solution.head_loss, links.start)
        throttled = jnp.abs(across) - jnp.abs(own_loss)
        regulating = np.isin(links.kind, [Kind.REDUCING, Kind.CONTROL])[:, None] & (throttled > _REGULATING)
        gradient += jnp.where(regulating, 2 * throttled / jnp.maximum(jnp.abs(solution.flow), _LEAST_FLOW), 0)

        # Below a reducing valve that is at work, heads do not feel what is lost above it.
        feed = self._topology.feed
        fed_by_reducer = (links.kind[feed] == Kind.REDUCING) & (self._topology.feed_sign > 0)
        held = take(regulating, feed) & fed_by_reducer[:, None]

        def path_losses(loss: jax.Array) -> jax.Array:
            felt = (~held).astype(loss.dtype)
            total = felt * self._forest.feed_losses(loss)
            for ancestor in self._forest.ancestors:
                total = total + felt * take(total, ancestor)
                felt = felt * take(felt, ancestor)
            return total

        return Linearised(self._system, self._looped.astype(np.int32), path_losses, with_shut(gradient, solution.shut))
