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
from gpuhydro.hydraulics.nodal.schedule import added
from gpuhydro.hydraulics.nodal.skeleton import Skeleton
from gpuhydro.hydraulics.nodal.statuses import StatusRules
from gpuhydro.model.network import Bools, Kind, Network

# A law holds once it is met within this share of (a metre + how far the heads at its ends are from the datum).
_TOLERANCE = {"float32": 2e-6, "float64": 1e-12}
_ROUNDINGS = 2  # units in the last place, by which a flow may be out
_SHUT = 1 / SHUT_RESISTANCE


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
    full: jax.Array
    empty: jax.Array
    """By source."""
    typical_flow: jax.Array
    """(candidates,) about the greatest in the network."""


class Guess(NamedTuple):
    """Values of the unknowns, or changes in them."""

    flow: jax.Array
    """By edge."""
    head: jax.Array
    """By hub that is a junction."""
    outflow: jax.Array
    """By outlet."""


class ByLaw(NamedTuple):
    """A (rows, candidates) value for each law that ties a flow to heads."""

    edge: jax.Array
    outlet: jax.Array
    holding: jax.Array
    """Of each reducing or sustaining valve: its flow is whatever holds its head."""
    starving: jax.Array
    """Of each sustaining valve: as in EPANET, what it denies the zone beyond it is drawn as through a shut link."""


class Tangents(NamedTuple):
    """Each law's flow changes by its `conductance` times (its `residual` + the change in the head that drives it)."""

    residual: ByLaw
    conductance: ByLaw
    tolerance: ByLaw
    """Of the residual."""


def hub_heads(head: jax.Array, source_head: jax.Array) -> jax.Array:
    """(hubs, candidates) the junctions' heads, and then the sources'."""
    return jnp.concatenate([head, jnp.broadcast_to(source_head, (len(source_head), head.shape[1]))])


