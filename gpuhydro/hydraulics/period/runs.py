"""Whole runs of a tile of candidates, which keep every reporting time or else only the peaks of some values."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.files.epanet.own_solution import OwnSolution
from gpuhydro.hydraulics.nodal.roles import Roles
from gpuhydro.hydraulics.nodal.solver import Instant, NodalSolver
from gpuhydro.hydraulics.period.energy import Spent
from gpuhydro.hydraulics.period.logbook import Logbook
from gpuhydro.hydraulics.period.looping import bounded_while
from gpuhydro.hydraulics.period.stepping import Moment, Scenario, Stepper
from gpuhydro.hydraulics.solution import Solution
from gpuhydro.hydraulics.state import Readings, readings
from gpuhydro.model.network import Network
from gpuhydro.model.operation import Clock, Operation, Quantity

_Carry = tuple[Moment, Any]
_OF_NODES = (Quantity.DEMAND, Quantity.HEAD, Quantity.FILL_TIME, Quantity.DRAIN_TIME)
_OF_LINKS = (Quantity.FLOW, Quantity.STATUS, Quantity.SETTING)


class Sight(NamedTuple):
    """What there is to see of one step, with the candidates last."""

    time: jax.Array
    demand: jax.Array
    """By node."""
    solution: Solution
    given: jax.Array | None
    """The scenario's `for_watch`."""


Watch = Callable[[Sight], Any]
"""From a step, a pytree of (rows, candidates) values. A run keeps the greatest that each has been."""


class Outcome(NamedTuple):
    """Of a whole run, with the candidates last."""

    status: jax.Array
    spent: Spent
    readings: Readings
    """At each reporting time, on a first axis; or else at the end alone."""
    peaks: Any
    """Of what was watched, if anything."""


def solver_through_time(network: Network, operation: Operation, start: OwnSolution, given: Roles) -> NodalSolver:
    """A solver for the `given` roles, and for all that tanks, patterns, controls and rules act on or watch."""
    links = network.links
    premises = [premise for rule in operation.rules for clause in rule.clauses for premise in clause]
    operated = np.zeros_like(given.may_close)
    operated[operation.commanded] = True
    operated[[premise.element for premise in premises if premise.quantity in _OF_LINKS]] = True
    roles = Roles(
        may_close=given.may_close | operated | network.nodes.tank[links.start] | network.nodes.tank[links.end],
        never_open=given.never_open & ~operated,
        may_draw=given.may_draw | np.isin(np.arange(given.may_draw.size), operation.demands.node),
        watched_nodes=tuple(premise.element for premise in premises if premise.quantity in _OF_NODES),
    )
    return NodalSolver(network, network.highest_head, start, roles)


def reporting_times(clock: Clock, duration: int) -> np.ndarray:
    return np.arange(0, duration + 1, clock.report_step, dtype=np.int32)


