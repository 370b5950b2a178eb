"""Run a design through its network file's whole duration in EPANET, where tanks fill and empty and rules act."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.core.assessment import Check, ExtendedPeriod, OtherDemand, judge
from gpuhydro.files.epanet.engine import STARVED, Engine, EngineError, open_as_written
from gpuhydro.files.epanet.toolkit import UNBALANCED, UNSTABLE
from gpuhydro.model.network import Bools, Floats
from gpuhydro.model.units import HOUR
from gpuhydro.problems.pipe_sizing.designs import designed
from gpuhydro.problems.pipe_sizing.model import Limit, Sizing

_WITHIN = 1e-3  # m or m/s: each step starts from the last, and is less tightly converged than a load
_OPTIONS = {EN.EN_TRIALS: 200, EN.EN_UNBALANCED: 10}
_ACCURACIES = (1e-5, 1e-4, 1e-3)  # rounding keeps some steps of real models from the first. The last is EPANET's usual
# A link that keeps switching makes steps of a second. These bound such a run.
_MAX_STEPS = 20_000
_MAX_WORK = 5e7  # steps times links


def extended_period(sizing: Sizing, design: np.ndarray) -> ExtendedPeriod | None:
    """The run is at the file's own demands. None where the file has no duration."""
    if not sizing.network.duration:
        return None
    record = _Record(sizing, absent=sizing.diameters(design) == 0)
    with open_as_written(designed(sizing, design)) as engine:
        as_given = [engine("getoption", EN.EN_ACCURACY)]
        unbalanced = [time for time in _steps(engine, as_given) if engine.warning == UNBALANCED]
        for option, value in _OPTIONS.items():
            engine("setoption", option, value)
        for time in _steps(engine, _ACCURACIES):
            record.observe(engine, time)
    record.note_unbalanced_as_given(unbalanced)
    return record.period()


def _steps(engine: Engine, accuracies: Sequence[float]) -> Iterator[int]:
    """Each time at which the hydraulics are solved, until the end, an error or too much work.

    A step is solved to the first of `accuracies` at which it balances.
    """
    with suppress(EngineError):
        engine("initH", EN.EN_INITFLOW)
        for _ in range(min(_MAX_STEPS, int(_MAX_WORK / len(engine.names.links)))):
            for accuracy in accuracies:
                engine("setoption", EN.EN_ACCURACY, accuracy)
                time = engine("runH")
                if engine.warning != UNBALANCED:
                    break
            yield time
            if not engine("nextH"):
                return


