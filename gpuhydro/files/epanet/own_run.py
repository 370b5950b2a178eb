"""EPANET's run of a network as it stands, for one that our own solvers give up."""

from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet.engine import open_engine
from gpuhydro.files.epanet.operation import read_operation
from gpuhydro.files.epanet.toolkit import converged
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Floats, Ints, Network
from gpuhydro.model.units import HOUR


class Run(NamedTuple):
    """In SI units."""

    time: Ints
    """(times,)"""
    head: Floats
    """(times, nodes), and NaN at the nodes that no source reaches while a demand is cut off."""
    flow: Floats
    """(times, links)"""
    energy_kwh: Floats
    energy_cost: Floats
    """(links,) which count only at pumps."""


def own_run(file: TextFile, network: Network, duration: int) -> Run | None:
    """At the reporting times, or None if some step does not converge."""
    operation = read_operation(file, network)
    clock = operation.clock
    reported = []
    kwh, cost = np.zeros((2, len(network.links.ids)))
    with open_engine(file) as engine:
        engine("settimeparam", EN.EN_DURATION, duration)
        if not engine.converge():
            return None
        time = 0
        while True:
            if time % clock.report_step == 0:
                isolated = engine.isolated(engine.shut()) & engine.cut_off().any()
                head = np.where(isolated, np.nan, engine.nodes(EN.EN_HEAD))
                reported.append((time, head, engine.links(EN.EN_FLOW)))
            kilowatts = engine.links(EN.EN_ENERGY)
            step = engine("nextH")
            period = (time + clock.pattern_start) // clock.pattern_step
            for pump, tariff in operation.tariffs.items():
                used = kilowatts[pump] * min(step, duration - time) / HOUR
                kwh[pump] += used
                cost[pump] += used * tariff.price * operation.patterns[tariff.pattern].take(period, mode="wrap")
            time += step
            if not step or time > duration:
                break
            if not converged(engine.run()):
                return None
    times, heads, flows = map(np.array, zip(*reported, strict=True))
    return Run(times, heads * network.units.length.size, flows * network.units.flow.size, kwh, cost)
