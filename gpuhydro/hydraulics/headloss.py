"""Head loss in a pipe, with the formulas and constants of EPANET 2.3 converted from feet to SI."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from gpuhydro.core.power import power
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


def resistance(network: Network, diameter: jax.Array, roughness: jax.Array, minor_loss: Rows | None) -> Resistance:
    """Every pipe's coefficients, from (pipes, candidates) diameters and a roughness that broadcasts to them."""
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
    """Loss over flow where a pipe loses about a metre. Parallel pipes share flow correctly under it."""
    if law is Law.HAZEN_WILLIAMS and pipes.minor is None:
        return power(pipes.friction, 1 / _FRICTION[law].flow_exponent)
    friction = _TYPICAL_FRICTION_FACTOR * pipes.friction if law is Law.DARCY_WEISBACH else pipes.friction
    return jnp.sqrt(friction if pipes.minor is None else friction + pipes.minor)


def head_loss(law: Law, pipes: Resistance, flow: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Head lost along each pipe (m), and its derivative by flow."""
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