class _Record:
    """The worst that each limit has seen, and when each fault first came."""

    def __init__(self, sizing: Sizing, absent: Bools) -> None:
        self._sizing = sizing
        self._network = sizing.network
        self._absent = absent
        # Heads or speeds, times each limit's sense.
        self._worst = [np.full(limit.elements.size, -np.inf) for limit in sizing.standing]
        self._worst_hours = [np.zeros(limit.elements.size, int) for limit in sizing.standing]
        self._faults: dict[tuple[str, str], Check] = {}
        self._emptied: dict[int, float] = {}
        self._hours: set[int] = set()
        self._unstable: set[int] = set()
        self._time = 0
        self._failing = False

    def observe(self, engine: Engine, time: int) -> None:
        """Take in one step. A failure lasts until the next."""
        if self._failing:
            self._hours.update(range(self._time // HOUR, (time - 1) // HOUR + 1))
        self._time = time
        self._failing = False
        self._note_empty_tanks(engine)
        if engine.warning == UNBALANCED:
            self._fail("EPANET", "not_converged", "solver")
            return
        if engine.warning == UNSTABLE:
            self._unstable.add(time // HOUR)
        unsupplied = self._unsupplied(engine)
        for at, limit in enumerate(self._sizing.standing):
            values, holds = self._values(engine, limit, unsupplied)
            signed = np.where(holds, limit.sense * values, -np.inf)
            if (signed - limit.sense * (limit.datum + limit.bound) > _WITHIN).any():
                self._fail_now()
            self._worst_hours[at][signed > self._worst[at]] = time // HOUR
            self._worst[at] = np.fmax(self._worst[at], signed)

    def note_unbalanced_as_given(self, times: list[int]) -> None:
        """The run that the user will make, with the file's own trials and accuracy, must balance too."""
        if times and ("EPANET", "not_converged") not in self._faults:
            self._faults["EPANET", "trials"] = Check("EPANET", "trials", None, None, "", "solver", times[0] // HOUR)
            self._hours.update(time // HOUR for time in times)

    def _fail_now(self) -> None:
        self._failing = True
        self._hours.add(self._time // HOUR)

    def _fail(self, element: str, fault: str, element_type: str) -> None:
        self._fail_now()
        check = Check(element, fault, None, None, "", element_type, self._time // HOUR)
        self._faults.setdefault((element, fault), check)

    def _note_empty_tanks(self, engine: Engine) -> None:
        bottom = engine.nodes(EN.EN_ELEVATION) + engine.nodes(EN.EN_MINLEVEL) + _WITHIN
        for node in np.flatnonzero(self._network.nodes.tank & (engine.nodes(EN.EN_HEAD) <= bottom)).tolist():
            self._emptied.setdefault(node, self._time / HOUR)

    def _unsupplied(self, engine: Engine) -> Bools:
        """Note the demands that get no water, and return the nodes whose heads mean nothing."""
        nodes = self._network.nodes
        pressure = engine.nodes(EN.EN_HEAD) * self._network.units.length.size - nodes.elevation
        isolated = engine.isolated(engine.shut() | self._absent)
        starved = ~isolated & ~nodes.source & (pressure < STARVED)
        demand = engine.nodes(EN.EN_FULLDEMAND)
        for fault, where in (("cut_off", isolated & (demand != 0)), ("starved", starved & (demand > 0))):
            for node in np.flatnonzero(where):
                self._fail(nodes.ids[node], fault, "node")
        # With no demand among them, starved nodes are only high ground, and their pressures are real.
        return isolated | starved if (starved & (demand > 0)).any() else isolated

    def _values(self, engine: Engine, limit: Limit, unsupplied: Bools) -> tuple[Floats, Bools]:
        """The heads or speeds at a limit's elements, and whether it holds at each just now."""
        units = self._network.units
        at = limit.elements
        if limit.on == "pipe":
            return engine.links(EN.EN_VELOCITY)[at] * units.velocity.size, ~(engine.shut() | self._absent)[at]
        drawing = (engine.nodes(EN.EN_FULLDEMAND) > 0) | (engine.nodes(EN.EN_EMITTER) > 0)
        holds = ~unsupplied[at] & (drawing[at] | (not limit.when_drawing))
        return engine.nodes(EN.EN_HEAD)[at] * units.length.size, holds

    def period(self) -> ExtendedPeriod:
        network = self._network
        everywhere = np.ones(len(network.links.ids), bool)
        comparisons = []
        for limit, signed, hours in zip(self._sizing.standing, self._worst, self._worst_hours, strict=True):
            found = limit.against(network, limit.sense * signed, everywhere)
            comparisons.append(replace(found, excess=found.excess - _WITHIN, hours=hours.tolist()))
        broken = [*self._faults.values(), *judge(comparisons)[1]]
        other_demands = [load for load in self._sizing.loads if load.multiplier != 1 or load.extra]

        def failing(element_type: str) -> list[str]:
            return [*dict.fromkeys(check.element for check in broken if check.element_type == element_type)]

        return ExtendedPeriod(
            feasible=not broken and self._time >= network.duration,
            duration_h=network.duration / HOUR,
            checked_h=min(self._time, network.duration) / HOUR,
            hours=sorted(self._hours) if broken else [],
            nodes=failing("node"),
            pipes=failing("pipe"),
            tanks=[network.nodes.ids[node] for node in self._emptied],
            tanks_empty_h=list(self._emptied.values()),
            violations=broken,
            unstable_hours=sorted(self._unstable),
            has_tanks=bool(network.nodes.tank.any()),
            not_covered=[OtherDemand(load.name or "", load.multiplier, bool(load.extra)) for load in other_demands],
        )