class Equations:
    """The index tables of a network.

    Args:
        network: The layout, curves and demand model.
        datum: The head from which heads are counted.
        as_devices: (links,) the pipes that can be shut, or whose flow is wanted in the course of a run.
        as_hubs: (nodes,) the junctions whose head is wanted in the course of a solve or a run.
        may_draw: (nodes,) the junctions that may have a demand.
    """

    def __init__(self, network: Network, datum: float, as_devices: Bools, as_hubs: Bools, may_draw: Bools) -> None:
        self.network = network
        self.datum = datum
        self.devices = devices = Devices(network, as_devices)
        self.rules = StatusRules(network, devices, datum)
        self.outlets = Outlets(network, may_draw, datum)
        has_outlet = np.isin(np.arange(as_hubs.size), self.outlets.nodes)
        self.skeleton = skeleton = Skeleton(network, devices.links, as_hubs | has_outlet)
        self.outlet_hubs = skeleton.hub_of[self.outlets.nodes]

        self._sustainers = devices.rows(Kind.SUSTAINING)
        self._holders = holders = slice(devices.rows(Kind.REDUCING).start, self._sustainers.stop)
        self._sustains = devices.are(Kind.SUSTAINING)[holders]
        ends = np.stack([skeleton.start, skeleton.end])
        self._held_hubs, other_hubs = np.where(self._sustains.T, ends[:, holders], ends[::-1, holders])
        self._starved_hubs = skeleton.end[self._sustainers]
        grounded = np.concatenate([self.outlet_hubs, self._starved_hubs])
        one_way = [
            np.concatenate([self._held_hubs, grounded]),
            np.concatenate([other_hubs, np.full(grounded.size, skeleton.junctions)]),
        ]
        self.matrix = Conductances(skeleton.junctions, ends, np.stack(one_way))

    def tolerance(self, *heads: jax.Array) -> jax.Array:
        """For a law among these heads."""
        return _TOLERANCE[heads[0].dtype.name] * sum(
            (jnp.abs(head) for head in heads), start=jnp.ones((), heads[0].dtype)
        )

    def edge_losses(self, forcing: Forcing, switches: Switches, flow: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The head lost along each edge, and its derivative by flow."""
        skeleton = self.skeleton
        by_member = head_loss(self.network.law, forcing.pipes, skeleton.to_members(flow) + forcing.offset)
        loss, gradient = map(skeleton.over_members, by_member)
        own = slice(self.devices.count)
        device_loss, device_gradient = self.devices.losses(
            switches, forcing.diameter, flow[own], as_pipes=(loss[own], gradient[own])
        )
        return loss.at[own].set(device_loss), gradient.at[own].set(device_gradient)

    def tangents(
        self, forcing: Forcing, switches: Switches, guess: Guess, loss: jax.Array, gradient: jax.Array
    ) -> Tangents:
        """From the `edge_losses` at a guess.

        No gradient is taken to be so flat that a typical flow would not move its law by the tolerance. That keeps
        rounding out of the flows, and does not change where the steps lead.
        """
        heads = hub_heads(guess.head, forcing.source_head)
        rounding = _ROUNDINGS * jnp.finfo(heads.dtype).eps
        upstream = take(heads, self.skeleton.start)
        downstream = take(heads, self.skeleton.end)
        tolerance = self.tolerance(upstream, downstream)
        per_typical_flow = 1 / forcing.typical_flow
        residual = upstream - downstream - loss
        conductance = 1 / greater(gradient, tolerance * per_typical_flow)

        holders = self._holders
        holding = (switches.active & ~switches.shut)[holders]
        held = self.rules.held_head(switches)[holders]
        off_target = jnp.where(self._sustains, upstream[holders] - held, held - downstream[holders])
        holding_tolerance = self.tolerance(held, take(heads, self._held_hubs))
        sustaining = switches.active[self._sustainers]
        starved_by = self.rules.held_head(switches)[self._sustainers] - downstream[self._sustainers]
        if holders.stop > holders.start:
            # A trace of conductance keeps a zone that has no other link, above a reducing valve, from floating.
            trace = column(np.where(self._sustains[:, 0], 0, _SHUT), heads)
            residual = residual.at[holders].set(jnp.where(holding, 0, residual[holders]))
            conductance = conductance.at[holders].set(jnp.where(holding, trace, conductance[holders]))

        outlet_head = take(heads, self.outlet_hubs)
        draw = self.outlets.draw(guess.outflow, outlet_head, forcing.nominal)
        outlet_tolerance = self.tolerance(outlet_head, outlet_head - draw.residual)
        return Tangents(
            residual=ByLaw(residual, draw.residual, jnp.where(holding, off_target, 0), starved_by),
            conductance=ByLaw(
                edge=conductance,
                outlet=jnp.where(draw.stuck, 0, 1 / greater(draw.gradient, outlet_tolerance * per_typical_flow)),
                holding=jnp.where(holding, forcing.typical_flow / holding_tolerance, 0),
                starving=jnp.where(sustaining, _SHUT, 0).astype(heads.dtype),
            ),
            tolerance=ByLaw(
                edge=tolerance + rounding * jnp.abs(gradient * guess.flow),
                outlet=outlet_tolerance + rounding * jnp.abs(draw.gradient * guess.outflow),
                holding=holding_tolerance,
                starving=jnp.full_like(starved_by, jnp.inf),
            ),
        )

    def factor(self, conductance: ByLaw) -> jax.Array:
        parts = [conductance.edge, conductance.holding, conductance.outlet, conductance.starving]
        return self.matrix.factor(jnp.concatenate(parts))

    def step(self, conductance: ByLaw, residual: ByLaw, demand: jax.Array, present: Guess | None = None) -> Guess:
        """The changes that meet the tangents and balance each hub, with the `present` flows if any.

        Without those it is linear in `residual` and `demand`, and so also gives derivatives.
        """
        skeleton = self.skeleton
        holders = self._holders
        at_same_heads = ByLaw._make(c * r for c, r in zip(conductance, residual, strict=True))
        flow = at_same_heads.edge.at[holders].add(at_same_heads.holding)
        outflow = at_same_heads.outlet
        if present is not None:
            flow += present.flow
            outflow += present.outflow
        surplus = jnp.broadcast_to(-demand[: skeleton.junctions], (skeleton.junctions, flow.shape[1]))
        for hubs, inflow in (
            (skeleton.end, flow),
            (skeleton.start, -flow),
            (self.outlet_hubs, -outflow),
            (self._starved_hubs, at_same_heads.starving),
        ):
            surplus = added(surplus, hubs, inflow) if hubs.size and skeleton.junctions else surplus
        rise = self.matrix.heads(self.factor(conductance), surplus)

        rises = jnp.pad(rise, ((0, skeleton.hubs.size - skeleton.junctions), (0, 0)))
        more_flow = conductance.edge * (residual.edge + (take(rises, skeleton.start) - take(rises, skeleton.end)))
        held_rise = take(rises, self._held_hubs) * column(np.where(self._sustains[:, 0], 1, -1), rise)
        more_flow = more_flow.at[holders].add(conductance.holding * (residual.holding + held_rise))
        return Guess(more_flow, rise, conductance.outlet * (residual.outlet + take(rises, self.outlet_hubs)))
