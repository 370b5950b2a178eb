"""Flows and heads of one network, for many choices of its pipes at once."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_array

from gpuhydro.core.rows import RowSums, column, take
from gpuhydro.core.scores import Status
from gpuhydro.hydraulics.headloss import SHUT_RESISTANCE, Resistance, head_loss, resistance
from gpuhydro.hydraulics.linear import Linearised, with_shut
from gpuhydro.hydraulics.loops import find_topology
from gpuhydro.hydraulics.newton import balance, plan_loops
from gpuhydro.model.network import Bools, Ints, Network
from gpuhydro.model.units import FOOT

# EPANET's thresholds for closing a one-way pipe (m3/s) and for opening it again (m).
_BACKFLOW, _OPENING_HEAD = 1e-4 * FOOT**3, 5e-4 * FOOT
_MAX_SWITCHES = 20


class Solution(NamedTuple):
    """Values are meaningless for a candidate whose status is not `SOLVED`."""

    flow: jax.Array
    """(pipes, candidates) in m3/s as EPANET counts them: see `Network.flow_bias`. Zero in a shut pipe."""
    drop: jax.Array
    """(nodes, candidates) metres of head below `Solver.datum`. Unlike heads, these stay precise in float32."""
    status: jax.Array
    shut: jax.Array | None
    """(pipes, candidates), or None where no pipe can be."""


class _Round(NamedTuple):
    flow: jax.Array
    loss: jax.Array
    status: jax.Array


class Solver:
    """A network's topology, compiled to index tables. `optional` marks the pipes that a design may leave out."""

    def __init__(self, network: Network, optional: Bools | None = None) -> None:
        self.network = network
        nodes, pipes = network.nodes, network.pipes
        self.datum = float(nodes.head[nodes.source].max())
        self._optional = optional is not None and bool(optional.any())
        can_shut = pipes.closed | (pipes.one_way != 0) | (False if optional is None else optional)
        self._can_shut = bool(can_shut.any())
        self._topology = topology = find_topology(network, avoid=can_shut)
        self._can_cut = bool(can_shut[topology.feed[topology.feed_sign != 0]].any())
        self._forest_flow = topology.forest_flows(nodes.demand * network.flow_bias)

        looped = abs(topology.loops).sum(0) > 0
        self._looped, self._branches = np.flatnonzero(looped), np.flatnonzero(~looped)
        source_drop = np.where(nodes.source, self.datum - nodes.head, 0.0)
        drive = topology.loops @ (source_drop[pipes.end] - source_drop[pipes.start])
        self._system = None
        if looped.any():
            loops = topology.loops[:, self._looped]
            self._system = plan_loops(network.law, loops, self._forest_flow[looped], drive, can_shut[looped])
        self._ancestors, root = _ancestors(topology.parent)
        self._root_drop = source_drop[root]

    def __call__(self, diameter: jax.Array, roughness: jax.Array) -> Solution:
        """Solve (pipes, candidates) diameters, where an optional pipe is left out by a diameter of zero.

        Derivatives are taken at the solution, and not through the iterations.
        """
        shut = None
        if self._can_shut:
            shut = jnp.broadcast_to(self.network.pipes.closed[:, None], diameter.shape)
            shut = shut | (diameter == 0) if self._optional else shut
            diameter = jnp.where(shut, 1, diameter)
        pipes = resistance(self.network, diameter, roughness)
        fixed = jax.lax.stop_gradient(pipes)
        if shut is not None and self.network.pipes.one_way.any():
            (flow, loss, status), shut = self._switch(fixed, shut)
        else:
            flow, loss, status = self._solve(fixed, shut)
        flow, drop = _solution_of(self, pipes, shut, flow, self._drops(loss) + column(self._root_drop, loss))
        status = jnp.where((status == Status.SOLVED) & ~jnp.isfinite(drop.sum(0)), Status.NOT_CONVERGED, status)
        return Solution(flow if shut is None else jnp.where(shut, 0, flow), drop, status.astype(jnp.int32), shut)

    def linearised(self, pipes: Resistance, shut: jax.Array | None, flow: jax.Array) -> Linearised:
        """The network around a solution."""
        gradient = with_shut(head_loss(self.network.law, pipes, flow)[1], shut)
        return Linearised(self._system, self._looped.astype(np.int32), self._drops, gradient)

    def _solve(self, pipes: Resistance, shut: jax.Array | None) -> _Round:
        """Flows and losses with a given set of pipes shut."""
        like = pipes.friction
        cut = jnp.zeros(like.shape[1], bool)
        if shut is not None and self._can_cut:
            cut = (~self._reached(shut) & (self.network.nodes.demand != 0)[:, None]).any(0)

        # Pipes in no loop carry the same flow whatever their size.
        branches, branches_shut = jax.tree.map(lambda rows: take(rows, self._branches), (pipes, shut))
        flow = jnp.asarray(column(self._forest_flow[self._branches], like))
        loss, _ = head_loss(self.network.law, branches, flow)
        if shut is not None:
            loss = jnp.where(branches_shut, SHUT_RESISTANCE * flow, loss)
        flows, losses, converged = [jnp.broadcast_to(flow, loss.shape)], [loss], ~cut
        if self._system is not None:
            looped, looped_shut = jax.tree.map(lambda rows: take(rows, self._looped), (pipes, shut))
            found = balance(self._system, looped, looped_shut, skip=cut)
            flows, losses, converged = [*flows, found.flow], [*losses, found.loss], found.converged

        order = np.argsort(np.concatenate([self._branches, self._looped]))
        status = jnp.where(cut, Status.CUT_OFF, jnp.where(converged, Status.SOLVED, Status.NOT_CONVERGED))
        flow, loss = (take(jnp.concatenate(parts), order) for parts in (flows, losses))
        return _Round(flow, loss, status.astype(jnp.int32))

    def _switch(self, pipes: Resistance, shut: jax.Array) -> tuple[_Round, jax.Array]:
        """Close and open the one-way pipes until none runs backward and none holds back a forward flow."""
        links = self.network.pipes
        one_way = column(links.one_way, pipes.friction)
        downstream = np.where(links.one_way > 0, links.end, links.start)
        Carry = tuple[_Round, jax.Array, jax.Array, jax.Array]

        def attempt(carry: Carry) -> Carry:
            _, _, now, count = carry
            found = self._solve(pipes, now)
            blocked = jnp.where(now, one_way * found.loss < _OPENING_HEAD, one_way * found.flow < -_BACKFLOW)
            # Closing several at once can strand a node that one of them is able to supply.
            wanted = shut | (blocked & take(self._reached(shut | blocked), downstream))
            return found, now, jnp.where(found.status == Status.SOLVED, wanted, now), count + 1

        def unsettled(carry: Carry) -> jax.Array:
            return (carry[1] != carry[2]).any() & (carry[3] < _MAX_SWITCHES)

        blank = _Round(pipes.friction, pipes.friction, jnp.zeros(shut.shape[1], jnp.int32))
        found, now, wanted, _ = jax.lax.while_loop(unsettled, attempt, (blank, ~shut, shut, jnp.int32(0)))
        return found._replace(status=jnp.where((now != wanted).any(0), Status.NOT_CONVERGED, found.status)), now

    def _reached(self, shut: jax.Array) -> jax.Array:
        """(nodes, candidates): whether an open path leads from a source."""
        nodes, links = self.network.nodes, self.network.pipes
        count = links.start.size
        ends = (np.concatenate([links.start, links.end]), np.tile(np.arange(count), 2))
        at_nodes = RowSums.of(coo_array((np.ones(2 * count), ends), (len(nodes.ids), count)))

        def spread(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            reached = carry[1]
            wet = ~shut & (take(reached, links.start) | take(reached, links.end))
            return reached, reached | (at_nodes(wet.astype(jnp.float32)) > 0)

        start = jnp.broadcast_to(nodes.source[:, None], (len(nodes.ids), shut.shape[1]))
        return jax.lax.while_loop(lambda carry: (carry[0] != carry[1]).any(), spread, (~start, start))[1]

    def _drops(self, loss: jax.Array) -> jax.Array:
        """Add up the losses between each node and its source, doubling the distance covered at each step."""
        drop = take(loss, self._topology.feed) * column(self._topology.feed_sign, loss)
        return jax.lax.scan(lambda drop, above: (drop + take(drop, above), None), drop, self._ancestors)[0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solution_of(
    solver: Solver, pipes: Resistance, shut: jax.Array | None, flow: jax.Array, drop: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """A solution that is already found, as a function of the pipes."""
    return flow, drop


@_solution_of.defjvp
def _solution_jvp(solver: Solver, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    (pipes, shut, *_), (flow, drop) = primals, _solution_of(solver, *primals)
    _, extra = jax.jvp(lambda pipes: head_loss(solver.network.law, pipes, flow)[0], (pipes,), tangents[:1])
    return (flow, drop), solver.linearised(pipes, shut, flow).respond(extra)


def _ancestors(parent: Ints) -> tuple[Ints, Ints]:
    """The (steps, nodes) ancestors at distances 1, 2, 4 and so on, and each node's source."""
    steps = []
    while (parent[parent] != parent).any():
        steps.append(parent)
        parent = parent[parent]
    return np.array(steps, np.int32).reshape(-1, parent.size), parent
