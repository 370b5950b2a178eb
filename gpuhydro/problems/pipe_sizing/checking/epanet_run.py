"""Run a network file through time in EPANET, where tanks fill and empty and rules act, and judge every step."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.core.assessment import Check, Comparison
from gpuhydro.files.epanet.engine import STARVED, Engine, EngineError, open_as_written
from gpuhydro.files.epanet.toolkit import UNBALANCED, UNSTABLE
from gpuhydro.model.network import Bools, Network
from gpuhydro.model.units import HOUR
from gpuhydro.problems.pipe_sizing.checking.course import Course
from gpuhydro.problems.pipe_sizing.checking.observer import Observer
from gpuhydro.problems.pipe_sizing.checking.written import Written
from gpuhydro.problems.pipe_sizing.model import Limit

_WITHIN = 1e-3  # m or m/s: each step starts from the last, and is less tightly converged than a load
_OPTIONS = {EN.EN_TRIALS: 200, EN.EN_UNBALANCED: 10}
ACCURACIES = (1e-5, 1e-4, 1e-3)
"""Rounding keeps some steps of real models from the first. The last is EPANET's usual."""
# A link that keeps switching makes steps of a second. These bound such a run, for each week of it.
_MAX_STEPS = 20_000
_MAX_WORK = 5e7  # steps times links
_WEEK = 168 * HOUR


class Trial(NamedTuple):
    """What to run, and what to judge it by."""

    design: Written
    network: Network
    limits: Sequence[Limit]
    seconds: int


def run_in_epanet(trial: Trial, accuracies: Sequence[float] | None = ACCURACIES) -> "Record":
    """A step is solved to the first of `accuracies` at which it balances. None keeps the file's own options."""
    with open_as_written(trial.design.file) as engine:
        observer = Observer(engine, trial.network, trial.design)
        record = Record(trial, engine.mended)
        if accuracies:
            for option, value in _OPTIONS.items():
                engine("setoption", option, value)
        accuracies = accuracies or [engine("getoption", EN.EN_ACCURACY)]
        for time, accuracy in _steps(engine, trial.seconds, accuracies):
            record.observe(observer, time)
            record.accuracy = max(record.accuracy, accuracy)
    return record


