"""Uniform flow in a part-full circle, in NumPy or JAX. Fill is depth over diameter."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.model.network import Floats

Values = Any
"""Numbers or arrays that broadcast together."""

GRAVITY = 9.80665
_GOLDEN = (np.sqrt(5) - 1) / 2
_LEAST_FULLEST = 0.7  # the fill of greatest capacity lies above this: it is 0.94 under Manning's law
_GOLDEN_SECTIONS = 34  # they narrow that range to about 1e-8, below which a flat minimum cannot be placed
_NEWTON_STEPS = 12
_TINY = 1e-30  # stands in for zero, in a quotient


def namespace(*values: Values) -> Any:
    """The module that computes with these: JAX's if any is its array, and otherwise NumPy."""
    for value in values:
        if not isinstance(value, np.ndarray | float) and isinstance(value, jax.Array):  # the first test is quicker
            return jnp
    return np


def _angle(fill: Values) -> Floats:
    xp = namespace(fill)
    return 4 * xp.arcsin(xp.sqrt(fill))


def area(diameter: Values, fill: Values) -> Floats:
    angle = _angle(fill)
    return diameter**2 / 8 * (angle - namespace(angle).sin(angle))


def radius(diameter: Values, fill: Values) -> Floats:
    """The hydraulic radius."""
    return diameter / 4 * (1 - namespace(fill).sinc(_angle(fill) / np.pi))


def bisect(too_low: Callable[[Floats], Values], low: Values, high: Values, halvings: int = 60) -> Floats:
    """Where `too_low` stops being true, between two bounds."""
    for _ in range(halvings):
        middle = (low + high) / 2
        rise = too_low(middle)
        low = np.where(rise, middle, low)
        high = np.where(rise, high, middle)
    return high


def fill_of_area(diameter: Values, wetted: Values) -> Floats:
    """The fill that has this wetted area, or 1 if even a full pipe has less."""
    return bisect(lambda fill: area(diameter, fill) < wetted, 0.0, 1.0)


class Law(ABC):
    """A friction law: the velocity at a slope and a fill, and what follows from it."""

    @abstractmethod
    def velocity(self, diameter: Values, slope: Values, fill: Values) -> Floats:
        """The mean velocity of uniform flow."""

    @abstractmethod
    def slope(self, diameter: Values, velocity: Values, fill: Values) -> Floats:
        """The slope that gives this velocity at this fill."""

    def slope_to_carry(self, diameter: Values, flow: Values, fill: Values) -> Floats:
        """The slope at which `flow` has this fill."""
        return self.slope(diameter, flow / area(diameter, fill), fill)

    def fullest(self, diameter: Values, flow: Values) -> Floats:
        """The fill at which a pipe carries `flow` on the least slope. Above it, the added wall costs capacity."""
        return _least(lambda fill: self.slope_to_carry(diameter, flow, fill))

    def fill(self, diameter: Values, slope: Values, flow: Values) -> Floats:
        """The normal depth over the diameter, or `fullest` if the pipe cannot carry the flow."""

        def too_low(fill: Floats) -> Floats:
            return area(diameter, fill) * self.velocity(diameter, np.maximum(slope, 0), fill) < flow

        return np.where(flow > 0, bisect(too_low, 0.0, self.fullest(diameter, flow)), 0.0)


def _least(function: Callable[[Values], Floats]) -> Floats:
    """Golden-section search over the fills that may have the greatest capacity."""
    low: Values = _LEAST_FULLEST
    high: Values = 1.0
    for _ in range(_GOLDEN_SECTIONS):
        left = high - _GOLDEN * (high - low)
        right = low + _GOLDEN * (high - low)
        falling = function(left) > function(right)
        low = np.where(falling, left, low)
        high = np.where(falling, high, right)
    return high


@dataclass(frozen=True)
class PowerLaw(Law):
    """Velocity = coefficient x R^a x D^b x fill^c x slope^d, which covers Manning and Hazen-Williams."""

    coefficient: float
    slope_exponent: float
    radius_exponent: float = 0.0
    diameter_exponent: float = 0.0
    fill_exponent: float = 0.0
    camp: bool = False
    """Whether roughness varies with fill, by Camp's curve."""

    def velocity(self, diameter: Values, slope: Values, fill: Values) -> Floats:
        shape = radius(diameter, fill) ** self.radius_exponent * diameter**self.diameter_exponent
        rougher = 1 + fill**0.54 - fill**1.2 if self.camp else 1
        return self.coefficient * shape * fill**self.fill_exponent * slope**self.slope_exponent / rougher

    def slope(self, diameter: Values, velocity: Values, fill: Values) -> Floats:
        return (velocity / self.velocity(diameter, 1.0, fill)) ** (1 / self.slope_exponent)

    def fullest(self, diameter: Values, flow: Values) -> Floats:
        return self._fullest

    @cached_property
    def _fullest(self) -> Floats:
        return super().fullest(1.0, 1.0)


@dataclass(frozen=True)
class ColebrookWhite(Law):
    """The explicit form for velocity, with four hydraulic radii for the diameter."""

    roughness: float
    viscosity: float

    def velocity(self, diameter: Values, slope: Values, fill: Values) -> Floats:
        xp = namespace(diameter, slope, fill)
        bore = xp.maximum(4 * radius(diameter, fill), _TINY)
        drive = xp.sqrt(2 * GRAVITY * bore * xp.maximum(slope, _TINY))
        rough = self.roughness / (3.7 * bore)
        smooth = 2.51 * self.viscosity / (bore * drive)
        return xp.maximum(-2 * drive * xp.log10(rough + smooth), 0)

    def slope(self, diameter: Values, velocity: Values, fill: Values) -> Floats:
        """Newton's method on x = 1 / sqrt(friction factor). The equation is concave, so it converges from below."""
        xp = namespace(diameter, velocity, fill)
        bore = xp.maximum(4 * radius(diameter, fill), _TINY)
        rough = self.roughness / (3.7 * bore)
        smooth = 2.51 * self.viscosity / (bore * xp.maximum(velocity, _TINY))
        x = xp.minimum(0.1 / smooth, 1.0)
        for _ in range(_NEWTON_STEPS):
            inside = rough + smooth * x
            residual = x + 2 * xp.log10(inside)
            derivative = 1 + 2 / np.log(10) * smooth / inside
            x = xp.maximum(x - residual / derivative, x / 100)  # it stays above zero
        return (velocity / x) ** 2 / (2 * GRAVITY * bore)
