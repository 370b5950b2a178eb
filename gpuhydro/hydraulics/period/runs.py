"""Whole runs of a tile of candidates, which keep every reporting time or else only the extremes."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.files.epanet.own_solution import OwnSolution
from gpuhydro.hydraulics.nodal.solver import NodalSolver
from gpuhydro.hydraulics.period.energy import Spent
from gpuhydro.hydraulics.period.looping import bounded_while
from gpuhydro.hydraulics.period.stepping import Moment, Scenario, Stepper
from gpuhydro.hydraulics.state import Readings, readings
from gpuhydro.model.network import Bools, Network
from gpuhydro.model.operation import Operation, Quantity

_OF_NODES = (Quantity.DEMAND, Quantity.HEAD, Quantity.FILL_TIME, Quantity.DRAIN_TIME)
_OF_LINKS = (Quantity.FLOW, Quantity.STATUS, Quantity.SETTING)


class Envelope(NamedTuple):
    """(nodes or links, candidates) over every step so far."""

    least_pressure: jax.Array
    most_pressure: jax.Array
    most_flow: jax.Array


class Outcome(NamedTuple):
    """Of a whole run, with the candidates last."""

    status: jax.Array
    spent: Spent
    readings: Readings
    """At each reporting time, on a first axis; or else at the end alone."""
    envelope: Envelope | None


def solver_through_time(
    network: Network, operation: Operation, start: OwnSolution, can_close: Bools, may_draw: Bools
) -> NodalSolver:
    """A solver whose skeleton has all that tanks, controls and rules act on or watch."""
    links = network.links
    premises = [premise for rule in operation.rules for clause in rule.clauses for premise in clause]
    commands = [control.command for control in operation.controls]
    commands += [command for rule in operation.rules for command in (*rule.then, *rule.otherwise)]
    as_devices = can_close | operation.closed | network.nodes.tank[links.start] | network.nodes.tank[links.end]
    as_devices[[command.link for command in commands]] = True
    as_devices[[premise.element for premise in premises if premise.quantity in _OF_LINKS]] = True
    as_hubs = np.zeros_like(may_draw)
    as_hubs[[premise.element for premise in premises if premise.quantity in _OF_NODES]] = True
    may_draw = may_draw | np.isin(np.arange(may_draw.size), operation.demands.node)
    return NodalSolver(network, float(np.nanmax(network.nodes.head)), start, as_devices, may_draw, as_hubs)


def reporting_times(operation: Operation, duration: int) -> np.ndarray:
    return np.arange(0, duration + 1, operation.clock.report_step, dtype=np.int32)


class Runs:
    """Candidates go by their own clocks, and wait for each other at the reporting times, where all must stop anyway."""

    def __init__(self, operation: Operation, solver: NodalSolver, duration: int, history: bool) -> None:
        self.stepper = Stepper(operation, solver)
        self._reported = reporting_times(operation, duration)
        self._stops = np.union1d(self._reported, [duration]).astype(np.int32)
        self._history = history

    def __call__(self, scenario: Scenario) -> Outcome:
        return _run(self, scenario)

    def through(self, scenario: Scenario, differentiable: bool) -> Outcome:
        stepper = self.stepper
        solver = stepper.solver

        def read(moment: Moment) -> Readings:
            return readings(solver.network, solver.datum, solver.solution(scenario.built, moment.instant))

        def to_stop(carry: tuple[Moment, Any], until: jax.Array) -> tuple[tuple[Moment, Any], Readings | None]:
            def unfinished(carry: tuple[Moment, Any]) -> jax.Array:
                moment, _ = carry
                return (moment.running & (moment.time < until)).any()

            def step(carry: tuple[Moment, Any]) -> tuple[Moment, Any]:
                last, envelope = carry
                moment = stepper(scenario, last, until)
                return moment, None if envelope is None else _widened(envelope, read(moment))

            if differentiable:
                carry = bounded_while(
                    unfinished, step, carry, stepper.most_steps(int(np.diff(self._stops, prepend=0).max()))
                )
            else:
                carry = jax.lax.while_loop(unfinished, step, carry)
            return carry, read(carry[0]) if self._history else None

        first = stepper.start(scenario)
        envelope = None if self._history else _unbounded(jax.eval_shape(read, first))
        interval: Callable[..., Any] = jax.checkpoint(to_stop) if differentiable else to_stop
        (last, envelope), found = jax.lax.scan(interval, (first, envelope), jnp.asarray(self._stops))
        if self._history:
            return Outcome(last.status, last.spent, jax.tree.map(lambda rows: rows[: self._reported.size], found), None)
        return Outcome(last.status, last.spent, read(last), envelope)


def _unbounded(like: Readings) -> Envelope:
    infinite = jnp.full_like(like.pressure, jnp.inf)
    return Envelope(infinite, -infinite, jnp.zeros_like(like.flow))


def _widened(envelope: Envelope, now: Readings) -> Envelope:
    """A tie keeps the earlier value, so that a derivative is that of one step."""
    flow = jnp.abs(now.flow)
    return Envelope(
        jnp.where(now.pressure < envelope.least_pressure, now.pressure, envelope.least_pressure),
        jnp.where(now.pressure > envelope.most_pressure, now.pressure, envelope.most_pressure),
        jnp.where(flow > envelope.most_flow, flow, envelope.most_flow),
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _run(runs: Runs, scenario: Scenario) -> Outcome:
    return runs.through(scenario, differentiable=False)


@_run.defjvp
def _run_jvp(runs: Runs, primals: Any, changes: Any) -> tuple[Outcome, Outcome]:
    """The loops that can be run backward are slower, and so serve only for derivatives."""
    found: tuple[Outcome, Outcome] = jax.jvp(partial(runs.through, differentiable=True), primals, changes)
    return found