def _steps(engine: Engine, seconds: int, accuracies: Sequence[float]) -> Iterator[tuple[int, float]]:
    """Each time at which the hydraulics are solved, and the accuracy, until the end, an error or too much work."""
    most_steps = min(_MAX_STEPS, int(_MAX_WORK / len(engine.names.links))) * max(seconds // _WEEK, 1)
    with suppress(EngineError):
        engine("settimeparam", EN.EN_DURATION, seconds)
        engine("initH", EN.EN_INITFLOW)
        for _ in range(most_steps):
            for accuracy in accuracies:
                engine("setoption", EN.EN_ACCURACY, accuracy)
                time = engine("runH")
                if engine.warning != UNBALANCED:
                    break
            yield time, accuracy
            if 0 < seconds - time < engine("gettimeparam", EN.EN_HYDSTEP):  # or EPANET would step past the end
                engine("settimeparam", EN.EN_HYDSTEP, seconds - time)
            if not engine("nextH"):
                return


class Record:
    """The worst that each limit has seen, and when each fault first came.

    Attributes:
        time: The seconds that the run reached.
        accuracy: The loosest that any step needed.
        hours: Those in which there was a fault, or some limit failed.
        unstable: The hours in which EPANET balanced the flows only once it held each link's status still.
        unbalanced: Those in which it did not balance them.
        emptied: The hour at which each tank that runs empty first does, by node.
        mended: Why EPANET ran a mended copy of the file, if it did.
    """

    def __init__(self, trial: Trial, mended: str | None) -> None:
        self._trial = trial
        self._network = trial.network
        # Heads or gauges, times each limit's sense.
        self._worst = [np.full(limit.elements.size, -np.inf) for limit in trial.limits]
        self._worst_hours = [np.zeros(limit.elements.size, int) for limit in trial.limits]
        self._faults: dict[tuple[str, str], Check] = {}
        self._failing = False
        self.time = 0
        self.accuracy = 0.0
        self.hours: set[int] = set()
        self.unstable: set[int] = set()
        self.unbalanced: set[int] = set()
        self.emptied: dict[int, float] = {}
        self.mended = mended
        self.course = Course(trial.network)

    def observe(self, observer: Observer, time: int) -> None:
        """Take in one step. A failure lasts until the next."""
        engine = observer.engine
        if self._failing:
            self.hours.update(range(self.time // HOUR, (time - 1) // HOUR + 1))
        self.time = time
        self._failing = False
        self._note_empty_tanks(engine)
        if engine.warning == UNBALANCED:
            self._fail("EPANET", "not_converged", "solver")
            self.unbalanced.add(time // HOUR)
            return
        if engine.warning == UNSTABLE:
            self.unstable.add(time // HOUR)
        unsupplied = self._unsupplied(observer)
        found = observer.hydraulics()
        self.course.observe(observer, found, time, unsupplied)
        for at, limit in enumerate(self._trial.limits):
            if limit.at_end and time < self._trial.seconds:
                continue
            values = found.limited(limit, self._network)
            signed = np.where(_applies(observer, limit, unsupplied), limit.sense * values, -np.inf)
            if (signed - limit.sense * (limit.datum + limit.bound) > _WITHIN).any():
                self._fail_now()
            self._worst_hours[at][signed > self._worst[at]] = time // HOUR
            self._worst[at] = np.fmax(self._worst[at], signed)

    def _fail_now(self) -> None:
        self._failing = True
        self.hours.add(self.time // HOUR)

    def _fail(self, element: str, fault: str, element_type: str) -> None:
        self._fail_now()
        check = Check(element, fault, None, None, "", element_type, self.time // HOUR)
        self._faults.setdefault((element, fault), check)

    def _note_empty_tanks(self, engine: Engine) -> None:
        bottom = engine.nodes(EN.EN_ELEVATION) + engine.nodes(EN.EN_MINLEVEL) + _WITHIN
        for node in np.flatnonzero(self._network.nodes.tank & (engine.nodes(EN.EN_HEAD) <= bottom)).tolist():
            self.emptied.setdefault(node, self.time / HOUR)

    def _unsupplied(self, observer: Observer) -> Bools:
        """Note the demands that get no water, and return the nodes whose heads mean nothing."""
        engine = observer.engine
        nodes = self._network.nodes
        pressure = engine.nodes(EN.EN_HEAD) * self._network.units.length.size - nodes.elevation
        isolated = observer.isolated()
        starved = ~isolated & ~nodes.source & (pressure < STARVED)
        starved_users = starved & (engine.nodes(EN.EN_FULLDEMAND) > 0)
        for fault, where in (("cut_off", observer.cut_off()), ("starved", starved_users)):
            for node in np.flatnonzero(where):
                self._fail(nodes.ids[node], fault, "node")
        # With no demand among them, starved nodes are only high ground, and their pressures are real.
        return isolated | starved if starved_users.any() else isolated

    @property
    def faults(self) -> list[Check]:
        """Each demand that got no water, and the first step that was unbalanced."""
        return list(self._faults.values())

    @property
    def comparisons(self) -> list[Comparison]:
        """Each limit at the worst step for each element."""
        everywhere = np.ones(len(self._network.links.ids), bool)
        comparisons = []
        for limit, signed, hours in zip(self._trial.limits, self._worst, self._worst_hours, strict=True):
            found = limit.against(self._network, limit.sense * signed, everywhere)
            comparisons.append(replace(found, excess=found.excess - _WITHIN, hours=hours.tolist()))
        return comparisons


def _applies(observer: Observer, limit: Limit, unsupplied: Bools) -> Bools:
    """Whether a limit holds at each of its elements just now."""
    at = limit.elements
    if limit.on == "pipe":
        return ~observer.shut()[at]
    engine = observer.engine
    drawing = (engine.nodes(EN.EN_FULLDEMAND) > 0) | (engine.nodes(EN.EN_EMITTER) > 0)
    return ~unsupplied[at] & (drawing[at] | (not limit.when_drawing))
