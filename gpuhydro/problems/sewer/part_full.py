"""Fills and velocities in a few steps of Newton's method, for flows that differ from one candidate to the next.

These take NumPy or JAX arrays. The check of a reported design does not use them: it bisects, in `laws`.
"""

import math
from collections.abc import Callable

import jax
import numpy as np

from gpuhydro.problems.sewer.laws import Law, Values, area, namespace

LEAST_FLOW = 1e-9
"""In m3/s. It stands in for none, where a logarithm is taken."""
_LEAST_FILL = 1e-4
_LEAST_SEGMENT = 1e-6  # of angle - sin(angle), which float32 can still resolve
_LEAST_RISE = 0.01  # of log capacity with log fill, which is 0 at the greatest capacity
_LEAST_SHARE = 1e-20  # of a flow that a pipe carries, for a law that gives no velocity at all in a trickle
_LONGEST_STEP = 3.0  # in log fill
_SETTLED = 1e-7  # a step so small that the next would be lost in rounding
_MOST_HOST_STEPS = 30
# By the bytes in a number.
_STEPS = {4: 6, 8: 10}
_DIFFERENCE = {4: 3e-3, 8: 1e-6}


def fill_of_area(diameter: Values, wetted: Values, top: float) -> Values:
    """The fill that has this wetted area, or 1 if that is above `top`."""
    xp = namespace(diameter, wetted)
    segment = 8 * wetted / diameter**2
    top_angle = 4 * math.asin(math.sqrt(top))
    top_segment = top_angle - math.sin(top_angle)
    target = xp.minimum(xp.maximum(segment, _LEAST_SEGMENT), top_segment)

    def improved(angle: Values) -> Values:
        return angle - (angle - xp.sin(angle) - target) / (2 * xp.sin(angle / 2) ** 2)

    angle = _iterate(improved, xp.cbrt(6 * target))
    return xp.where(segment < top_segment, xp.sin(angle / 4) ** 2, 1.0)


def fill_and_velocity(law: Law, diameter: Values, slope: Values, flow: Values, fullest: float) -> tuple[Values, Values]:
    """The fill and the velocity, on a slope above zero. A pipe that cannot carry its flow runs full."""
    xp = namespace(diameter, slope, flow)
    moving = xp.maximum(flow, LEAST_FLOW)

    def surplus(log_fill: Values) -> Values:
        """The logarithm of capacity over flow. It is concave, so Newton's method converges from below."""
        fill = xp.exp(log_fill)
        capacity = area(diameter, fill) * law.velocity(diameter, slope, fill)
        return xp.log(xp.maximum(capacity / moving, _LEAST_SHARE))

    top = math.log(fullest)
    at_top = surplus(top)
    carried = at_top >= 0
    difference = _DIFFERENCE[at_top.dtype.itemsize]

    def improved(log_fill: Values) -> Values:
        here, below = surplus(xp.stack([log_fill, log_fill - difference]))
        rise = xp.maximum((here - below) / difference, _LEAST_RISE)
        step = xp.minimum(-here / rise, _LONGEST_STEP)
        return xp.minimum(xp.maximum(log_fill + step, math.log(_LEAST_FILL)), top)

    # Capacity goes roughly as the square of the fill, until it levels off.
    start = xp.maximum(math.log(0.8 * fullest) - xp.maximum(at_top, 0) / 2, math.log(_LEAST_FILL))
    fill = xp.where(carried, xp.exp(_iterate(improved, start)), fullest)
    wetted = xp.where(carried, area(diameter, fill), math.pi / 4 * diameter**2)
    return xp.where(carried, fill, 1.0), flow / wetted


def _iterate(improved: Callable[[Values], Values], value: Values) -> Values:
    if isinstance(value, jax.Array):
        return jax.lax.fori_loop(0, _STEPS[value.dtype.itemsize], lambda _, last: improved(last), value)
    for _ in range(_MOST_HOST_STEPS):
        last = value
        value = improved(last)
        if np.abs(value - last).max(initial=0) < _SETTLED:
            break
    return value
