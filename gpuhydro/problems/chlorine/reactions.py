"""Decay over a whole passage through a pipe, and over one step in a tank, with EPANET's rate laws."""

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.model.network import Floats
from gpuhydro.model.quality import QualityModel, Reactions

_SUBSTEPS = 6  # of a passage through a pipe, where the rate law has no closed form
_TINY = 1e-20  # mg/L: keeps powers and quotients of no chlorine finite
_LEAST_HEADROOM = 1e-6  # mg/L below the limit of Michaelis-Menten decay, at which its rate is infinite
_LARGEST_EXPONENT = 60  # its exponential still fits in float32
_STAGNANT_REYNOLDS = 1  # EPANET's bounds between the regimes of mass transfer
_TURBULENT_REYNOLDS = 2300


def wall_rates(quality: QualityModel) -> Floats:
    """(intervals, links) first-order rates, limited by the transfer of chlorine to the wall."""
    rates = quality.reactions
    diameter = np.where(quality.holds_water, quality.diameter, 1)
    if not rates.diffusivity:
        return np.broadcast_to(4 / diameter * rates.wall, quality.flow.shape)
    reynolds = 4 * np.abs(quality.flow) / (np.pi * diameter * rates.viscosity)
    schmidt = rates.viscosity / rates.diffusivity
    graetz = diameter / np.where(quality.holds_water, quality.length, 1) * reynolds * schmidt
    # Sherwood numbers, as in EPANET's piperate.
    stagnant = 2
    laminar = 3.65 + 0.0668 * graetz / (1 + 0.04 * graetz**0.667)
    turbulent = 0.0149 * reynolds**0.88 * schmidt**0.333
    regimes = [reynolds < _STAGNANT_REYNOLDS, reynolds < _TURBULENT_REYNOLDS]
    transfer = np.select(regimes, [stagnant, laminar], turbulent) * rates.diffusivity / diameter
    return 4 / diameter * rates.wall * transfer / (transfer + np.abs(rates.wall))


def _order(rates: Reactions) -> float | None:
    """The order of decay in pipes, or None where it has no closed form."""
    if not rates.bulk.any():
        return 1
    closed_form = rates.bulk_order == 0 or (rates.bulk_order > 0 and not rates.limit)
    return rates.bulk_order if closed_form else None


def passage(rates: Reactions, weight: Floats, bulk: Floats, wall: Floats) -> list[Floats]:
    """What `through_pipe` needs, from each sample's weight and its two rates summed over its time in the pipe.

    dC/dt = b C^n + w C is Bernoulli's equation: C^(1-n) changes linearly.
    """
    order = _order(rates)
    if order is None:
        return [weight, np.exp(wall / (2 * _SUBSTEPS)), bulk / _SUBSTEPS]
    if order == 1:
        return [weight * np.exp(bulk + wall)]
    growth = ((1 - order) * wall).clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
    mean = np.where(growth == 0, 1, np.expm1(growth) / np.where(growth == 0, 1, growth))
    return [weight, np.exp(growth), (1 - order) * bulk * mean]


def through_pipe(rates: Reactions, entering: jax.Array, terms: list[jax.Array]) -> jax.Array:
    """The weighted concentration that leaves."""
    order = _order(rates)
    if order == 1:
        return terms[0] * entering
    weight, scale, shift = terms
    if order == 2:
        return weight * entering / (scale + shift * entering)
    if order is not None:
        changed = scale * jnp.maximum(entering, _TINY) ** (1 - order) + shift
        return weight * jnp.maximum(changed, 0) ** (1 / (1 - order))

    def substep(_: int, level: jax.Array) -> jax.Array:
        """Half the wall's share, the bulk's by the midpoint rule on the logarithm, and the other half."""
        level = level * scale
        floor = jnp.minimum(level, rates.limit) if rates.bulk_order > 0 else 0

        def decayed(share: float, at: jax.Array) -> jax.Array:
            rate = _potential(rates.bulk_order, rates.limit, at) / (at + _TINY)
            return jnp.maximum(level * jnp.exp(share * shift * rate), floor)

        # The predictor stays off the limit, where the rate would vanish and nothing would decay.
        return decayed(1, jnp.maximum(decayed(0.5, level), floor + (level - floor) / 4)) * scale

    return weight * jax.lax.fori_loop(0, _SUBSTEPS, substep, entering)


def in_tank(rates: Reactions, level: jax.Array, bulk: jax.Array) -> jax.Array:
    """One short step, with `bulk` the rate times its length."""
    return jnp.maximum(level + bulk * _potential(rates.tank_order, rates.limit, level), 0)


def _potential(order: float, limit: float, level: jax.Array) -> jax.Array:
    """What multiplies a decay coefficient. A negative order stands for Michaelis-Menten kinetics."""
    if order == 0:
        return jnp.ones_like(level)
    if order < 0:
        return jnp.where(level < limit, level / jnp.maximum(limit - level, _LEAST_HEADROOM), 0)
    above = jnp.maximum(level - limit, 0) if limit else level
    if order == 1:
        return above
    if order == 2:
        return above * level
    return above * (level + _TINY) ** (order - 1)
