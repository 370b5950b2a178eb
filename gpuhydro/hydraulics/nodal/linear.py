"""How a solved network answers an extra loss in its pipes."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from gpuhydro.core.rows import take
from gpuhydro.hydraulics.nodal.equations import ByLaw, Equations, Forcing
from gpuhydro.hydraulics.nodal.newton import Balanced
from gpuhydro.hydraulics.solution import Adjoint, with_shut
from gpuhydro.model.network import Kind


class Linearised(NamedTuple):
    """A network around its solution. Arrays are (links, candidates)."""

    equations: Equations
    conductance: ByLaw
    gradient: jax.Array
    """Of each pipe's loss by its flow."""

    @classmethod
    def around(cls, equations: Equations, forcing: Forcing, found: Balanced, gradient: jax.Array) -> Self:
        """`gradient` is that of every link as an open pipe."""
        guess, switches, converged, _ = found
        losses = equations.edge_losses(forcing, switches, guess)
        conductance = equations.tangents(forcing, switches, guess, *losses).conductance
        devices = equations.devices
        if devices.has(Kind.PIPE):
            shut_pipes = switches.shut & devices.are(Kind.PIPE)
            gradient = with_shut(gradient, devices.by_link(shut_pipes))
            softened = jnp.where(shut_pipes, 1 / take(gradient, devices.links), conductance.edge[devices.edges])
            conductance = conductance._replace(edge=conductance.edge.at[devices.edges].set(softened))
        return cls(equations, jax.tree.map(lambda values: jnp.where(converged, values, 1), conductance), gradient)

    def respond(self, extra: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The changes in flow and in head lost at each node, where each pipe loses `extra` more at the same flow."""
        skeleton = self.equations.skeleton
        residual = jax.tree.map(jnp.zeros_like, self.conductance)._replace(edge=-skeleton.along_edges(extra))
        change = self.equations.step(self.conductance, residual, demand=jnp.zeros((skeleton.hubs.size, 1), extra.dtype))
        flow = skeleton.link_flows(change.flow, carried=None)
        return flow, -skeleton.node_heads(change.head, skeleton.to_feeds(extra + self.gradient * flow))

    def adjoint(self, by_flow: jax.Array, by_head_loss: jax.Array) -> Adjoint:
        """For a quantity with these derivatives by the links' flows and the nodes' head losses."""
        (by_extra_loss,) = jax.linear_transpose(self.respond, self.gradient)((by_flow, by_head_loss))
        return Adjoint(by_extra_loss, self.flow_sensitivity())

    def flow_sensitivity(self) -> jax.Array:
        """See `Adjoint`.

        It is the conductance of the pipe's edge, less the part that the heads at its ends take back, which is the
        derivative of the matrix's log-determinant by the edge's resistance.
        """
        equations = self.equations
        own = self.conductance.edge

        def log_determinant(edge: jax.Array) -> jax.Array:
            return jnp.log(equations.matrix.pivots(equations.factor(self.conductance._replace(edge=edge)))).sum()

        taken_back = own * jax.grad(log_determinant)(own)
        return equations.skeleton.to_links(own * jnp.maximum(1 - taken_back, 0))
