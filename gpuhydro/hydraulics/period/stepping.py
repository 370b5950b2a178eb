"""One step of a run: from a solve to the next, by each candidate's own clock."""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_array

from gpuhydro.core.rows import RowSums, column
from gpuhydro.core.scores import Status
from gpuhydro.hydraulics.conditions import Rows
from gpuhydro.hydraulics.nodal.devices import Switches
from gpuhydro.hydraulics.nodal.newton import Progress
from gpuhydro.hydraulics.nodal.solver import Built, Instant, NodalSolver, Supply
from gpuhydro.hydraulics.period.controls import NEVER, Controls
from gpuhydro.hydraulics.period.energy import Meters, Spent
from gpuhydro.hydraulics.period.patterns import Patterns
from gpuhydro.hydraulics.period.rules import Rules, Situation
from gpuhydro.hydraulics.period.tanks import Tanks
from gpuhydro.hydraulics.solution import has_values
from gpuhydro.model.operation import Operation

# A candidate chatters once it has taken this many steps more than one in each _USUAL_STEP seconds.
_BURST = 100
_USUAL_STEP = 30
_NOT_STARTED = -1


class Scenario(NamedTuple):
    """What a run is given, with the candidates last. None keeps the file's."""

    built: Built
    switches: Switches
    """Before any control acts."""
    volume: jax.Array
    """By source."""
    head_shift: jax.Array | None
    """By source: how much higher a reservoir stands than the file has it."""
    demand_multiplier: jax.Array | None
    extra_demand: jax.Array | None
    """By node."""
    valid: jax.Array
    for_watch: jax.Array | None = None
    """Rows that play no part in the run, and that whatever watches it is shown."""


class Moment(NamedTuple):
    """How far each candidate has come."""

    time: jax.Array
    lag: jax.Array
    """Zero. Where switches move, its derivative is that of the time, which is itself a whole number of seconds."""
    volume: jax.Array
    instant: Instant
    """The solve at that time. A status that is a failure, other than `CUT_OFF`, ends the run."""
    was_cut_off: jax.Array
    allowance: jax.Array
    """The seconds of usual steps by which it may yet fall short, before it is taken to chatter."""
    spent: Spent

    @property
    def running(self) -> jax.Array:
        return has_values(self.instant.status)

    @property
    def solving(self) -> jax.Array:
        """Whether the solve at this time is still under way."""
        return self.instant.progress.under_way

    def short_of(self, time: jax.Array | int) -> jax.Array:
        """Those that have more to do, to be solved at this time."""
        return self.running & ((self.time < time) | self.solving)

    @property
    def status(self) -> jax.Array:
        """Of the run so far."""
        return jnp.where(self.running & self.was_cut_off, Status.CUT_OFF, self.instant.status).astype(jnp.int32)


class Advance(NamedTuple):
    """What the time between two solves does."""

    step: jax.Array
    """Whole seconds."""
    lag: jax.Array
    volume: jax.Array
    inflow: jax.Array
    """By source, during the step."""
    switches: Switches
    """As any rules leave them."""
    spent: Spent


