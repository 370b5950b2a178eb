"""What a simulation returns."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column
from gpuhydro.core.scores import Status
from gpuhydro.hydraulics.solution import Solution
from gpuhydro.model.network import Kind, Network


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class State:
    """Heads and flows at one instant, in SI units: a pytree of arrays, with the leading axes of the inputs.

    Nodes and links are in the order of the network's `node_ids` and `link_ids`. Where `status` is `Status.CUT_OFF`,
    the pressure is zero at the nodes that no source reaches. Where it is another failure, all pressures and flows are.

    Example:
        state = gpuhydro.simulate(network, demand_multiplier=[[0.6], [1.0], [1.4]])
        lowest = state.pressure_m[:, ~network.is_source].min(axis=1)  # (3,)
        holds = (state.status == gpuhydro.Status.SOLVED) & (lowest >= 30)
    """

    head_m: jax.Array
    """(..., nodes) hydraulic head: the elevation plus the pressure."""
    pressure_m: jax.Array
    """(..., nodes) head above the elevation. For a tank, its level."""
    flow_m3_s: jax.Array
    """(..., links) positive from a link's first node to its second."""
    velocity_m_s: jax.Array
    """(..., links) the water's mean speed. It is never negative, and zero in a pump."""
    status: jax.Array
    """(...) the `Status` of each scenario. Check it before you count the scenario's values."""


class Readings(NamedTuple):
    """The least from which a `State` follows, with the candidates last. A large batch is quicker to write out so."""

    pressure: jax.Array
    flow: jax.Array
    status: jax.Array


def velocity(flow: jax.Array, diameter: jax.Array) -> jax.Array:
    """The speed of the water. A pipe of no diameter carries none."""
    return jnp.abs(flow) / (np.pi / 4 * jnp.where(diameter > 0, diameter, 1) ** 2)


def readings(network: Network, datum: float, solution: Solution) -> Readings:
    """A solution in the user's terms, without the rows of emitters."""
    solved = solution.status == Status.SOLVED
    has_head = solved
    if solution.dry is not None:
        cut_off = solution.status == Status.CUT_OFF
        has_head = solved | (cut_off & ~solution.dry)
        solved |= cut_off
    lost = solution.head_loss[: len(network.nodes.ids)]
    pressure = column(datum - network.nodes.elevation, lost) - lost
    flow = solution.flow[: len(network.links.ids)] * (1 / network.flow_bias)
    return Readings(jnp.where(has_head, pressure, 0), jnp.where(solved, flow, 0), solution.status)


def speeds(network: Network, flow: jax.Array, diameter: jax.Array) -> jax.Array:
    """Velocities as a `State` has them, from (..., links) flows of `Readings`."""
    return jnp.where(network.links.kind == Kind.PUMP, 0, velocity(flow * network.flow_bias, diameter))


def state_of(network: Network, found: Readings, diameter: jax.Array) -> State:
    """From readings and diameters whose last axis is the nodes or the links."""
    elevation = network.nodes.elevation.astype(found.pressure.dtype)
    speed = speeds(network, found.flow, diameter)
    return State(found.pressure + elevation, found.pressure, found.flow, speed, found.status)
