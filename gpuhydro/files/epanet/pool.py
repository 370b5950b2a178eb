"""EPANET as an evaluator: an engine on each core, which takes the candidates in turn."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Lock
from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet.engine import Engine, EngineError, new_engine, open_engine
from gpuhydro.files.epanet.inp import NO_PIPE
from gpuhydro.files.epanet.network import setting_units
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Bools, Floats, Kind, LinkState, Load, Network

_ACCURACY = 1e-5  # about what float32 can hold
_TRIALS = 100
_STILL = 1e-6  # m3/s


class Cases(NamedTuple):
    """(candidates, nodes or links) values in SI. Further columns, for emitters, are ignored. None keeps the load's."""

    diameter: Floats
    roughness: Floats
    demand: Floats | None = None
    source_head: Floats | None = None
    closed: Floats | None = None
    setting: Floats | None = None
    """It comes with `closed`."""

    def one(self, at: int) -> "Cases":
        return Cases._make(None if values is None else values[at] for values in self)


class Solved(NamedTuple):
    """Arrays have a row for each candidate. Emitters' flows follow those of the links."""

    head: Floats
    flow: Floats
    shut: Bools
    converged: Bools


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def own_flows(file: TextFile, network: Network) -> Floats | None:
    """EPANET's flows in the network as it stands, if it finds any that are more than its own rounding."""
    with open_engine(file) as engine:
        converged = engine.snapshot(_ACCURACY, _TRIALS)
        flow = _flows(engine, network)
    return flow if converged and _STILL < np.abs(flow).max() < np.inf else None


def _flows(engine: Engine, network: Network) -> Floats:
    emitted = engine.nodes(EN.EN_EMITTERFLOW)[list(network.emitters)] if network.emitters else np.zeros(0)
    return np.append(engine.links(EN.EN_FLOW), emitted) * network.units.flow.size * network.flow_bias


class Pool:
    """Every solve starts from fresh flows, so that no result depends on the engine that made it.

    Every call must give the same fields of `Cases`.
    """

    def __init__(self, file: TextFile, loads: Sequence[Load], network: Network) -> None:
        self._file = file
        self._loads = loads
        self._network = network
        self._workers: list[_Worker] = []
        self._lock = Lock()

    def __call__(self, cases: Cases, precise: bool) -> Solved:
        """Solve the candidates, which are one run for each load."""
        count = len(cases.diameter)
        loads = np.arange(count) * len(self._loads) // count
        # A tile is padded with copies, and a search repeats itself.
        whole = np.hstack([loads[:, None], *(values for values in cases if values is not None)])
        first_with: dict[bytes, int] = {}
        same_as = [first_with.setdefault(row.tobytes(), at) for at, row in enumerate(whole)]
        distinct = list(first_with.values())

        links = len(self._network.links.ids) + len(self._network.emitters)
        head = np.zeros((count, len(self._network.nodes.ids)))
        found = Solved(head, np.zeros((count, links)), np.zeros((count, links), bool), np.zeros(count, bool))
        threads = min(cores(), len(distinct))

        def work(worker: int) -> None:
            for at in distinct[worker::threads]:
                self._workers[worker].solve(self._loads[loads[at]], cases.one(at), precise, found, at)

        with self._lock:
            while len(self._workers) < threads:
                self._workers.append(_Worker(self._file, self._network, cases))
            with ThreadPoolExecutor(threads) as executor:
                list(executor.map(work, range(threads)))
        return Solved._make(values[same_as] for values in found)


