"""How a solved network answers a small change, by the implicit function theorem."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, take
from gpuhydro.hydraulics.loops.forest import Forest
from gpuhydro.hydraulics.loops.newton import LoopSystem, work_array
from gpuhydro.hydraulics.solution import Adjoint
from gpuhydro.model.network import Ints


class Linearised(NamedTuple):
    """A network around its solution. Arrays are (pipes, candidates)."""

    system: LoopSystem | None
    looped: Ints
    forest: Forest
    gradient: jax.Array
    """Of each pipe's loss by its flow."""

    def respond(self, extra: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The changes in flow and in head lost at each node, where each pipe loses `extra` more at the same flow."""
        flow = jnp.zeros_like(extra)
        if (system := self.system) is not None:
            sign = column(system.chain_sign, extra)
            chain_gradient = system.over_chains(take(self.gradient, self.looped))
            imbalance = system.around_loops(system.over_chains(sign * take(extra, self.looped)))
            loop_flow = jax.lax.custom_linear_solve(
                lambda flows: system.around_loops(chain_gradient * system.to_chains(flows)),
                -imbalance,
                lambda _, heads: system.elimination.solve(work_array(system, chain_gradient, heads)),
                symmetric=True,
            )
            in_pipes = sign * take(system.to_chains(loop_flow), system.chain)
            flow = flow.at[self.looped].set(in_pipes, unique_indices=True)
        return flow, self.forest.path_losses(extra + self.gradient * flow, differentiated=True)

    def adjoint(self, by_flow: jax.Array, by_head_loss: jax.Array) -> Adjoint:
        """For a quantity with these derivatives by the links' flows and the nodes' head losses."""
        by_loss = jnp.asarray(self.forest.flows(by_head_loss))
        if (system := self.system) is None:
            return Adjoint(by_loss, jnp.zeros_like(by_loss))
        sign = column(system.chain_sign, by_loss)
        along_chains = system.over_chains.in_layers(sign * take(by_flow + self.gradient * by_loss, self.looped))
        chain_gradient = system.over_chains.in_layers(take(self.gradient, self.looped))
        work = work_array(system, chain_gradient, system.around_loops.in_layers(along_chains))
        around_loops, inverse = system.elimination.solve_and_invert(work)

        # An entry off the diagonal stands for two.
        copies = np.where(np.arange(len(inverse)) < system.elimination.size, 1.0, 2.0)
        sensitivity = system.assemble.transposed(len(chain_gradient)).in_layers(inverse * column(copies, inverse))
        chain = np.zeros(len(by_loss), np.int32)
        chain[self.looped] = system.chain
        direction = np.zeros(len(by_loss))
        direction[self.looped] = system.chain_sign
        taken_up = take(system.to_chains.in_layers(around_loops), chain) * column(direction, by_loss)
        return Adjoint(by_loss - taken_up, take(sensitivity, chain) * column(np.abs(direction), by_loss))
