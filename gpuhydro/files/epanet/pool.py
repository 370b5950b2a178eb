"""EPANET as an evaluator: an engine on each core, which takes the loads in turn."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Lock
from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet.engine import Engine, EngineError, new_engine
from gpuhydro.files.epanet.inp import NO_PIPE
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Bools, Floats, Kind, Load, Network

_ACCURACY, _TRIALS = 1e-5, 100


class Solved(NamedTuple):
    """Arrays have a row for each candidate. Emitters' flows follow those of the links."""

    head: Floats
    flow: Floats
    shut: Bools
    converged: Bools


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool:
    """Every solve starts from fresh flows, so that no result depends on the engine that made it."""

    def __init__(self, file: TextFile, loads: Sequence[Load], network: Network) -> None:
        self._file, self._loads, self._network = file, loads, network
        self._engines: list[Engine] = []
        self._lock = Lock()
        pipe = network.links.kind == Kind.PIPE
        self._lossy = np.flatnonzero(pipe & (network.links.minor_loss > 0)).tolist()

    def __call__(self, diameter: Floats, roughness: Floats, precise: bool) -> Solved:
        """Solve (candidates, links) sizes in SI. The candidates are one run for each load."""
        load = np.arange(len(diameter)) * len(self._loads) // len(diameter)
        # A tile is padded with copies, and a search repeats itself.
        firsts: dict[tuple[int, bytes, bytes], int] = {}
        keys = zip(load.tolist(), map(np.ndarray.tobytes, diameter), map(np.ndarray.tobytes, roughness), strict=True)
        same = [firsts.setdefault(key, at) for at, key in enumerate(keys)]
        distinct, network = list(firsts.values()), self._network
        widths = (len(network.nodes.ids), len(network.links.ids) + len(network.emitters))
        head, flow = (np.zeros((len(diameter), width)) for width in widths)
        found = Solved(head, flow, np.zeros(flow.shape, bool), np.zeros(len(flow), bool))
        count = min(cores(), len(distinct))

        def work(worker: int) -> None:
            engine = self._engines[worker]
            for at in distinct[worker::count]:
                if engine.load is not self._loads[load[at]]:
                    engine.set_load(self._loads[load[at]])
                self._solve(engine, diameter[at], roughness[at], precise, found, at)

        with self._lock:
            while len(self._engines) < count:
                self._engines.append(new_engine(self._file))
            with ThreadPoolExecutor(count) as threads:
                list(threads.map(work, range(count)))
        return Solved._make(values[same] for values in found)

    def _solve(self, engine: Engine, diameter: Floats, roughness: Floats, precise: bool, out: Solved, at: int) -> None:
        network, units = self._network, self._network.units
        try:
            sizes = np.where(diameter > 0, diameter / units.diameter.size, NO_PIPE)
            engine("setlinkvalues", EN.EN_DIAMETER, sizes.tolist())
            engine("setlinkvalues", EN.EN_ROUGHNESS, (roughness / units.roughness).tolist())
            for pipe in self._lossy:  # each change of diameter leaves its rounding in this
                engine("setlinkvalue", pipe + 1, EN.EN_MINORLOSS, float(network.links.minor_loss[pipe]))
        except EngineError:
            return
        out.converged[at] = engine.converge() if precise else engine.snapshot(_ACCURACY, _TRIALS)
        out.head[at] = engine.nodes(EN.EN_HEAD) * units.length.size
        emitted = engine.nodes(EN.EN_EMITTERFLOW)[list(network.emitters)] if network.emitters else np.zeros(0)
        out.flow[at] = np.append(engine.links(EN.EN_FLOW), emitted) * units.flow.size * network.flow_bias
        out.shut[at, : diameter.size] = engine.shut() | (diameter == 0)
