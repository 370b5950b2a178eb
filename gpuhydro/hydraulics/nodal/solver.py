"""Flows and heads of any network at one instant, for many choices of its pipes and many scenarios at once."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, greater, greatest, take, written_out
from gpuhydro.core.scores import Status
from gpuhydro.files.epanet.own_solution import OwnSolution
from gpuhydro.hydraulics.conditions import Conditions, Rows, by_candidate, rows_of
from gpuhydro.hydraulics.headloss import Resistance, Sizes, head_loss, resistance
from gpuhydro.hydraulics.nodal.devices import Switches
from gpuhydro.hydraulics.nodal.equations import Equations, Forcing, Guess
from gpuhydro.hydraulics.nodal.linear import Linearised
from gpuhydro.hydraulics.nodal.newton import Balanced, Newton, Progress, solution_of
from gpuhydro.hydraulics.nodal.roles import Roles
from gpuhydro.hydraulics.nodal.schedule import with_first
from gpuhydro.hydraulics.reach import Reach
from gpuhydro.hydraulics.solution import Solution, has_values
from gpuhydro.model.network import Kind, Network

_LEAST_TYPICAL_FLOW = 1e-3  # m3/s
_NARROWEST = {"float32": 1e-5, "float64": 1e-30}  # m. Anything narrower would overflow
_ARRAYS_BY_LINK = 4  # for each that holds the matrix, among those in use at once


class Built(NamedTuple):
    """What a design fixes, in the rows that a solve wants it in."""

    members: Resistance
    feeds: Resistance
    """By node: see `Skeleton.feed`."""
    diameter: jax.Array
    """By device."""


class Supply(NamedTuple):
    """What an instant fixes. Arrays are (rows, scenarios)."""

    demand: Rows
    """By node."""
    source_head: Rows
    """By source, from the datum."""
    full: Rows
    empty: Rows
    """By source."""


class Instant(NamedTuple):
    """A solve, in the terms of the skeleton."""

    guess: Guess
    switches: Switches
    carried: Rows
    """See `Skeleton.carried`."""
    status: jax.Array
    """It is `SOLVED` while the solve is under way."""
    progress: Progress


class NodalSolver:
    """A network's layout, compiled to index tables.

    Args:
        network: The layout, lengths, curves and demand model. Its demands, heads and statuses are not used.
        datum: The head from which heads are counted, which should be near the highest source's.
        start: What Newton's method starts from.
        roles: What the scenarios may do to the network.
    """

    def __init__(self, network: Network, datum: float, start: OwnSolution, roles: Roles) -> None:
        self.network = network
        self.datum = datum
        self._start = start
        self.equations = equations = Equations(network, datum, roles)
        self.skeleton = skeleton = equations.skeleton
        self.devices = equations.devices
        self._newton = Newton(equations)
        is_device = np.arange(skeleton.edges.size) < self.devices.count
        self._reach = Reach(network.nodes.source[skeleton.hubs], skeleton.start, skeleton.end, can_shut=is_device)

    @property
    def rows(self) -> int:
        """How large one candidate's arrays are, to size a tile by."""
        return max(len(self.network.links.ids), self.equations.matrix.rows // _ARRAYS_BY_LINK)

    def conditions(self, loads: Sequence[Network]) -> Conditions:
        """One scenario for each of these states of the network."""
        return Conditions.of(loads)

    def __call__(self, sizes: Sizes, conditions: Conditions) -> Solution:
        """Solve every candidate. Derivatives are taken at the solution, and not through the iterations."""
        built, supply, switches = self._posed(sizes, conditions)
        instant = self.instant(built, supply, switches, self.first_guess(switches, supply))
        return self.solution(built, instant)

    def resistance(self, sizes: Sizes, conditions: Conditions | None = None) -> Resistance:
        """The coefficients of pipes that are all there. A valve's loss is left to `Devices`."""
        links = self.network.links
        minor_loss = np.where(links.kind == Kind.PIPE, links.minor_loss, 0)[:, None]
        return resistance(self.network, sizes, minor_loss if minor_loss.any() else None)

    def linearised(self, sizes: Sizes, conditions: Conditions, solution: Solution) -> Linearised:
        """The network around a solution. That does not tell what each valve is doing, so it is solved again."""
        built, supply, switches = self._posed(sizes, conditions)
        start = self.first_guess(switches, supply)._replace(flow=take(solution.flow, self.skeleton.edges))
        forcing, _ = self._forcing(built, supply, like=start.flow)
        found = self._newton(forcing, switches, start, skip=jnp.zeros(start.flow.shape[1], bool))
        _, gradient = head_loss(self.network.law, self.resistance(sizes.present()), solution.flow)
        return Linearised.around(self.equations, forcing, found, gradient)

    def build(self, sizes: Sizes) -> Built:
        skeleton = self.skeleton

        def pipes(links: np.ndarray) -> Resistance:
            return jax.tree.map(lambda rows: take(rows, links), every)

        sizes = sizes._replace(diameter=greater(sizes.diameter, _NARROWEST[sizes.diameter.dtype.name]))
        every = self.resistance(sizes)
        return Built(pipes(skeleton.members), pipes(skeleton.feed), take(sizes.diameter, self.devices.links))

    def roughened(self, built: Built, factor: jax.Array) -> Built:
        """With each pipe losing a (links, candidates) multiple of what it does at any flow."""
        members = built.members.scaled(take(factor, self.skeleton.members))
        return Built(members, built.feeds.scaled(take(factor, self.skeleton.feed)), built.diameter)

    def first_guess(self, switches: Switches, supply: Supply) -> Guess:
        """The file's own solution, in every candidate."""
        equations = self.equations
        skeleton = self.skeleton
        like = switches.setting

        def shared(values: np.ndarray) -> jax.Array:
            return jnp.broadcast_to(column(values, like), (values.size, like.shape[1]))

        head = shared(self._start.head[skeleton.hubs] - self.datum)
        flow = shared(self._start.flow[skeleton.edges])
        nominal = equations.outlets.nominal(supply.demand, like)
        guess = Guess(flow, head, equations.outlets.by_head(take(head, equations.outlet_hubs), nominal))
        was_idle = ~switches.shut & (self._start.flow[self.devices.links] <= 0)[:, None]
        return self.restarted(guess, switches._replace(closed=was_idle, active=jnp.zeros_like(was_idle)), switches)

    def restarted(self, guess: Guess, before: Switches, after: Switches) -> Guess:
        """A guess that was made under other statuses, adjusted to these."""
        return guess._replace(flow=self.devices.restarted(guess.flow, before, after))

    def instant(
        self,
        built: Built,
        supply: Supply,
        switches: Switches,
        start: Guess,
        skip: jax.Array | None = None,
        so_far: Progress | None = None,
    ) -> Instant:
        """Solve every candidate but those to `skip`; or with the progress `so_far`, take only a few iterations."""
        count = start.flow.shape[1]
        forcing, carried = self._forcing(built, supply, like=start.flow)
        found = self._newton(forcing, switches, start, jnp.zeros(count, bool) if skip is None else skip, so_far)
        wanted = jnp.broadcast_to(jnp.abs(forcing.demand), (self.skeleton.hubs.size, count))
        wanted = wanted.at[self.equations.outlet_hubs].add(self.equations.outlets.demands(forcing.nominal))
        cut_off = self._reach.cuts_off(found.switches.shut, jax.lax.stop_gradient(wanted))
        status = jnp.where(found.converged, jnp.where(cut_off, Status.CUT_OFF, Status.SOLVED), Status.NOT_CONVERGED)
        status = jnp.where(found.progress.under_way, Status.SOLVED, status).astype(jnp.int32)
        return Instant(found.guess, found.switches, carried, status, found.progress)

    def recalled(self, built: Built, supply: Supply, switches: Switches, found: Guess) -> Instant:
        """A solve whose result was `found` earlier. It takes no iterations, and has the derivatives of any other."""
        count = found.flow.shape[1]
        forcing, carried = self._forcing(built, supply, like=found.flow)
        guess = solution_of(self.equations, forcing, switches, found, jnp.ones(count, bool))
        return Instant(guess, switches, carried, jnp.full(count, Status.SOLVED, jnp.int32), Progress.none(count))

    def around(self, built: Built, supply: Supply, instant: Instant, gradient: jax.Array) -> Linearised:
        """The network around a solve. `gradient` is that of every link as an open pipe."""
        forcing, _ = self._forcing(built, supply, like=instant.guess.flow)
        found = Balanced(instant.guess, instant.switches, instant.status == Status.SOLVED, instant.progress)
        return Linearised.around(self.equations, forcing, found, gradient)

    def carried(self, demand: Rows) -> Rows:
        """(nodes, scenarios) the demands that each node carries whatever the pressures: see `Skeleton.carried`."""
        return self.skeleton.carried(self.equations.outlets.fixed_demand(demand))

    def open_flows(self, instant: Instant) -> jax.Array:
        """(edges, candidates) with none in a shut device."""
        flow = instant.guess.flow
        return with_first(flow, jnp.where(instant.switches.shut, 0, flow[self.devices.edges]))

    def source_inflows(self, instant: Instant) -> jax.Array:
        """(sources, candidates) the net flow into each."""
        flow = self.open_flows(instant)
        hanging = rows_of(instant.carried, self.skeleton.hubs[self.skeleton.junctions :])
        return self.skeleton.into_sources(flow) - by_candidate(hanging, flow)

    def solution(self, built: Built, instant: Instant) -> Solution:
        """A solve, in every link and node."""
        skeleton = self.skeleton
        feed_flow = skeleton.feed_flows(instant.guess.flow, instant.carried)
        feed_loss, _ = head_loss(self.network.law, built.feeds, feed_flow)
        lost = -skeleton.node_heads(instant.guess.head, written_out(feed_loss))
        flow = skeleton.link_flows(self.open_flows(instant), instant.carried)
        overflowed = has_values(instant.status) & ~jnp.isfinite(lost.sum(0))
        status = jnp.where(overflowed, Status.NOT_CONVERGED, instant.status).astype(jnp.int32)
        omitted = self.equations.omitted[:, None]
        if not self.devices.count:
            return Solution(flow, lost, status, jnp.broadcast_to(omitted, flow.shape))
        shut = self.devices.by_link(instant.switches.shut) | omitted
        reached = take(self._reach.zones(instant.switches.shut), self._reach.zone[skeleton.root])
        return Solution(flow, lost, status, shut, dry=~reached)

    def _forcing(self, built: Built, supply: Supply, like: jax.Array) -> tuple[Forcing, Rows]:
        """With the demands that each node carries."""
        skeleton = self.skeleton
        outlets = self.equations.outlets

        def spread(values: Rows) -> jax.Array:
            return jnp.asarray(by_candidate(values, like))

        carried = self.carried(supply.demand)
        demand = spread(rows_of(carried, skeleton.hubs))
        own_flow = max(float(np.abs(self._start.flow).max()), _LEAST_TYPICAL_FLOW)
        typical_flow = greater(greatest(jax.lax.stop_gradient(demand)), own_flow)
        full, empty = (jnp.pad(tanks, ((skeleton.junctions, 0), (0, 0))) for tanks in (supply.full, supply.empty))
        start = skeleton.start[self.devices.edges]
        end = skeleton.end[self.devices.edges]
        forcing = Forcing(
            pipes=built.members,
            diameter=built.diameter,
            offset=spread(skeleton.member_offsets(carried)),
            demand=demand,
            nominal=outlets.nominal(supply.demand, like),
            source_head=spread(supply.source_head),
            no_forward=take(empty, start) | take(full, end),
            no_backward=take(full, start) | take(empty, end),
            typical_flow=jnp.broadcast_to(typical_flow, like.shape[1:]),
        )
        return forcing, carried

    def _posed(self, sizes: Sizes, conditions: Conditions) -> tuple[Built, Supply, Switches]:
        nodes = self.network.nodes
        devices = self.devices
        sources = np.flatnonzero(nodes.source)
        diameter = take(sizes.diameter, devices.links)

        def by_device(values: Rows) -> jax.Array:
            return jnp.broadcast_to(by_candidate(rows_of(values, devices.links), diameter), diameter.shape)

        switches = devices.switches(by_device(conditions.closed) | (diameter == 0), by_device(conditions.setting))
        # Where the file's own solution has a check valve shut, so will most candidates.
        checked = (self.network.links.check_valve & (self._start.flow == 0))[devices.links, None]
        switches = switches._replace(barred=~switches.closed & checked)
        supply = Supply(
            demand=conditions.demand,
            source_head=rows_of(conditions.source_head, sources) - self.datum,
            full=nodes.full[sources, None],
            empty=nodes.empty[sources, None],
        )
        return self.build(sizes.present()), supply, switches
