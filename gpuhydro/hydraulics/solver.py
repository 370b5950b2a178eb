"""Flows and heads of one network, for many choices of its pipes and under several loads at once."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import by_load, column, take
from gpuhydro.core.scores import Status
from gpuhydro.hydraulics.curves import Curves, with_emitter_links
from gpuhydro.hydraulics.headloss import SHUT_RESISTANCE, Resistance, head_loss, resistance
from gpuhydro.hydraulics.linear import Linearised, with_shut
from gpuhydro.hydraulics.loops import find_topology
from gpuhydro.hydraulics.newton import balance, plan_loops
from gpuhydro.hydraulics.reach import Reach
from gpuhydro.model.network import Bools, Ints, Network
from gpuhydro.model.units import FOOT

# EPANET's thresholds for closing a one-way link (m3/s) and for opening it again (m).
_BACKFLOW, _OPENING_HEAD = 1e-4 * FOOT**3, 5e-4 * FOOT
_JOINT_SWITCHES, _MAX_SWITCHES = 6, 40


class Solution(NamedTuple):
    """The last axis has every candidate under the first load, then under the second, and so on.

    Values are meaningless where the status is not `SOLVED`.
    """

    flow: jax.Array
    """(links, candidates) in m3/s as EPANET counts them: see `Network.flow_bias`. Zero in a shut link."""
    drop: jax.Array
    """(nodes, candidates) metres of head below `Solver.datum`. Unlike heads, these stay precise in float32."""
    status: jax.Array
    shut: jax.Array | None
    """(links, candidates), or None where no link can be."""


class _Round(NamedTuple):
    flow: jax.Array
    loss: jax.Array
    status: jax.Array


class Solver:
    """A network's topology, compiled to index tables. `optional` marks the pipes that a design may leave out.

    Rows follow `network`, which has a link and a node for each emitter after those of the file.
    """

    def __init__(self, loads: Sequence[Network], optional: Bools | None = None) -> None:
        self.datum = max(float(load.nodes.head[load.nodes.source].max()) for load in loads)
        self.loads = loads = [with_emitter_links(load) for load in loads]
        self.network = network = loads[0]
        links = network.links
        self.closed = np.array([load.links.closed for load in loads]).T
        """(links, loads)"""
        can_shut = self.closed.any(1) | links.switched | (links.one_way != 0)
        self._optional = optional is not None and bool(optional.any())
        if optional is not None:
            can_shut[: optional.size] |= optional
        self._reach = Reach(loads, can_shut) if can_shut.any() else None
        self._topology = topology = find_topology(network, can_shut)
        self._forest_flow = np.array([topology.forest_flows(one.nodes.demand * one.flow_bias) for one in loads]).T

        looped = abs(topology.loops).sum(0) > 0
        self._looped, self._branches = np.flatnonzero(looped), np.flatnonzero(~looped)
        source_drop = np.array([np.where(one.nodes.source, self.datum - one.nodes.head, 0.0) for one in loads]).T
        drive = topology.loops @ (source_drop[links.end] - source_drop[links.start])
        self._system = None
        if looped.any():
            curves, loops = Curves.among(loads, self._looped), topology.loops[:, self._looped]
            self._system = plan_loops(network.law, curves, loops, self._forest_flow[looped], drive, can_shut[looped])
        self._ancestors, root = _ancestors(topology.parent)
        self._root_drop = source_drop[root]
        entries = len(self._system.elimination.entry) if self._system else 0
        self.rows = len(loads) * max(len(links.ids), entries // 4)
        """How large one candidate's arrays are. A few hold the loop matrix, and many have a row for each link."""

    def __call__(self, diameter: jax.Array, roughness: jax.Array) -> Solution:
        """Solve (links, candidates) diameters, where an optional pipe is left out by a diameter of zero.

        Derivatives are taken at the solution, and not through the iterations.
        """
        diameter, roughness = self.under_loads(diameter), self.under_loads(roughness, diameter)
        shut = None
        if self._reach is not None:
            shut = jnp.broadcast_to(by_load(self.closed, diameter), diameter.shape)
            shut = shut | (diameter == 0) if self._optional else shut
        pipes = resistance(self.loads, jnp.where(diameter == 0, 1, diameter) if self._optional else diameter, roughness)
        flow, drop, status, shut = self._find(*jax.lax.stop_gradient((pipes, diameter, roughness)), shut)
        flow, drop = _solution_of(self, pipes, shut, flow, drop)
        status = jnp.where((status == Status.SOLVED) & ~jnp.isfinite(drop.sum(0)), Status.NOT_CONVERGED, status)
        return Solution(flow if shut is None else jnp.where(shut, 0, flow), drop, status.astype(jnp.int32), shut)

    def under_loads(self, rows: jax.Array, like: jax.Array | None = None) -> jax.Array:
        """The candidates once for each load. One column that only broadcasts to `like` stays as it is."""
        if like is not None and rows.shape[1] < like.shape[1]:
            return rows
        return jnp.tile(rows, (1, len(self.loads)))

    def linearised(self, pipes: Resistance, shut: jax.Array | None, flow: jax.Array, drop: jax.Array) -> Linearised:
        """The network around a solution."""
        gradient = with_shut(self._losses(np.arange(len(flow)), pipes, flow)[1], shut)
        return Linearised(self._system, self._looped.astype(np.int32), self._drops, gradient)

    def _find(self, pipes: Resistance, diameter: jax.Array, roughness: jax.Array, shut: jax.Array | None) -> Solution:
        if shut is not None and ((self.network.links.one_way != 0) & ~self.closed.all(1)).any():
            (flow, loss, status), shut = self._switch(pipes, shut)
        else:
            flow, loss, status = self._solve(pipes, shut)
        return Solution(flow, self._drops(loss) + by_load(self._root_drop, loss), status, shut)

    def _losses(self, links: np.ndarray, pipes: Resistance, flow: jax.Array) -> tuple[jax.Array, jax.Array]:
        loss, gradient = head_loss(self.network.law, pipes, flow)
        curves = Curves.among(self.loads, links)
        return (loss, gradient) if curves is None else curves.replace(loss, gradient, flow)

    def _solve(self, pipes: Resistance, shut: jax.Array | None) -> _Round:
        """Flows and losses with a given set of links shut."""
        like = pipes.friction
        cut = jnp.zeros(like.shape[1], bool) if shut is None or self._reach is None else self._reach.cut(shut)

        # Links in no loop carry the same flow whatever their size.
        branches, branches_shut = jax.tree.map(lambda rows: take(rows, self._branches), (pipes, shut))
        flow = jnp.asarray(by_load(self._forest_flow[self._branches], like))
        loss, _ = self._losses(self._branches, branches, flow)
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
        """Close and open the one-way links until none runs backward and none holds back a forward flow."""
        links, reach, like = self.network.links, self._reach, pipes.friction
        assert reach is not None
        rows = np.flatnonzero(links.one_way)
        one_way = column(links.one_way[rows], like)
        shutoff = np.array([[links.curves[at].shutoff if at in links.curves else 0.0] for at in rows.tolist()])
        lift = by_load(shutoff * np.array([load.links.speed[rows] for load in self.loads]).T ** 2, like)
        downstream = reach.zone[np.where(links.one_way > 0, links.end, links.start)[rows]]
        always = take(shut, rows)
        Carry = tuple[_Round, jax.Array, jax.Array, jax.Array]

        def attempt(carry: Carry) -> Carry:
            _, _, now, count = carry
            found = self._solve(pipes, shut.at[rows].set(now))
            push, backward = one_way * take(found.loss, rows) + lift, one_way * take(found.flow, rows) < -_BACKFLOW
            blocked = always | jnp.where(now, push < _OPENING_HEAD, backward | (push < -_OPENING_HEAD))
            # Closing several at once can strand a node that one of them is able to supply.
            wanted = always | (blocked & take(reach.zones(shut.at[rows].set(blocked)), downstream))
            # Switching all at once can go round in a circle, where switching only the first cannot (Murty 1974).
            later = (count >= _JOINT_SWITCHES) & (np.arange(rows.size)[:, None] != (wanted != now).argmax(0))
            return found, now, jnp.where((found.status == Status.SOLVED) & ~later, wanted, now), count + 1

        def unsettled(carry: Carry) -> jax.Array:
            return (carry[1] != carry[2]).any() & (carry[3] < _MAX_SWITCHES)

        blank = _Round(like, like, jnp.zeros(shut.shape[1], jnp.int32))
        found, now, wanted, _ = jax.lax.while_loop(unsettled, attempt, (blank, ~always, always, jnp.int32(0)))
        status = jnp.where((now != wanted).any(0), Status.NOT_CONVERGED, found.status)
        return found._replace(status=status), shut.at[rows].set(now)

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
    extra = extra if shut is None else jnp.where(shut, 0, extra)
    return (flow, drop), solver.linearised(pipes, shut, flow, drop).respond(extra)


def _ancestors(parent: Ints) -> tuple[Ints, Ints]:
    """The (steps, nodes) ancestors at distances 1, 2, 4 and so on, and each node's source."""
    steps = []
    while (parent[parent] != parent).any():
        steps.append(parent)
        parent = parent[parent]
    return np.array(steps, np.int32).reshape(-1, parent.size), parent
