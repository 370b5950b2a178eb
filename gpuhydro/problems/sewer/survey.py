"""What follows from one design: its flows, normal depths, drops and lifts."""

from typing import NamedTuple

import numpy as np

from gpuhydro.model.network import Floats
from gpuhydro.problems.sewer.costs import tolerance
from gpuhydro.problems.sewer.flows.rain import Storm
from gpuhydro.problems.sewer.laws import area
from gpuhydro.problems.sewer.model import Profile, Sewer
from gpuhydro.problems.sewer.slopes import FLATTEST

_SLOPE_ROUNDING = 1e-9  # a share of the slope that a flow needs: a pipe that is laid on just that does not run full


class Survey(NamedTuple):
    """Arrays are (pipes,), apart from `node_depth`."""

    diameter: Floats
    slope: Floats
    flow: Floats
    storm: Storm | None
    fill: Floats
    velocity: Floats
    needed_slope: Floats
    drop: Floats
    """From the pipe's downstream invert to the next pipe's. Negative where the water is lifted."""
    lift: Floats
    """At the pipe's upstream end."""
    node_depth: Floats


class NormalFlow(NamedTuple):
    fill: Floats
    velocity: Floats
    needed_slope: Floats
    """The least that carries the flow. On less than that, a pipe runs full."""


def normal_flow(sewer: Sewer, diameter: Floats, slope: Floats, flow: Floats) -> NormalFlow:
    law = sewer.law
    needed = np.maximum(law.slope_to_carry(diameter, flow, law.fullest(diameter, flow)), FLATTEST)
    surcharged = (slope < needed * (1 - _SLOPE_ROUNDING)) & (flow > 0)
    fill = np.where(surcharged, 1.0, law.fill(diameter, slope, flow))
    velocity = flow / np.where(flow > 0, area(diameter, fill), 1)
    return NormalFlow(fill, velocity, needed)


def survey(sewer: Sewer, profile: Profile) -> Survey:
    layout = sewer.layout
    size, up, down = profile
    diameter = sewer.sizes[size]
    if layout.existing:
        diameter = np.where(layout.fixed, layout.existing.diameter, diameter)
    slope = (down - up + layout.fall) / layout.length
    flow = layout.flow
    storm = None
    if sewer.rain:
        storm = sewer.rain.settled(layout, lambda trial: normal_flow(sewer, diameter, slope, trial).velocity)
        flow = flow + storm.flow
    node_depth = np.full(len(layout.nodes), -np.inf)
    np.maximum.at(node_depth, np.concatenate([layout.start, layout.end]), np.concatenate([up, down]))
    drop = np.where(layout.onward >= 0, up[layout.onward] - down, 0)
    lift = node_depth[layout.start] - up
    lift = np.where((lift > tolerance(lift)) & ~layout.fixed, lift, 0)
    return Survey(diameter, slope, flow, storm, *normal_flow(sewer, diameter, slope, flow), drop, lift, node_depth)