class _Worker:
    """One engine, and the means to put a case into it."""

    def __init__(self, file: TextFile, network: Network, like: Cases) -> None:
        self._engine = engine = new_engine(file)
        self._network = network
        links = network.links
        self._with_minor_loss = np.flatnonzero((links.kind == Kind.PIPE) & (links.minor_loss > 0)).tolist()
        self._junctions = np.flatnonzero(~network.nodes.source).tolist()
        self._levels = np.where(network.nodes.tank, engine.nodes(EN.EN_TANKLEVEL), 0)
        self._setting_units = setting_units(engine, network.units)
        self._own_closed = links.closed | links.valve_closed
        self._own_setting = np.where(links.kind == Kind.PUMP, links.speed, links.setting)
        self._controlled = (engine.links(EN.EN_LINK_INCONTROL) > 0) & ~links.switched
        self._frozen = like.source_head is not None or like.closed is not None
        if self._frozen:
            self._freeze(heads_given=like.source_head is not None)

    def _freeze(self, heads_given: bool) -> None:
        """Stop the patterns and controls that would undo a case's values. Their effect is in the defaults already."""
        engine = self._engine
        nodes = self._network.nodes
        for control in range(1, engine("getcount", EN.EN_CONTROLCOUNT) + 1):
            _, link, _, node, _ = engine("getcontrol", control)
            if node == 0 or nodes.source[node - 1]:
                engine("setcontrolenabled", control, 0)
                self._controlled[link - 1] = True
        for pump in np.flatnonzero(self._network.links.kind == Kind.PUMP).tolist():
            engine("setlinkvalue", pump + 1, EN.EN_LINKPATTERN, 0)
            self._controlled[pump] |= not self._network.links.switched[pump]
        for reservoir in np.flatnonzero(nodes.source & ~nodes.tank & heads_given).tolist():
            engine("setnodevalue", reservoir + 1, EN.EN_PATTERN, 0)

    def solve(self, load: Load, case: Cases, precise: bool, out: Solved, at: int) -> None:
        """Write the solution of one case into row `at`."""
        engine = self._engine
        network = self._network
        links = len(network.links.ids)
        absent = case.diameter[:links] == 0
        if case.closed is not None:  # a check valve takes no status, and so is closed by its size
            absent |= (case.closed[:links] != 0) & (engine.link_types == EN.EN_CVPIPE)
        try:
            self._resize(np.where(absent, 0, case.diameter[:links]), case.roughness[:links])
            if case.source_head is not None:
                self._raise_sources(case.source_head)
            load = self._changed(load, case)
            if load is not engine.load:
                engine.set_load(load)
            out.converged[at] = engine.converge() if precise else engine.snapshot(_ACCURACY, _TRIALS)
        except EngineError:
            return
        out.head[at] = engine.nodes(EN.EN_HEAD) * network.units.length.size
        out.flow[at] = _flows(engine, network)
        out.shut[at, :links] = engine.shut() | absent

    def _resize(self, diameter: Floats, roughness: Floats) -> None:
        engine = self._engine
        units = self._network.units
        engine(
            "setlinkvalues", EN.EN_DIAMETER, np.where(diameter > 0, diameter / units.diameter.size, NO_PIPE).tolist()
        )
        engine("setlinkvalues", EN.EN_ROUGHNESS, (roughness / units.roughness).tolist())
        for pipe in self._with_minor_loss:  # each change of diameter leaves its rounding in this
            engine("setlinkvalue", pipe + 1, EN.EN_MINORLOSS, float(self._network.links.minor_loss[pipe]))

    def _raise_sources(self, head: Floats) -> None:
        """A tank moves whole, so that it stays as full as it was."""
        for node in np.flatnonzero(self._network.nodes.source).tolist():
            elevation = head[node] / self._network.units.length.size - self._levels[node]
            self._engine("setnodevalue", node + 1, EN.EN_ELEVATION, float(elevation))

    def _changed(self, load: Load, case: Cases) -> Load:
        if case.demand is not None:
            demand = (case.demand / (self._network.units.flow.size * self._network.flow_bias)).tolist()
            load = load._replace(multiplier=0.0, extra=tuple((node, demand[node]) for node in self._junctions))
        return load._replace(states=self._states(case)) if self._frozen else load

    def _states(self, case: Cases) -> tuple[LinkState, ...]:
        links = self._own_closed.size
        closed = self._own_closed if case.closed is None else case.closed[:links] != 0
        setting = self._own_setting if case.setting is None else case.setting[:links]
        same_setting = np.isclose(setting, self._own_setting, rtol=1e-6, atol=0, equal_nan=True)
        to_set = self._controlled | (closed != self._own_closed) | ~same_setting
        types = self._engine.link_types
        setting = np.where(types == EN.EN_GPV, np.nan, setting / self._setting_units)
        return tuple(
            LinkState(at, bool(closed[at]), None if np.isnan(setting[at]) else float(setting[at]))
            for at in np.flatnonzero(to_set & (types != EN.EN_CVPIPE)).tolist()
        )
