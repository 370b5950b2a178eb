"""A network's equations around a guess, and the step to where their tangents meet.

The unknowns are the flows in edges and outlets, and the heads at the hubs that are junctions. All are found as changes
from the guess, so that float32 loses nothing to the size of the heads.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, greater, take
from gpuhydro.hydraulics.headloss import SHUT_RESISTANCE, Resistance, head_loss
from gpuhydro.hydraulics.nodal.conductances import Conductances
from gpuhydro.hydraulics.nodal.devices import Devices, Switches
from gpuhydro.hydraulics.nodal.outlets import Outlets
from gpuhydro.hydraulics.nodal.roles import Roles
from gpuhydro.hydraulics.nodal.schedule import added, with_first
from gpuhydro.hydraulics.nodal.skeleton import Skeleton
from gpuhydro.hydraulics.nodal.statuses import StatusRules
from gpuhydro.model.network import Kind, Network

# A law holds once it is met within this share of (a metre + how far the heads at its ends are from the datum).
_TOLERANCE = {"float32": 4e-6, "float64": 1e-12}
_ROUNDINGS = 2  # units in the last place, by which a flow may be out
_NO_CONDUCTANCE = 1e24  # m per m3/s


class Forcing(NamedTuple):
    """What a solve is given, with the candidates last. An axis of 1 is shared by them all."""

    pipes: Resistance
    """By member."""
    diameter: jax.Array
    """By device."""
    offset: jax.Array
    """By member: see `Skeleton.member_offsets`."""
    demand: jax.Array
    """By hub, with all that hangs from it."""
    nominal: jax.Array
    """By outlet."""
    source_head: jax.Array
    """By source, from the datum."""
    no_forward: jax.Array
    no_backward: jax.Array
    """By device: the directions that a full or empty tank forbids."""
    typical_flow: jax.Array
    """(candidates,) about the greatest in the network."""


class Guess(NamedTuple):
    """Values of the unknowns, or changes in them."""

    flow: jax.Array
    """By edge."""
    head: jax.Array
    """By hub. Those of the sources are given, and no step changes them."""
    outflow: jax.Array
    """By outlet."""


class ByLaw(NamedTuple):
    """A (rows, candidates) value for each law that ties a flow to heads."""

    edge: jax.Array
    outlet: jax.Array
    holding: jax.Array
    """Of each reducing or sustaining valve: its flow is whatever holds its head."""
    seeping: jax.Array
    """Of the traces that EPANET lets in at a low head: beyond each sustaining valve, and then at each dry outlet.

    The first are what a zone draws, at a head far below the ground, while its valve denies it the water.
    """


class Tangents(NamedTuple):
    """Each law's flow changes by its `conductance` times (its `residual` + the change in the head that drives it)."""

    residual: ByLaw
    conductance: ByLaw
    tolerance: ByLaw
    """Of the residual."""