class Stepper:
    """With `moving_switches`, derivatives follow the times at which tanks reach their levels."""

    def __init__(self, operation: Operation, solver: NodalSolver, moving_switches: bool) -> None:
        network = solver.network
        self.solver = solver
        self._moving_switches = moving_switches
        self.clock = clock = operation.clock
        self.tanks = tanks = Tanks(network, operation.tanks, solver.datum)
        self.meters = Meters(operation, solver)
        self._controls = Controls(operation, solver.devices, tanks)
        has_actions = any(rule.then or rule.otherwise for rule in operation.rules)
        self._rules = Rules(operation, solver, tanks) if has_actions else None
        self._usual_step = min(_USUAL_STEP, clock.hydraulic_step, clock.rule_step if has_actions else NEVER)
        self._head_patterns = Patterns(operation, operation.head_patterns[tanks.nodes])

        demands = operation.demands
        used, pattern_row = np.unique(demands.pattern, return_inverse=True)
        self._demand_patterns = Patterns(operation, used)
        shape = (len(network.nodes.ids), used.size)
        self._demands = RowSums.of(coo_array((demands.base * network.flow_bias, (demands.node, pattern_row)), shape))

    def most_steps(self, seconds: int) -> int:
        """That a candidate can take in so long."""
        return _BURST + seconds // self._usual_step + 2

    def start(self, scenario: Scenario) -> Moment:
        """Before the first solve, which is the first step."""
        count = scenario.valid.size
        time = jnp.zeros(count, jnp.int32)
        supply = self.supply(scenario, time, scenario.volume)
        switches = self._controls.applied(scenario.switches, time, scenario.volume, jnp.zeros_like(scenario.volume))
        instant = Instant(
            guess=self.solver.first_guess(switches, supply),
            switches=switches,
            carried=jnp.zeros_like(supply.demand),
            status=jnp.where(scenario.valid, Status.SOLVED, Status.INVALID).astype(jnp.int32),
            progress=Progress.none(count),
        )
        nothing = jnp.zeros((self.meters.links.size, count), scenario.volume.dtype)
        return Moment(
            time=time + _NOT_STARTED,
            lag=jnp.zeros(count, scenario.volume.dtype),
            volume=scenario.volume,
            instant=instant,
            was_cut_off=jnp.zeros(count, bool),
            allowance=time + _BURST * self._usual_step,
            spent=Spent(nothing, nothing),
        )

    def __call__(self, scenario: Scenario, last: Moment, until: jax.Array | int, resumable: bool) -> Moment:
        """Take a step in each candidate that is short of the time `until`.

        A `resumable` solve gets only a few iterations, and a candidate whose last is still under way goes on with it
        instead. So one that has just switched a pump does not keep the others waiting.
        """
        solver = self.solver
        going = last.short_of(until)
        stepping = going & ~last.solving & (last.time != _NOT_STARTED)
        step, lag, volume, inflow, switches, spent = self.advance(scenario, last, until, stepping)
        time = jnp.maximum(last.time, 0) + step

        controlled = self._controls.applied(switches, time, volume, inflow)
        switches = jax.tree.map(partial(jnp.where, last.solving), switches, controlled)
        start = solver.restarted(last.instant.guess, last.instant.switches, switches)
        so_far = last.instant.progress if resumable else None
        solved = solver.instant(scenario.built, self.supply(scenario, time, volume), switches, start, ~going, so_far)
        allowance = jnp.minimum(last.allowance + step - self._usual_step * stepping, _BURST * self._usual_step)
        status = jnp.where(allowance < 0, Status.CHATTERING, solved.status).astype(jnp.int32)

        # What follows from the time and the volumes alone is the same again for a candidate that waits.
        changing = (solved.guess, solved.switches, status)
        kept = (last.instant.guess, last.instant.switches, last.instant.status)
        guess, switches, status = jax.tree.map(partial(jnp.where, going), changing, kept)
        return Moment(
            time=jnp.where(going, time, last.time),
            lag=lag,
            volume=volume,
            instant=solved._replace(guess=guess, switches=switches, status=status),
            was_cut_off=last.was_cut_off | (status == Status.CUT_OFF),
            allowance=allowance,
            spent=spent,
        )

    def advance(self, scenario: Scenario, last: Moment, until: jax.Array | int, stepping: jax.Array) -> Advance:
        """From a solve to just before the next, in the candidates that are `stepping`."""
        began = jnp.maximum(last.time, 0)
        net_inflow = self.solver.source_inflows(last.instant)
        inflow = jnp.where(self.tanks.is_tank & stepping, net_inflow, 0)

        step, lag = self._step_length(last, inflow, until)
        step = jnp.where(stepping, step, 0)
        switches = last.instant.switches
        if self._rules is not None:
            situation = Situation(began, last.instant, self.demand(scenario, began), last.volume, net_inflow)
            until_acted, switches = self._rules(situation, longest=step)
            lag = jnp.where(until_acted < step, 0, lag)
            step = until_acted
        lag = jnp.where(stepping, lag, last.lag)
        seconds = step.astype(lag.dtype) + (lag - last.lag)
        spent = self.meters.after(last.spent, last.instant, began, seconds) if len(last.spent.kwh) else last.spent
        return Advance(step, lag, self.tanks.after(last.volume, inflow, seconds), inflow, switches, spent)

    def carried(self, scenario: Scenario, time: jax.Array) -> Rows:
        """The demands that each node carries, at one time for all."""
        return self.solver.carried(self.demand(scenario, time[None]))

    def _step_length(self, last: Moment, inflow: jax.Array, until: jax.Array | int) -> tuple[jax.Array, jax.Array]:
        """The whole seconds to the next solve, unless a rule acts first; and the `lag` there."""
        clock = self.clock
        time = last.time
        to_timer, to_level = self._controls.next_due(last.instant.switches, time, last.volume, inflow)
        # EPANET counts the period from the patterns' start, but the time at which it ends from the run's.
        to_pattern = ((time + clock.pattern_start) // clock.pattern_step + 1) * clock.pattern_step - time
        to_report = clock.report_step - time % clock.report_step
        to_fixed_time = reduce(jnp.minimum, [until - time, to_pattern, to_report, to_timer.min(0, initial=NEVER)])
        planned = jnp.minimum(to_fixed_time, clock.hydraulic_step)

        to_event = jnp.concatenate([self.tanks.seconds_to_limit(last.volume, inflow), to_level])
        rounded = jnp.floor(jnp.minimum(jax.lax.stop_gradient(to_event), NEVER) + 0.5).astype(jnp.int32)
        step = jnp.minimum(planned, jnp.where(rounded > 0, rounded, NEVER).min(0))
        if not self._moving_switches:
            return step, last.lag

        ends_step = (rounded == step) & (step < planned)
        exact = jnp.where(ends_step, to_event, 0).sum(0) / jnp.maximum(ends_step.sum(0), 1)
        lag = last.lag + (exact - jax.lax.stop_gradient(exact))
        return step, jnp.where(step < to_fixed_time, lag, 0)

    def demand(self, scenario: Scenario, time: jax.Array) -> jax.Array:
        demand = self._demands(self._demand_patterns(time))
        if scenario.demand_multiplier is not None:
            demand = demand * scenario.demand_multiplier
        if scenario.extra_demand is not None:
            demand = demand + scenario.extra_demand * self.solver.network.flow_bias
        return demand

    def supply(self, scenario: Scenario, time: jax.Array, volume: jax.Array) -> Supply:
        tanks = self.tanks
        elevation = self.solver.network.nodes.elevation[tanks.nodes]
        rise = column(elevation, volume) * (self._head_patterns(time) - 1)
        reservoir_head = column(elevation - self.solver.datum, volume) + rise
        if scenario.head_shift is not None:
            reservoir_head += scenario.head_shift
        source_head = jnp.where(tanks.is_tank, tanks.head(volume), reservoir_head)
        return Supply(self.demand(scenario, time), source_head, tanks.full(volume), tanks.empty(volume))
