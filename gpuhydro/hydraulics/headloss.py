"""Head loss in a pipe, with the formulas and constants of EPANET 2.3 converted from feet to SI."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.power import power
from gpuhydro.core.rows import by_load, column, greater
from gpuhydro.model.network import Law, Network
from gpuhydro.model.units import FOOT

SHUT_RESISTANCE = 1e8 / FOOT**2
"""EPANET treats a closed pipe as this linear resistance, in m per m3/s."""

# Friction is coefficient x length x roughness^a x diameter^b x flow^n: (coefficient, a, b, n).
_FRICTION = {
    Law.HAZEN_WILLIAMS: (4.727 * FOOT ** (4.871 - 3 * 1.852), -1.852, -4.871, 1.852),
    Law.CHEZY_MANNING: ((4 / (1.49 * math.pi)) ** 2 * 4**1.333 * FOOT ** (5.333 - 6), 2.0, -5.333, 2.0),
    Law.DARCY_WEISBACH: (8 / (32.2 * FOOT * math.pi**2), 0.0, -5.0, 2.0),  # times the friction factor
}
_MINOR = 0.02517 / FOOT
# Below this flow (m3/s) loss is linear, so that a still pipe keeps a gradient.
_STILL = 1e-10


class Resistance(NamedTuple):
    """What a design fixes about each pipe's loss. Arrays are (pipes, candidates), or None where unused."""

    friction: jax.Array
    minor: jax.Array | None
    reynolds: jax.Array | None
    """The Reynolds number of a unit flow."""
    relative_roughness: jax.Array | None
    """Roughness over 3.7 diameters."""


def resistance(loads: Sequence[Network], diameter: jax.Array, roughness: jax.Array) -> Resistance:
    """Every pipe's coefficients, from (pipes, candidates) diameters and a roughness that broadcasts to them.

    The candidates are one run for each load, since a control may have changed a throttle valve's loss.
    """
    network = loads[0]
    coefficient, a, b, _ = _FRICTION[network.law]
    whole = math.floor(b)
    friction = column(coefficient * network.links.length, diameter) * diameter**whole
    if b != whole:
        friction = power(diameter, b - whole, friction)
    minor_loss = np.array([load.links.minor_loss for load in loads]).T
    minor = by_load(_MINOR * minor_loss, diameter) / diameter**4 if minor_loss.any() else None
    if network.law is Law.DARCY_WEISBACH:
        reynolds = 4 / (math.pi * network.viscosity) / diameter
        return Resistance(friction, minor, reynolds, roughness / (3.7 * diameter))
    return Resistance(friction * power(roughness, a), minor, None, None)


def linear_resistance(law: Law, pipes: Resistance) -> jax.Array:
    """Loss over flow where a pipe loses about a metre. Parallel pipes share flow correctly under it."""
    if law is Law.HAZEN_WILLIAMS and pipes.minor is None:
        return power(pipes.friction, 1 / _FRICTION[law][3])
    friction = 0.02 * pipes.friction if law is Law.DARCY_WEISBACH else pipes.friction
    return jnp.sqrt(friction if pipes.minor is None else friction + pipes.minor)


def head_loss(law: Law, pipes: Resistance, flow: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Head lost along each pipe (m), and its derivative by flow."""
    size = greater(_STILL, jnp.abs(flow))
    exponent = _FRICTION[law][3]
    if law is Law.DARCY_WEISBACH:
        factor, slope = _friction_factor(pipes, size)
        secant, gradient = pipes.friction * size * factor, pipes.friction * size * (2 * factor + slope)
    else:
        steepness = exponent * pipes.friction
        gradient = steepness * size if exponent == 2 else power(size, exponent - 1, steepness)
        secant = gradient * (1 / exponent)
    if pipes.minor is not None:
        secant, gradient = secant + pipes.minor * size, gradient + 2 * pipes.minor * size
    return secant * flow, gradient


def _friction_factor(pipes: Resistance, flow: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Darcy's f, and Re df/dRe: Hagen-Poiseuille to Re 2,000, Swamee-Jain from 4,000, and a cubic between."""
    assert pipes.reynolds is not None and pipes.relative_roughness is not None
    reynolds = pipes.reynolds * flow
    smooth = 5.74 / power(jnp.maximum(reynolds, 4000.0), 0.9)
    argument = pipes.relative_roughness + smooth
    logarithm = jnp.log(argument)
    turbulent = (math.log(10) / 2 / logarithm) ** 2
    turbulent_slope = 1.8 * turbulent * smooth / (argument * logarithm)

    # Dunlop's cubic is the Hermite one that meets both laws in value and slope; t runs from 0 to 1 across it.
    t = jnp.minimum(reynolds / 2000 - 1, 1.0)
    start, start_slope, end_slope = 0.032, -0.032, turbulent_slope / 2
    square = 3 * (turbulent - start) - 2 * start_slope - end_slope
    cube = 2 * (start - turbulent) + start_slope + end_slope
    between = start + t * (start_slope + t * (square + t * cube))
    between_slope = (t + 1) * (start_slope + t * (2 * square + 3 * t * cube))

    # With t held at 1, the cubic is the turbulent law itself.
    laminar = reynolds <= 2000
    return jnp.where(laminar, 64 / reynolds, between), jnp.where(laminar, -64 / reynolds, between_slope)