class Runs:
    """Each candidate goes by its own clock, and a tile takes as many steps as its slowest.

    With nothing to `watch`, a run keeps every reporting time.
    """

    def __init__(self, stepper: Stepper, duration: int, watch: Watch | None) -> None:
        self.stepper = stepper
        self._reported = reporting_times(stepper.clock, duration)
        self.duration = duration
        self._watch = watch

    def __call__(self, scenario: Scenario) -> Outcome:
        return _run(self, scenario)

    def freely(self, scenario: Scenario) -> Outcome:
        """The quick way, in which no candidate waits for another."""
        first = self.stepper.start(scenario)
        if self._watch:
            start = (first, self.no_peaks(scenario, first))
            last, peaks = jax.lax.while_loop(*self._loop(scenario, self.duration, resumable=True), start)
            return Outcome(last.status, last.spent, self._read(scenario, last.instant), peaks)

        def step(carry: tuple[Moment, Logbook]) -> tuple[Moment, Logbook]:
            last, logbook = carry
            moment = self.stepper(scenario, last, self.duration, resumable=True)
            entry, remainder = jnp.divmod(moment.time, self.stepper.clock.report_step)
            due = (remainder == 0) & moment.running & ~moment.solving
            return moment, logbook.with_entries(moment, entry, due)

        def read_entry(entry: jax.Array) -> Readings:
            time = entry * self.stepper.clock.report_step
            instant = logbook.instant(entry, last, carried=self.stepper.carried(scenario, time))
            return self._read(scenario, instant)

        unfinished, _ = self._loop(scenario, self.duration, resumable=True)
        last, logbook = jax.lax.while_loop(unfinished, step, (first, Logbook.blank(self._reported.size, first)))
        found = jax.lax.map(read_entry, jnp.arange(self._reported.size, dtype=jnp.int32))
        return Outcome(last.status, last.spent, found, None)

    def reversibly(self, scenario: Scenario) -> Outcome:
        """The same, in loops that JAX can run backward. Candidates wait for each other at each reporting time."""
        most_steps = self.stepper.most_steps(min(self.stepper.clock.report_step, self.duration))

        @jax.checkpoint
        def to_stop(carry: _Carry, until: jax.Array) -> tuple[_Carry, Readings | None]:
            carry = bounded_while(*self._loop(scenario, until, resumable=False), carry, most_steps)
            moment, _ = carry
            reported = None if self._watch else self._read(scenario, moment.instant)
            return carry, reported

        first = self.stepper.start(scenario)
        peaks = self.no_peaks(scenario, first)
        stops = np.union1d(self._reported, [self.duration]).astype(np.int32)
        (last, peaks), found = jax.lax.scan(to_stop, (first, peaks), jnp.asarray(stops))
        if not self._watch:
            return Outcome(last.status, last.spent, jax.tree.map(lambda rows: rows[: self._reported.size], found), None)
        return Outcome(last.status, last.spent, self._read(scenario, last.instant), peaks)

    def _loop(
        self, scenario: Scenario, until: jax.Array | int, resumable: bool
    ) -> tuple[Callable[[_Carry], jax.Array], Callable[[_Carry], _Carry]]:
        """The condition and the body of a loop to this time."""

        def unfinished(carry: _Carry) -> jax.Array:
            moment, _ = carry
            return jnp.any(moment.short_of(until))

        def step(carry: _Carry) -> _Carry:
            last, peaks = carry
            moment = self.stepper(scenario, last, until, resumable)
            widened = jax.tree.map(partial(_greater, ~moment.solving), self.watched(scenario, moment), peaks)
            return moment, widened

        return unfinished, step

    def _read(self, scenario: Scenario, instant: Instant) -> Readings:
        solver = self.stepper.solver
        return readings(solver.network, solver.datum, solver.solution(scenario.built, instant))

    def watched(self, scenario: Scenario, moment: Moment) -> Any:
        """The values of the `watch` at a step."""
        if self._watch is None:
            return None
        demand = self.stepper.demand(scenario, jnp.maximum(moment.time, 0))
        solution = self.stepper.solver.solution(scenario.built, moment.instant)
        return self._watch(Sight(moment.time, demand, solution, scenario.for_watch))

    def no_peaks(self, scenario: Scenario, first: Moment) -> Any:
        like = jax.eval_shape(self.watched, scenario, first)
        return jax.tree.map(lambda values: jnp.full_like(values, -jnp.inf), like)


def _greater(counts: jax.Array, now: jax.Array, peak: jax.Array) -> jax.Array:
    """A tie keeps the earlier value, so that a derivative is that of one step."""
    return jnp.where(counts & (now > peak), now, peak)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _run(runs: Runs, scenario: Scenario) -> Outcome:
    return runs.freely(scenario)


@_run.defjvp
def _run_jvp(runs: Runs, primals: Any, changes: Any) -> tuple[Outcome, Outcome]:
    found: tuple[Outcome, Outcome] = jax.jvp(runs.reversibly, primals, changes)
    return found
