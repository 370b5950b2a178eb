"""Flows and heads of one network, for many choices of its pipes and many scenarios at once."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_array

from gpuhydro.core.rows import RowSums, take
from gpuhydro.core.scores import Status
from gpuhydro.hydraulics.conditions import Conditions, Rows, by_candidate, multiplied, rows_of, where
from gpuhydro.hydraulics.curves import Curves
from gpuhydro.hydraulics.headloss import SHUT_RESISTANCE, Resistance, Sizes, head_loss, resistance
from gpuhydro.hydraulics.loops import newton, switching
from gpuhydro.hydraulics.loops.emitters import with_emitter_links
from gpuhydro.hydraulics.loops.forest import Forest
from gpuhydro.hydraulics.loops.linear import Linearised
from gpuhydro.hydraulics.loops.switching import Flows
from gpuhydro.hydraulics.loops.topology import find_topology
from gpuhydro.hydraulics.reach import Reach
from gpuhydro.hydraulics.solution import Solution, with_shut
from gpuhydro.model.network import Bools, Floats, Kind, Network

_ARRAYS_BY_LINK = 4  # for each that holds the loop matrix, among those in use at once


class Solver:
    """A network's topology, compiled to index tables.

    Rows follow `network`, which has a link and a node for each emitter after those of the file.

    Args:
        network: The layout, lengths and curves. Its demands, heads and statuses are not used.
        datum: The head from which losses are counted, which should be near the highest source's.
        can_close: (links,) those that some scenario may close. The fewer they are, the quicker a solve.
        optional: (links,) the pipes that a diameter of zero may leave out.
        near: (links,) flows that every solution is expected to be near, from which Newton's method then starts.
    """

    def __init__(
        self,
        network: Network,
        datum: float,
        can_close: Bools,
        optional: Bools | None = None,
        near: Floats | None = None,
    ) -> None:
        self.network = with_emitter_links(network)
        self.datum = datum
        self._near = None if near is None else near[:, None]
        self._has_optional = optional is not None and bool(optional.any())
        links = self.network.links
        can_shut = links.one_way != 0
        can_shut[: can_close.size] |= can_close
        if optional is not None:
            can_shut[: optional.size] |= optional
        self._reach = None
        if can_shut.any():
            self._reach = Reach(self.network.nodes.source, links.start, links.end, can_shut, links.kind != Kind.EMITTER)
        self._topology = find_topology(self.network, can_shut)
        self._forest = Forest(self._topology)

        in_a_loop = abs(self._topology.loops).sum(0) > 0
        self._looped = np.flatnonzero(in_a_loop)
        self._branches = np.flatnonzero(~in_a_loop)
        self._system = None
        if self._looped.size:
            self._system = newton.plan_loops(network.law, self._topology.loops[:, self._looped], can_shut[in_a_loop])
        self._across_links = _source_differences(self.network)
        self._around_loops = RowSums.of(self._topology.loops @ self._across_links)

    @property
    def rows(self) -> int:
        """How large one candidate's arrays are, to size a tile by."""
        entries = len(self._system.elimination.entry) if self._system else 0
        return max(len(self.network.links.ids), entries // _ARRAYS_BY_LINK)

    def conditions(self, loads: Sequence[Network]) -> Conditions:
        """One scenario for each of these states of the network."""
        return Conditions.of([with_emitter_links(load) for load in loads])

    def __call__(self, sizes: Sizes, conditions: Conditions, near: jax.Array | None = None) -> Solution:
        """Solve every candidate. Derivatives are taken at the solution, and not through the iterations.

        `near` has (links, candidates) flows to start from, in place of those that the solver was made with.
        """
        nodes = len(self.network.nodes.ids)
        links = len(self.network.links.ids)
        chex.assert_shape([sizes.diameter, sizes.roughness, conditions.closed, conditions.speed], (links, None))
        chex.assert_shape([conditions.demand, conditions.source_head], (nodes, None))

        diameter = sizes.diameter
        closed = None
        if self._reach is not None:
            closed = jnp.broadcast_to(by_candidate(conditions.closed, diameter), diameter.shape)
            if self._has_optional:
                closed |= diameter == 0
                sizes = sizes.present()
        pipes = self.resistance(sizes, conditions)

        known, traced = conditions.split()
        still_pipes, still = jax.lax.stop_gradient((pipes, traced))
        found = self._find(still_pipes, known.join(still), closed, self._near if near is None else near)
        flow, loss = _solution_of(self, known, pipes, traced, found.shut, found.flow, found.head_loss)

        overflowed = (found.status == Status.SOLVED) & ~jnp.isfinite(loss.sum(0))
        status = jnp.where(overflowed, Status.NOT_CONVERGED, found.status).astype(jnp.int32)
        if found.shut is not None:
            flow = jnp.where(found.shut, 0, flow)
        return Solution(flow, loss, status, found.shut)

    def resistance(self, sizes: Sizes, conditions: Conditions) -> Resistance:
        """The coefficients of pipes that are all there."""
        minor_loss = conditions.minor_loss
        all_zero = isinstance(minor_loss, np.ndarray) and not minor_loss.any()
        return resistance(self.network, sizes, None if all_zero else minor_loss)

    def linearised(self, sizes: Sizes, conditions: Conditions, solution: Solution) -> Linearised:
        """The network around a solution."""
        return self._linearised(self.resistance(sizes.present(), conditions), conditions.speed, solution)

    def _linearised(self, pipes: Resistance, speed: Rows, solution: Solution) -> Linearised:
        _, gradient = self._losses(self._every_link, pipes, speed, solution.flow)
        looped = self._looped.astype(np.int32)
        return Linearised(self._system, looped, self._forest, with_shut(gradient, solution.shut))

    @property
    def _every_link(self) -> np.ndarray:
        return np.arange(len(self.network.links.ids))

    def _source_loss(self, conditions: Conditions) -> Rows:
        """(nodes, scenarios) each source's head below the datum, and zero at a junction."""
        return where(self.network.nodes.source[:, None], self.datum - conditions.source_head, 0.0)

    def _find(self, pipes: Resistance, conditions: Conditions, closed: jax.Array | None, near: Rows | None) -> Solution:
        forest_flow = self._forest.flows(conditions.demand)
        source_loss = self._source_loss(conditions)
        drive = multiplied(self._around_loops, source_loss)
        solve = partial(self._flows, pipes, conditions, forest_flow, drive, near)
        links = self.network.links
        may_open = ~conditions.closed.all(1) if isinstance(conditions.closed, np.ndarray) else True
        shut = closed
        if closed is not None and self._reach is not None and ((links.one_way != 0) & may_open).any():
            flows, shut = switching.settle(solve, links, self._reach, conditions.speed, closed, pipes.friction)
        else:
            flows = solve(closed)
        at_own_source = by_candidate(rows_of(source_loss, self._forest.source), flows.loss)
        return Solution(flows.flow, self._forest.path_losses(flows.loss) + at_own_source, flows.status, shut)

    def _losses(
        self, links: np.ndarray, pipes: Resistance, speed: Rows, flow: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """The head lost in these links, and its derivative by flow. `speed` has a row for every link."""
        loss, gradient = head_loss(self.network.law, pipes, flow)
        curves = Curves.among(self.network, links, speed)
        return (loss, gradient) if curves is None else curves.replace(loss, gradient, flow)

    def _flows(
        self,
        pipes: Resistance,
        conditions: Conditions,
        forest_flow: Rows,
        drive: Rows,
        near: Rows | None,
        shut: jax.Array | None,
    ) -> Flows:
        """The solution with a given set of links shut."""
        like = pipes.friction
        cut_off = jnp.zeros(like.shape[1], bool)
        if shut is not None and self._reach is not None:
            cut_off = self._reach.cuts_off(shut, conditions.demand)

        with jax.named_scope("branches"):  # links in no loop carry the same flow whatever their size
            branches, branches_shut = jax.tree.map(lambda rows: take(rows, self._branches), (pipes, shut))
            flow = jnp.asarray(by_candidate(rows_of(forest_flow, self._branches), like))
            loss, _ = self._losses(self._branches, branches, conditions.speed, flow)
            if shut is not None:
                loss = jnp.where(branches_shut, SHUT_RESISTANCE * flow, loss)
        flows = [jnp.broadcast_to(flow, loss.shape)]
        losses = [loss]
        converged = ~cut_off

        if self._system is not None:
            looped, looped_shut = jax.tree.map(lambda rows: take(rows, self._looped), (pipes, shut))
            forcing = newton.Forcing(
                forest_flow=rows_of(forest_flow, self._looped),
                drive=drive,
                curves=Curves.among(self.network, self._looped, conditions.speed),
                near=None if near is None else rows_of(near, self._looped),
            )
            with jax.named_scope("loops"):
                balanced = newton.balance(self._system, forcing, looped, looped_shut, skip=cut_off)
            flows.append(balanced.flow)
            losses.append(balanced.loss)
            converged = balanced.converged

        order = np.argsort(np.concatenate([self._branches, self._looped]))
        status = jnp.where(cut_off, Status.CUT_OFF, jnp.where(converged, Status.SOLVED, Status.NOT_CONVERGED))
        flow = take(jnp.concatenate(flows), order)
        loss = take(jnp.concatenate(losses), order)
        return Flows(flow, loss, status.astype(jnp.int32))

    def _respond(self, known: Conditions, inputs: Any, changes: Any, solution: Solution) -> tuple[jax.Array, jax.Array]:
        """The changes in flow and head loss that follow from `changes` in the `inputs`: pipes and traced conditions."""
        pipes, traced = inputs
        moved_pipes, moved = changes

        def losses_at_same_flow(pipes: Resistance, speed: Rows | None) -> jax.Array:
            if speed is None:  # then no curve changes
                return head_loss(self.network.law, pipes, solution.flow)[0]
            return self._losses(self._every_link, pipes, speed, solution.flow)[0]

        _, extra_loss = jax.jvp(losses_at_same_flow, (pipes, traced.speed), (moved_pipes, moved.speed))
        if solution.shut is not None:
            extra_loss = jnp.where(solution.shut, 0, extra_loss)
        linear = self._linearised(pipes, known.join(traced).speed, solution)

        # More demand first comes through the forest. The losses that it adds there then send some round the loops.
        forest_flow = None
        if moved.demand is not None:
            forest_flow = by_candidate(self._forest.flows(moved.demand), extra_loss)
            extra_loss += linear.gradient * forest_flow
        # A source that sinks acts as a loss in each link that leaves it.
        sinking = None
        if moved.source_head is not None:
            sinking = by_candidate(where(self.network.nodes.source[:, None], -moved.source_head, 0.0), extra_loss)
            extra_loss -= multiplied(RowSums.of(self._across_links), sinking)

        flow, loss = linear.respond(extra_loss)
        if forest_flow is not None:
            flow += forest_flow
        if sinking is not None:
            loss += sinking
        return flow, loss


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solution_of(
    solver: Solver,
    known: Conditions,
    pipes: Resistance,
    traced: Conditions,
    shut: jax.Array | None,
    flow: jax.Array,
    loss: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """A solution that is already found, as a function of the pipes and the traced conditions."""
    return flow, loss


@_solution_of.defjvp
def _solution_jvp(solver: Solver, known: Conditions, primals: Any, tangents: Any) -> tuple[Any, Any]:
    flow, loss = _solution_of(solver, known, *primals)
    # A candidate that overflowed must not put NaN into a derivative that it shares with the others.
    finite_flow = jnp.where(jnp.isfinite(flow), flow, 0)
    solution = Solution(finite_flow, loss, jnp.zeros(flow.shape[1], jnp.int32), shut=primals[2])
    return (flow, loss), solver._respond(known, primals[:2], tangents[:2], solution)


def _source_differences(network: Network) -> coo_array:
    """(links, nodes) the matrix that takes a value at each link's end less that at its start, at sources alone."""
    links = network.links
    source = network.nodes.source
    every = np.arange(len(links.ids))
    nodes = np.concatenate([links.end, links.start])
    signs = np.repeat([1, -1], every.size) * source[nodes]
    matrix = coo_array((signs, (np.tile(every, 2), nodes)), (every.size, source.size))
    matrix.eliminate_zeros()
    return matrix
