"""EPANET's solution of a network as it stands, from which our own solvers start."""

from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet.engine import open_engine
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Floats, Kind, Network

_ACCURACY = 1e-5  # about what float32 can hold
_TRIALS = 100
_STILL = 1e-6  # m3/s
_USUAL_VELOCITY = 0.3  # m/s
_PRESSURE_MARGIN = 1000.0  # m beyond any static pressure, past which a head is of no use as a start


class OwnSolution(NamedTuple):
    flow: Floats
    """By link."""
    head: Floats
    """By node, and never far below the ground."""
    emitted: Floats | None
    """By emitter. It is None where EPANET found no flows beyond its own rounding, and the others are then guesses."""


def own_solution(file: TextFile, network: Network) -> OwnSolution:
    flow_unit = network.units.flow.size * network.flow_bias
    with open_engine(file) as engine:
        converged = engine.snapshot(_ACCURACY, _TRIALS)
        flow = engine.links(EN.EN_FLOW) * flow_unit
        head = engine.nodes(EN.EN_HEAD) * network.units.length.size
        emitted = engine.nodes(EN.EN_EMITTERFLOW)[list(network.emitters)] * flow_unit
    highest = network.highest_head
    if converged and _STILL < np.abs(flow).max() < np.inf:
        elevation = network.nodes.elevation
        most_static = highest - elevation.min()
        plausible = np.abs(head - elevation) < most_static + _PRESSURE_MARGIN
        return OwnSolution(flow, np.where(plausible, head, highest), emitted)
    links = network.links
    guess = np.where(links.kind == Kind.PUMP, 0, _USUAL_VELOCITY * np.pi / 4 * links.diameter**2)
    return OwnSolution(guess, np.full(head.size, highest), None)
