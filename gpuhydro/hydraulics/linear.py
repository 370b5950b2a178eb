"""How a solved network answers a small change, by the implicit function theorem."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from gpuhydro.core.rows import column, take
from gpuhydro.hydraulics.headloss import SHUT_RESISTANCE
from gpuhydro.hydraulics.newton import LoopSystem, loop_matrix
from gpuhydro.model.network import Ints

# How many times stiffer than the stiffest open pipe a shut one may be, before rounding swamps the rest.
_STIFFNESS = {"float32": 1e2, "float64": 1e8}
_LEAST_STIFFNESS = 1e-6  # m per m3/s, for a network in which nothing flows


class Linearised(NamedTuple):
    """A network around its solution. Arrays are (pipes, candidates)."""

    system: LoopSystem | None
    looped: Ints
    path_losses: Callable[[jax.Array], jax.Array]
    """From the head lost in each link, that lost on the way to each node."""
    gradient: jax.Array
    """Of each pipe's loss by its flow."""

    def respond(self, extra: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The changes in flow and in head lost at each node, where each pipe loses `extra` more at the same flow."""
        flow = jnp.zeros_like(extra)
        if (system := self.system) is not None:
            sign = column(system.chain_sign, extra)
            gradient = take(self.gradient, self.looped)
            chain_gradient = system.over_chains(gradient)
            matrix = loop_matrix(system, gradient)
            imbalance = system.around_loops(system.over_chains(sign * take(extra, self.looped)))
            loop_flow = jax.lax.custom_linear_solve(
                lambda flows: system.around_loops(chain_gradient * system.to_chains(flows)),
                -imbalance,
                lambda _, heads: system.elimination.solve(jnp.concatenate([matrix, heads])),
                symmetric=True,
            )
            in_pipes = sign * take(system.to_chains(loop_flow), system.chain)
            flow = flow.at[self.looped].set(in_pipes, unique_indices=True)
        return flow, self.path_losses(extra + self.gradient * flow)

    def flow_sensitivity(self) -> jax.Array:
        """The flow that each pipe gives up for a metre more loss in itself. It is zero for a pipe in no loop.

        That is a diagonal of the inverse matrix, which is the derivative of the matrix's log-determinant.
        """
        if (system := self.system) is None:
            return jnp.zeros_like(self.gradient)

        def log_determinant(gradient: jax.Array) -> jax.Array:
            return jnp.log(system.elimination.pivots(loop_matrix(system, take(gradient, self.looped)))).sum()

        return jax.grad(log_determinant)(self.gradient)


def with_shut(gradient: jax.Array, shut: jax.Array | None) -> jax.Array:
    """Gradients in which each shut pipe is as stiff as the precision allows."""
    if shut is None:
        return gradient
    stiff = _STIFFNESS[gradient.dtype.name] * jnp.where(shut, 0, gradient).max(0)
    return jnp.where(shut, jnp.clip(stiff, _LEAST_STIFFNESS, SHUT_RESISTANCE), gradient)
