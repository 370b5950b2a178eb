"""Equivalent pipes: the one diameter that would carry as much as a lined, new or duplicated pipe."""

from collections.abc import Sequence

import numpy as np

from gpuhydro.model.network import HAIR, Floats, Law, Network
from gpuhydro.problems.pipe_sizing.menus import Menu

# What a pipe carries at a given loss rises as these powers of its diameter and its roughness.
_CARRIES = {Law.HAZEN_WILLIAMS: (2.63, 1.0), Law.CHEZY_MANNING: (8 / 3, -1.0), Law.DARCY_WEISBACH: (2.62, 0.0)}
_USUAL_VELOCITY = 1.0  # m/s, at which Darcy's friction factor is taken


def pipe_diameter(network: Network, pipe: int, menu: Menu) -> Floats:
    """(options,) the diameter of one pipe, of this one's roughness, that would carry about as much as each option."""
    by_diameter, by_roughness = _CARRIES[network.law]
    own_roughness = network.links.roughness[pipe]
    roughness = np.where(np.isnan(menu.roughness), own_roughness, menu.roughness)
    size = np.where(menu.size > HAIR, menu.size, 0)
    smoothness = (roughness / own_roughness) ** by_roughness
    if network.law is Law.DARCY_WEISBACH:  # by Swamee and Jain
        diameter = np.maximum(size, 10 * np.maximum(roughness, own_roughness)) + HAIR
        viscous = 5.74 * (network.viscosity / (_USUAL_VELOCITY * diameter)) ** 0.9
        smoothness = np.log(roughness / (3.7 * diameter) + viscous) / np.log(own_roughness / (3.7 * diameter) + viscous)
    carries = smoothness * size**by_diameter + np.where(menu.is_pair, menu.existing**by_diameter, 0)
    return np.asarray(carries ** (1 / by_diameter))


def group_diameter(network: Network, pipes: Sequence[int], menus: Sequence[Menu]) -> Floats:
    """As `pipe_diameter`, for pipes that run end to end."""
    exponent = -2 * _CARRIES[network.law][0]
    diameters = np.array([pipe_diameter(network, pipe, menu) for pipe, menu in zip(pipes, menus, strict=True)])
    resistance = np.average(np.maximum(diameters, HAIR) ** exponent, axis=0, weights=network.links.length[list(pipes)])
    return np.asarray(resistance ** (1 / exponent))