class Equations:
    """The index tables of a network.

    Args:
        network: The layout, curves and demand model.
        datum: The head from which heads are counted.
        roles: What the scenarios may do to it.
    """

    def __init__(self, network: Network, datum: float, roles: Roles) -> None:
        self.network = network
        self.datum = datum
        self.omitted = roles.omitted(network)
        self.devices = devices = Devices(network, roles.device_pipes(network) & ~self.omitted)
        self.rules = StatusRules(network, devices, datum)
        self.outlets = Outlets(network, roles.may_draw, datum)
        as_hubs = np.zeros(len(network.nodes.ids), bool)
        as_hubs[[*roles.watched_nodes, *self.outlets.nodes]] = True
        as_hubs[[control.node for control in network.pressure_controls]] = True
        self.skeleton = skeleton = Skeleton(network, devices.links, as_hubs, self.omitted)
        self.outlet_hubs = skeleton.hub_of[self.outlets.nodes]

        self._sustainers = devices.rows(Kind.SUSTAINING)
        self._holders = holders = slice(devices.rows(Kind.REDUCING).start, self._sustainers.stop)
        sustains = devices.are(Kind.SUSTAINING)[holders, 0]
        self._holding_sign = np.where(sustains, 1, -1)  # of the change in flow, as the head that is held rises
        ends = np.stack([skeleton.start, skeleton.end])
        self._held_hubs, other_hubs = np.where(sustains, ends[:, holders], ends[::-1, holders])
        self._starved_hubs = skeleton.end[self._sustainers]
        self._seeping_hubs = np.concatenate([self._starved_hubs, self.outlet_hubs])
        grounded = np.concatenate([self.outlet_hubs, self._seeping_hubs])
        one_way = [
            np.concatenate([self._held_hubs, grounded]),
            np.concatenate([other_hubs, np.full(grounded.size, skeleton.junctions)]),
        ]
        self.matrix = Conductances(skeleton.hubs.size, skeleton.junctions, ends, np.stack(one_way))

    def tolerance(self, *heads: jax.Array) -> jax.Array:
        """For a law among these heads."""
        dtype = heads[0].dtype
        metre = jnp.ones((), dtype)
        return _TOLERANCE[dtype.name] * sum((jnp.abs(head) for head in heads), start=metre)

    def with_sources(self, forcing: Forcing, guess: Guess) -> Guess:
        """A guess with the sources' heads put right."""
        junctions = guess.head[: self.skeleton.junctions]
        sources = jnp.broadcast_to(forcing.source_head, (len(forcing.source_head), guess.head.shape[1]))
        return guess._replace(head=jnp.concatenate([junctions, sources]))

    def edge_losses(self, forcing: Forcing, switches: Switches, guess: Guess) -> tuple[jax.Array, jax.Array]:
        """The head lost along each edge, and its derivative by flow."""
        skeleton = self.skeleton
        by_member = head_loss(self.network.law, forcing.pipes, skeleton.to_members(guess.flow) + forcing.offset)
        own = self.devices.edges
        as_pipes = (by_member[0][own], by_member[1][own])
        loss, gradient = self.devices.losses(switches, forcing.diameter, guess.flow[own], as_pipes)
        if self._held_hubs.size:
            # A valve that holds a head loses whatever lies across it. A reducing one keeps a trace of conductance,
            # or a zone above it that has no other link would float.
            holding = switches.active & self.devices.are(Kind.REDUCING, Kind.SUSTAINING)
            across = take(guess.head, skeleton.start[own]) - take(guess.head, skeleton.end[own])
            trace = np.where(self.devices.are(Kind.REDUCING)[:, 0], SHUT_RESISTANCE, _NO_CONDUCTANCE)
            loss = jnp.where(holding, across, loss)
            gradient = jnp.where(holding, column(trace, gradient), gradient)
        edge_loss, edge_gradient = map(skeleton.over_members, by_member)
        return with_first(edge_loss, loss), with_first(edge_gradient, gradient)

    def tangents(
        self, forcing: Forcing, switches: Switches, guess: Guess, loss: jax.Array, gradient: jax.Array
    ) -> Tangents:
        """From the `edge_losses` at a guess.

        No gradient is taken to be so flat that a typical flow would not move its law by the tolerance. That keeps
        rounding out of the flows, and does not change where the steps lead.
        """
        heads = guess.head
        rounding = _ROUNDINGS * jnp.finfo(heads.dtype).eps
        per_typical_flow = 1 / forcing.typical_flow
        upstream = take(heads, self.skeleton.start)
        downstream = take(heads, self.skeleton.end)
        tolerance = self.tolerance(upstream, downstream)

        holding = switches.active[self._holders]
        target = self.rules.held_head(switches)
        held = take(heads, self._held_hubs)
        off_target = (held - target[self._holders]) * column(self._holding_sign, heads)
        holding_tolerance = self.tolerance(held, target[self._holders])
        starved_by = target[self._sustainers] - take(heads, self._starved_hubs)

        outlet_head = take(heads, self.outlet_hubs)
        draw = self.outlets.draw(guess.outflow, outlet_head, forcing.nominal)
        outlet_tolerance = self.tolerance(outlet_head, outlet_head - draw.residual)
        seeping = jnp.concatenate([starved_by, -draw.pressure])
        sustaining = switches.active[self._sustainers].astype(heads.dtype)
        return Tangents(
            residual=ByLaw(upstream - downstream - loss, draw.residual, jnp.where(holding, off_target, 0), seeping),
            conductance=ByLaw(
                edge=1 / greater(gradient, tolerance * per_typical_flow),
                outlet=jnp.where(draw.stuck, 0, 1 / greater(draw.gradient, outlet_tolerance * per_typical_flow)),
                holding=jnp.where(holding, forcing.typical_flow / holding_tolerance, 0),
                seeping=jnp.concatenate([sustaining / SHUT_RESISTANCE, draw.seeping]),
            ),
            tolerance=ByLaw(
                edge=tolerance + rounding * jnp.abs(gradient * guess.flow),
                outlet=outlet_tolerance + rounding * jnp.abs(draw.gradient * guess.outflow),
                holding=holding_tolerance,
                seeping=jnp.full_like(seeping, jnp.inf),
            ),
        )

    def factor(self, conductance: ByLaw) -> jax.Array:
        one_way = jnp.concatenate([conductance.holding, conductance.outlet, conductance.seeping])
        return self.matrix.factor(conductance.edge, one_way)

    def step(self, conductance: ByLaw, residual: ByLaw, demand: jax.Array, present: Guess | None = None) -> Guess:
        """The changes that meet the tangents and balance each hub, with the `present` flows if any.

        It is linear in `residual`, `demand` and `present`, and so also gives derivatives.
        """
        skeleton = self.skeleton
        at_same_heads = ByLaw._make(c * r for c, r in zip(conductance, residual, strict=True))
        flow = at_same_heads.edge if present is None else at_same_heads.edge + present.flow
        outflow = at_same_heads.outlet if present is None else at_same_heads.outlet + present.outflow
        surplus = jnp.broadcast_to(-demand, (skeleton.hubs.size, flow.shape[1]))
        if len(flow):
            surplus = added(surplus, skeleton.end, flow).at[skeleton.start].subtract(flow, mode="promise_in_bounds")
        hubs = [skeleton.end[self._holders], skeleton.start[self._holders], self.outlet_hubs, self._seeping_hubs]
        inflows = [at_same_heads.holding, -at_same_heads.holding, -outflow, at_same_heads.seeping]
        surplus = added(surplus, np.concatenate(hubs), jnp.concatenate(inflows))
        rise = self.matrix.heads(self.factor(conductance), surplus)

        more_flow = conductance.edge * (residual.edge + (take(rise, skeleton.start) - take(rise, skeleton.end)))
        held_rise = take(rise, self._held_hubs) * column(self._holding_sign, rise)
        holders = np.arange(self._holders.start, self._holders.stop)
        more_flow = added(more_flow, holders, conductance.holding * (residual.holding + held_rise))
        return Guess(more_flow, rise, conductance.outlet * (residual.outlet + take(rise, self.outlet_hubs)))

    def response(self, conductance: ByLaw, residual: ByLaw, demand: jax.Array) -> Guess:
        """The changes that follow from changes in the residuals and the demands.

        Rounding in the heads puts the flows out where a conductance is great, so a second step balances them again.
        """
        first = self.step(conductance, residual, demand)
        still_seeping = residual.seeping - take(first.head, self._seeping_hubs)
        left = jax.tree.map(jnp.zeros_like, conductance)._replace(seeping=still_seeping)
        second = self.step(conductance, left, demand, present=first)
        return Guess._make(a + b for a, b in zip(first, second, strict=True))
