"""Storm flows by the rational method (FHWA HEC-22). They depend on the design, through its velocities."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuhydro.files.formula import Formula
from gpuhydro.model.network import Floats
from gpuhydro.model.sewer import Layout
from gpuhydro.model.units import INTENSITY, MINUTE, Unit
from gpuhydro.problems.sewer.laws import Values, namespace

FORMULA_UNIT = INTENSITY["mm_h"]
_SETTLED = 1e-13  # the share by which flows may still change when they count as a design's own
_TRIAL_VELOCITIES = (0.3, 1.5, np.inf)  # m/s: from a sluggish sewer, to one in which water takes no time


class IdfTable(NamedTuple):
    """The logarithms of rising durations and of their intensities, in SI."""

    log_duration: Floats
    log_intensity: Floats


@dataclass(frozen=True, eq=False)
class Idf:
    """An intensity-duration curve, which is known from `shortest` to `longest` seconds."""

    curve: IdfTable | Formula
    unit: Unit
    shortest: float
    """No shorter storm is designed for."""
    longest: float
    name: str
    """For messages."""
    left_out: tuple[str, ...] = ()

    def intensity(self, time: Values) -> Values:
        """Beyond its end the curve is held level, so that any candidate can be scored. No such design is reported."""
        xp = namespace(time)
        duration = xp.minimum(xp.maximum(time, self.shortest), self.longest)
        if isinstance(self.curve, Formula):
            return self.curve({"t": duration / MINUTE}) * FORMULA_UNIT.size
        return xp.exp(xp.interp(xp.log(duration), *self.curve))


class Storm(NamedTuple):
    """The time of concentration and the storm flow: in a pipe, or the greatest that arrive at a node."""

    time: Values
    flow: Values


class Drained(NamedTuple):
    """What the rational method needs to know of some pipes."""

    inlet_time: Values
    runoff_area: Values
    """The sum of coefficient x area, at the pipe and above it."""


@dataclass(frozen=True, eq=False)
class Rain:
    """A design storm and the catchments that it falls on. Arrays are (pipes,), in SI."""

    idf: Idf
    area: Floats
    area_unit: Unit
    coefficient: Floats
    drained: Drained

    def entering(self, drained: Drained, arriving: Storm) -> Storm:
        """The storm in some pipes, from what arrives at their heads."""
        xp = namespace(arriving.time)
        time = xp.maximum(drained.inlet_time, arriving.time)
        return Storm(time, xp.maximum(self.idf.intensity(time) * drained.runoff_area, arriving.flow))

    def storm(self, layout: Layout, velocity: Floats) -> Storm:
        """The storm in every pipe, at these velocities."""
        time = _greatest_above(
            layout, self.drained.inlet_time, lambda at, own: arrival(own, layout.length[at], velocity[at])
        )
        flow = self.idf.intensity(time) * self.drained.runoff_area
        return Storm(time, _greatest_above(layout, flow, lambda at, own: own))

    def settled(self, layout: Layout, velocity_at: Callable[[Floats], Floats]) -> Storm:
        """The storm in a design, whose velocities follow from its design flows.

        A pipe depends only on those above it, so each pass settles at least one more tier. Most designs need few.
        """
        storm = self.storm(layout, np.full(layout.length.size, np.inf))
        for _ in layout.tiers:
            before = storm
            storm = self.storm(layout, velocity_at(layout.flow + before.flow))
            if np.allclose(storm, before, _SETTLED, 0):
                break
        return storm

    def trial_flows(self, layout: Layout) -> list[Floats]:
        """Design flows that span those of any likely design, the least first."""
        velocities = (np.full(layout.length.size, velocity) for velocity in _TRIAL_VELOCITIES)
        return [layout.flow + self.storm(layout, velocity).flow for velocity in velocities]


def arrival(time: Values, length: Values, velocity: Values) -> Values:
    """The time that a pipe passes on. A dry pipe passes on none."""
    xp = namespace(time, velocity)
    flowing = velocity > 0
    return xp.where(flowing, time + length / xp.where(flowing, velocity, 1), 0)


def _greatest_above(layout: Layout, own: Floats, passed_on: Callable[[list[int], Floats], Floats]) -> Floats:
    """For each pipe, the greatest of its own value and of what each pipe into it passes on."""
    values = np.append(own, 0.0)
    for tier in layout.tiers:
        np.maximum.at(values, layout.onward[tier], passed_on(tier, values[tier]))
    return values[:-1]
