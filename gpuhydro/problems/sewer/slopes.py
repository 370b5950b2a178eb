"""The hydraulic limits, reduced to a range of slopes for each pipe and size."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from gpuhydro.model.network import Floats
from gpuhydro.problems.sewer import part_full
from gpuhydro.problems.sewer.laws import Values, fill_of_area, namespace
from gpuhydro.problems.sewer.model import Sewer

FLATTEST = 1e-7
"""Even a dry pipe has to fall."""
_STEEPEST = 1e3  # stands for no limit, and stays finite when it is multiplied by a length
# At the greatest capacity, the last digit of a flow moves the velocity, and with it every storm flow below.
_FILL_MARGIN = 0.015
_SLOPE_MARGIN = 1e-7  # a share, which covers the rounding by which the check's storm flows may differ


class Slopes(NamedTuple):
    """Arrays are (pipes, sizes). Where no slope meets every limit, `most` is below `least`."""

    carrying: Floats
    """The least slope that carries the design flow within the greatest fill."""
    least: Floats
    most: Floats


class _Method(NamedTuple):
    """How fills are found, and the share by which each range is narrowed."""

    fullest: Callable[[Values, Values], Values]
    fill_of_area: Callable[[Values, Values], Values]
    margin: float


def slope_ranges(sewer: Sewer, sizes: Floats | None = None) -> Slopes:
    """The ranges for flows that are known beforehand. `sizes` may give (pipes, 1) diameters in place of the sewer's."""
    layout = sewer.layout
    diameter = sewer.sizes if sizes is None else sizes
    min_flow = None if layout.min_flow is None else layout.min_flow[:, None]
    return _ranges(sewer, diameter, layout.flow[:, None], min_flow, _Method(sewer.law.fullest, fill_of_area, 0.0))


def trial_ranges(sewer: Sewer) -> Slopes:
    """As `slope_ranges`. Under rain there is a column for each size at each trial flow, to bound a search."""
    trials = [slope_ranges(one) for one in sewer.trials]
    return Slopes._make(np.hstack(tables) for tables in zip(*trials, strict=True))


def fullest_in_storm(sewer: Sewer) -> float:
    """The greatest fill at which a new pipe is laid under rain, where no limit sets a lower one."""
    return sewer.fullest - _FILL_MARGIN


def storm_ranges(sewer: Sewer, diameter: Values, flow: Values, min_flow: Values | None) -> Slopes:
    """The ranges for flows that depend on the design, in NumPy or JAX arrays that broadcast together."""
    top = fullest_in_storm(sewer)
    method = _Method(lambda diameter, flow: top, partial(part_full.fill_of_area, top=top), _SLOPE_MARGIN)
    return _ranges(sewer, diameter, flow, min_flow, method)


def _ranges(sewer: Sewer, diameter: Values, flow: Values, min_flow: Values | None, method: _Method) -> Slopes:
    """A steeper pipe runs shallower and faster, so each limit on fill or velocity is a limit on slope."""
    xp = namespace(diameter, flow)
    law = sewer.law
    with np.errstate(all="ignore"):
        fullest = method.fullest(diameter, flow)
        carrying = law.slope_to_carry(diameter, flow, xp.minimum(fullest, sewer.bound("max_fill", 1.0)))
        carrying = xp.minimum(xp.maximum(carrying, FLATTEST), 2 * _STEEPEST)
        lower = [carrying]
        upper = [xp.full_like(carrying, _STEEPEST)]

        for name, moving in (("min_velocity", flow), ("min_cleansing_velocity", min_flow)):
            if moving is not None and (speed := sewer.bound(name, 0.0)):
                fill = xp.minimum(method.fill_of_area(diameter, moving / speed), method.fullest(diameter, moving))
                slope = law.slope_to_carry(diameter, moving, fill)
                attainable = (moving > 0) & (slope < _STEEPEST)
                lower.append(xp.where(attainable, slope, 0.0))
                upper.append(xp.where(attainable, np.inf, 0.0))
        if speed := sewer.bound("min_full_velocity", 0.0):
            lower.append(law.slope(diameter, speed, 1.0))

        fill = xp.full_like(carrying, sewer.bound("min_fill", 0.0))
        if speed := sewer.bound("max_velocity", 0.0):
            fill = xp.maximum(fill, xp.where(flow > 0, method.fill_of_area(diameter, flow / speed), 0))
        steepest = xp.where((fill < fullest) & (flow > 0), law.slope_to_carry(diameter, flow, fill), 0.0)
        upper.append(xp.where(fill > 0, steepest, np.inf))
    least = xp.maximum(reduce(xp.maximum, lower) * (1 + method.margin), sewer.bound("min_slope", 0.0))
    most = xp.minimum(reduce(xp.minimum, upper) * (1 - method.margin), sewer.bound("max_slope", np.inf))
    return Slopes(carrying * (1 + method.margin), xp.minimum(least, 2 * _STEEPEST), most)
