"""Foul flows from the people that a sewer serves. They do not depend on the design."""

from typing import NamedTuple

import numpy as np

from gpuhydro.files.formula import Formula
from gpuhydro.model.network import Floats
from gpuhydro.model.sewer import Layout


class Sewage(NamedTuple):
    """Arrays are (pipes,), in SI."""

    population: Floats
    """Those who connect at the pipe's upstream end."""
    total_population: Floats
    peak_factor: Floats
    """NaN where a pipe serves nobody."""
    peak_flow: Floats
    infiltration: Floats
    """Into the pipe itself and all those above it."""


def sewage_flows(layout: Layout, population: Floats, per_person: float, peak: Formula, infiltration: float) -> Sewage:
    """The peak factor is that of the whole population upstream, so peaks do not add up down the sewer."""
    total = layout.accumulate(population)
    served = total > 0
    factor = np.where(served, peak({"P": total}), np.nan)
    peak_flow = np.where(served, per_person * total * factor, 0)
    return Sewage(population, total, factor, peak_flow, infiltration * layout.accumulate(layout.length))
