"""What either solver returns for an instant, and for the network linearised around it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from gpuhydro.core.scores import Status
from gpuhydro.hydraulics.headloss import SHUT_RESISTANCE

# How many times stiffer than the stiffest open pipe a shut one may be, before rounding swamps the rest.
_STIFFNESS = {"float32": 1e2, "float64": 1e8}
_LEAST_STIFFNESS = 1e-6  # m per m3/s, for a network in which nothing flows


class Solution(NamedTuple):
    """Values are meaningless where the status is not `SOLVED`, but for those that `dry` allows."""

    flow: jax.Array
    """(links, candidates) in m3/s as EPANET counts them: see `Network.flow_bias`. Zero in a shut link."""
    head_loss: jax.Array
    """(nodes, candidates) metres of head below the solver's `datum`. Unlike heads, these stay precise in float32."""
    status: jax.Array
    shut: jax.Array | None
    """(links, candidates), or None where no link can be."""
    dry: jax.Array | None = None
    """(nodes, candidates) those that no source reaches. Where the status is `CUT_OFF`, the others are solved."""


class Adjoint(NamedTuple):
    """(links, candidates) arrays."""

    by_extra_loss: jax.Array
    """A quantity's derivative by a loss that is added to each pipe at the same flow."""
    flow_sensitivity: jax.Array
    """The flow that each pipe gives up for a metre more loss in itself. It is zero for a pipe in no loop."""


def has_values(status: jax.Array) -> jax.Array:
    """Whether a solve for heads gave flows and heads, as it does even where a demand is cut off."""
    return status <= Status.CUT_OFF


def with_shut(gradient: jax.Array, shut: jax.Array | None) -> jax.Array:
    """Gradients in which each shut pipe is as stiff as the precision allows."""
    if shut is None:
        return gradient
    stiff = _STIFFNESS[gradient.dtype.name] * jnp.where(shut, 0, gradient).max(0)
    return jnp.where(shut, jnp.clip(stiff, _LEAST_STIFFNESS, SHUT_RESISTANCE), gradient)
