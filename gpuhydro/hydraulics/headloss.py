"""Head loss in a pipe, with the formulas and constants of EPANET 2.3 converted from feet to SI."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from gpuhydro.core.power import power, rough_power
from gpuhydro.core.rows import column, greater
from gpuhydro.hydraulics.conditions import Rows, by_candidate
from gpuhydro.model.network import Law, Network
from gpuhydro.model.units import FOOT

SHUT_RESISTANCE = 1e8 / FOOT**2
"""EPANET treats a closed pipe as this linear resistance, in m per m3/s."""
# EPANET's default tolerances for a change of status, in m and m3/s.
HEAD_TOLERANCE = 5e-4 * FOOT
FLOW_TOLERANCE = 1e-4 * FOOT**3


class _Friction(NamedTuple):
    """Friction loss is coefficient x length x roughness^a x diameter^b x flow^n."""

    coefficient: float
    roughness_exponent: float
    diameter_exponent: float
    flow_exponent: float


_FRICTION = {
    Law.HAZEN_WILLIAMS: _Friction(4.727 * FOOT ** (4.871 - 3 * 1.852), -1.852, -4.871, 1.852),
    Law.CHEZY_MANNING: _Friction((4 / (1.49 * math.pi)) ** 2 * 4**1.333 * FOOT ** (5.333 - 6), 2.0, -5.333, 2.0),
    Law.DARCY_WEISBACH: _Friction(8 / (32.2 * FOOT * math.pi**2), 0.0, -5.0, 2.0),  # times the friction factor
}
MINOR = 0.02517 / FOOT
"""Minor loss is this x its coefficient x flow^2 / diameter^4."""
_STILL = 1e-10  # m3/s. Below this flow loss is linear, so that a still pipe keeps a gradient
_TYPICAL_FRICTION_FACTOR = 0.02
_LAMINAR_BELOW = 2000.0  # Reynolds numbers
_TURBULENT_ABOVE = 4000.0
_SPLITTING_STEPS = {"float32": 1, "float64": 3}  # of Newton's method, on the flow that a duplicate takes


class Darcy(NamedTuple):
    """What Darcy's friction factor depends on, besides the flow."""

    reynolds: jax.Array
    """The Reynolds number of a unit flow."""
    relative_roughness: jax.Array
    """Roughness over 3.7 diameters."""


class Resistance(NamedTuple):
    """What a design fixes about each pipe's loss. Arrays are (pipes, candidates), or None where unused."""

    friction: jax.Array
    minor: jax.Array | None
    darcy: Darcy | None
    share: jax.Array | None = None
    """Of the flow, that takes the pipe's duplicate. It is zero where there is none."""
    duplicate: "Resistance | None" = None
    """Where the share depends on the flow, and so is only a first guess. Otherwise `friction` is that of the pair."""

    def scaled(self, factor: jax.Array) -> "Resistance":
        """With this multiple of the loss at any flow."""
        return self._replace(
            friction=self.friction * factor,
            minor=None if self.minor is None else self.minor * factor,
            duplicate=None if self.duplicate is None else self.duplicate.scaled(factor),
        )


class Sizes(NamedTuple):
    """(links, candidates) diameters in m, of which zero leaves a pipe out, and a roughness that broadcasts to them."""

    diameter: jax.Array
    roughness: jax.Array
    duplicate: "Sizes | None" = None
    """A second pipe beside each, with the same length, minor loss and status. The two are solved as one link."""

    def present(self) -> "Sizes":
        """With some size for each pipe that is left out. It is shut, so which is of no account."""
        return self._replace(diameter=jnp.where(self.diameter == 0, 1, self.diameter))


def resistance(network: Network, sizes: Sizes, minor_loss: Rows | None) -> Resistance:
    """Every link's coefficients. Only a duplicate may have no diameter."""
    own = _of_one_pipe(network, sizes, minor_loss)
    if sizes.duplicate is None:
        return own
    second = sizes.duplicate.present()
    duplicate = _of_one_pipe(network, second, minor_loss)
    exponent = _FRICTION[network.law].flow_exponent

    def conductance(pipe: Resistance, diameter: jax.Array) -> jax.Array:
        if pipe.minor is None and pipe.darcy is None:
            return 1 / power(pipe.friction, 1 / exponent)
        flow = math.pi / 4 * diameter**2  # at 1 m/s
        return flow / power(head_loss(network.law, pipe, flow)[0], 1 / exponent)

    of_own = conductance(own, sizes.diameter)
    of_duplicate = jnp.where(sizes.duplicate.diameter > 0, conductance(duplicate, second.diameter), 0)
    share = of_duplicate / (of_own + of_duplicate)
    if own.minor is not None or own.darcy is not None:
        return own._replace(share=share, duplicate=duplicate)
    own_share = of_own / (of_own + of_duplicate)
    return own._replace(friction=power(own_share, exponent - 1, own.friction * own_share), share=share)


def _of_one_pipe(network: Network, sizes: Sizes, minor_loss: Rows | None) -> Resistance:
    diameter, roughness, _ = sizes
    law = _FRICTION[network.law]
    whole_exponent = math.floor(law.diameter_exponent)
    friction = column(law.coefficient * network.links.length, diameter) * diameter**whole_exponent
    if law.diameter_exponent != whole_exponent:
        friction = power(diameter, law.diameter_exponent - whole_exponent, friction)
    minor = None if minor_loss is None else jnp.divide(by_candidate(MINOR * minor_loss, diameter), diameter**4)
    if network.law is Law.DARCY_WEISBACH:
        reynolds = 4 / (math.pi * network.viscosity) / diameter
        return Resistance(friction, minor, Darcy(reynolds, roughness / (3.7 * diameter)))
    return Resistance(friction * power(roughness, law.roughness_exponent), minor, None)


