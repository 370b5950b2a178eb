"""The hydraulic limits, reduced once to a range of slopes for each pipe and size."""

from typing import NamedTuple

import numpy as np

from gpuhydro.model.network import Floats
from gpuhydro.problems.sewer.laws import fill_of_area
from gpuhydro.problems.sewer.model import Sewer

FLATTEST = 1e-7
"""Even a dry pipe has to fall."""
_STEEPEST = 1e3  # stands for no limit, and stays finite when it is multiplied by a length


class Slopes(NamedTuple):
    """Arrays are (pipes, sizes). Where no slope meets every limit, `most` is below `least`."""

    carrying: Floats
    """The least slope that carries the design flow within the greatest fill."""
    least: Floats
    most: Floats


def slope_ranges(sewer: Sewer, sizes: Floats | None = None) -> Slopes:
    """A steeper pipe runs shallower and faster, so each limit on fill or velocity is a limit on slope.

    In place of the sewer's own sizes, `sizes` may give (pipes, 1) diameters.
    """
    layout = sewer.layout
    law = sewer.law
    diameter = sewer.sizes if sizes is None else sizes
    flow = layout.flow[:, None]
    shape = (flow.size, diameter.shape[-1])
    with np.errstate(all="ignore"):
        fullest = law.fullest(diameter, flow)
        carrying = law.slope_to_carry(diameter, flow, np.minimum(fullest, sewer.bound("max_fill", 1.0)))
        carrying = np.clip(carrying, FLATTEST, 2 * _STEEPEST)
        lower: list[Floats | float] = [carrying, sewer.bound("min_slope", 0.0)]
        upper: list[Floats | float] = [np.full(shape, _STEEPEST), sewer.bound("max_slope", np.inf)]

        for name, flows in (("min_velocity", layout.flow), ("min_cleansing_velocity", layout.min_flow)):
            if flows is not None and (speed := sewer.bound(name, 0.0)):
                moving = flows[:, None]
                fill = np.minimum(fill_of_area(diameter, moving / speed), law.fullest(diameter, moving))
                slope = law.slope_to_carry(diameter, moving, fill)
                attainable = (moving > 0) & (slope < _STEEPEST)
                lower.append(np.where(attainable, slope, 0.0))
                upper.append(np.where(attainable, np.inf, 0.0))
        if speed := sewer.bound("min_full_velocity", 0.0):
            lower.append(law.slope(diameter, speed, 1.0))

        least_fills = [np.full(shape, sewer.bound("min_fill", 0.0))]
        if "max_velocity" in sewer.limits:
            least_fills.append(np.where(flow > 0, fill_of_area(diameter, flow / sewer.bound("max_velocity", 0)), 0))
        fill = np.max(least_fills, axis=0)
        steepest = np.where((fill < fullest) & (flow > 0), law.slope_to_carry(diameter, flow, fill), 0.0)
        upper.append(np.where(fill > 0, steepest, np.inf))
    least = np.max(np.broadcast_arrays(*lower), axis=0)
    most = np.min(np.broadcast_arrays(*upper), axis=0)
    return Slopes(carrying, np.minimum(least, 2 * _STEEPEST), most)