def linear_resistance(law: Law, pipes: Resistance) -> jax.Array:
    """Loss over flow where a pipe loses about a metre. Parallel pipes share flow about correctly under it."""
    if pipes.duplicate is not None:
        own_conductance = 1 / linear_resistance(law, _alone(pipes))
        other_conductance = _is_laid(pipes) / linear_resistance(law, pipes.duplicate)
        return 1 / (own_conductance + other_conductance)
    if law is Law.HAZEN_WILLIAMS and pipes.minor is None:
        return rough_power(pipes.friction, 1 / _FRICTION[law].flow_exponent)
    friction = _TYPICAL_FRICTION_FACTOR * pipes.friction if law is Law.DARCY_WEISBACH else pipes.friction
    return jnp.sqrt(friction if pipes.minor is None else friction + pipes.minor)


def head_loss(law: Law, pipes: Resistance, flow: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Head lost along each pipe (m), and its derivative by flow."""
    if pipes.duplicate is not None:
        loss, gradient, _ = _in_pair(law, pipes, pipes.duplicate, flow)
        return loss, gradient
    size = greater(_STILL, jnp.abs(flow))
    exponent = _FRICTION[law].flow_exponent
    if pipes.darcy is not None:
        factor, slope = _friction_factor(pipes.darcy, size)
        secant = pipes.friction * size * factor
        gradient = pipes.friction * size * (2 * factor + slope)
    else:
        steepness = exponent * pipes.friction
        gradient = steepness * size if exponent == 2 else power(size, exponent - 1, steepness)
        secant = gradient * (1 / exponent)
    if pipes.minor is not None:
        secant = secant + pipes.minor * size
        gradient = gradient + 2 * pipes.minor * size
    return secant * flow, gradient


def where_shut(shut: Rows, flow: jax.Array, loss: jax.Array, gradient: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Losses and their derivatives by flow, with those of EPANET's closed pipe in the `shut` links."""
    return jnp.where(shut, SHUT_RESISTANCE * flow, loss), jnp.where(shut, SHUT_RESISTANCE, gradient)


def loss_over_square(law: Law, flow: jax.Array) -> Callable[[Resistance], jax.Array]:
    """For trying many pipes at the same positive flows: the head that each would lose, over the flow squared."""
    inverse_square = 1 / flow**2
    exponent = _FRICTION[law].flow_exponent
    of_flow = 1.0 if exponent == 2 else power(flow, exponent - 1) / flow

    def of(pipes: Resistance) -> jax.Array:
        if pipes.duplicate is not None or pipes.darcy is not None:
            return head_loss(law, pipes, flow)[0] * inverse_square
        friction = pipes.friction * of_flow
        return friction if pipes.minor is None else friction + pipes.minor

    return of


def duplicate_share(law: Law, pipes: Resistance, flow: jax.Array) -> jax.Array | None:
    """The share of each link's flow that takes its duplicate."""
    return pipes.share if pipes.duplicate is None else _in_pair(law, pipes, pipes.duplicate, flow)[2]


def _alone(pipes: Resistance) -> Resistance:
    return pipes._replace(share=None, duplicate=None)


def _is_laid(pipes: Resistance) -> jax.Array:
    assert pipes.share is not None
    return pipes.share > 0


def _in_pair(law: Law, pipes: Resistance, duplicate: Resistance, flow: jax.Array) -> tuple[jax.Array, ...]:
    """The loss, its derivative and the duplicate's share, once the flow is split so that both pipes lose the same."""
    size = greater(_STILL, jnp.abs(flow))
    share = pipes.share
    assert share is not None
    for _ in range(1 + _SPLITTING_STEPS[flow.dtype.name]):
        own_loss, own_gradient = head_loss(law, _alone(pipes), (1 - share) * size)
        other_loss, other_gradient = head_loss(law, duplicate, share * size)
        weight = jnp.where(_is_laid(pipes), 1 / (own_gradient + other_gradient), 0)
        moved = weight * (own_loss - other_loss)
        share += moved / size
    loss = own_loss - own_gradient * moved
    gradient = own_gradient * jnp.where(_is_laid(pipes), weight * other_gradient, 1)
    return loss * (flow / size), gradient, share


def _friction_factor(pipes: Darcy, flow: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Darcy's f, and Re df/dRe: by Hagen-Poiseuille in laminar flow, Swamee-Jain in turbulent, and a cubic between."""
    reynolds = pipes.reynolds * flow
    smooth = 5.74 / power(jnp.maximum(reynolds, _TURBULENT_ABOVE), 0.9)
    argument = pipes.relative_roughness + smooth
    logarithm = jnp.log(argument)
    turbulent = (math.log(10) / 2 / logarithm) ** 2
    turbulent_slope = 1.8 * turbulent * smooth / (argument * logarithm)

    # Dunlop's cubic is the Hermite one that meets both laws in value and slope; t runs from 0 to 1 across it.
    t = jnp.minimum(reynolds / _LAMINAR_BELOW - 1, 1.0)
    start = 64 / _LAMINAR_BELOW
    start_slope = -start
    end_slope = turbulent_slope / 2
    square = 3 * (turbulent - start) - 2 * start_slope - end_slope
    cube = 2 * (start - turbulent) + start_slope + end_slope
    between = start + t * (start_slope + t * (square + t * cube))
    between_slope = (t + 1) * (start_slope + t * (2 * square + 3 * t * cube))

    # With t held at 1, the cubic is the turbulent law itself.
    laminar = reynolds <= _LAMINAR_BELOW
    return jnp.where(laminar, 64 / reynolds, between), jnp.where(laminar, -64 / reynolds, between_slope)
