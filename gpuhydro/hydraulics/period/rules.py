"""Rules, which EPANET checks at a step of their own between two solves."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, take
from gpuhydro.hydraulics.nodal.commands import Commands
from gpuhydro.hydraulics.nodal.devices import Switches
from gpuhydro.hydraulics.nodal.solver import Instant, NodalSolver
from gpuhydro.hydraulics.period.controls import NEVER
from gpuhydro.hydraulics.period.tanks import Tanks
from gpuhydro.model.network import Kind
from gpuhydro.model.operation import Operation, Position, Premise, Quantity
from gpuhydro.model.units import DAY, FOOT

# A new setting must differ by a thousandth of EPANET's inner unit, which is a foot or a cubic foot a second.
_LEAST_CHANGE = 1e-3
_INNER_UNITS = {Kind.REDUCING: FOOT, Kind.SUSTAINING: FOOT, Kind.BREAKER: FOOT, Kind.FLOW_CONTROL: FOOT**3}


class Situation(NamedTuple):
    """The last solve, which is all that rules know of the network but for the time and the tanks' levels."""

    time: jax.Array
    instant: Instant
    demand: jax.Array
    """By node, as asked for."""
    volume: jax.Array
    inflow: jax.Array
    """By source, with the reservoirs'."""


class _Check(NamedTuple):
    elapsed: jax.Array
    acted: jax.Array
    """(commands, candidates)"""


class Rules:
    """Index tables from premises to clauses, from clauses to rules, and from rules to their commands."""

    def __init__(self, operation: Operation, solver: NodalSolver, tanks: Tanks) -> None:
        self._clock = operation.clock
        self._solver = solver
        self._tanks = tanks
        rules = operation.rules
        clauses = [(number, clause) for number, rule in enumerate(rules) for clause in rule.clauses]
        self._rule_of_clause = np.array([number for number, _ in clauses], np.int32)
        self._premises: dict[Quantity, list[Premise]] = {}
        clause_of: dict[Quantity, list[int]] = {}
        for at, (_, clause) in enumerate(clauses):
            for premise in clause:
                self._premises.setdefault(premise.quantity, []).append(premise)
                clause_of.setdefault(premise.quantity, []).append(at)
        self._clause_of_premise = np.concatenate(list(clause_of.values()), dtype=np.int32)
        self._count = len(rules)

        actions = [
            (number, when, command)
            for number, rule in enumerate(rules)
            for when, commands in ((True, rule.then), (False, rule.otherwise))
            for command in commands
        ]
        # The highest priority prevails, and among equals the first.
        actions.reverse()
        actions.sort(key=lambda action: rules[action[0]].priority)
        self._rule_of_command = np.array([number for number, _, _ in actions], np.int32)
        self._fires_when = np.array([when for _, when, _ in actions], bool)[:, None]
        self._commands = Commands(solver.devices, [command for _, _, command in actions])
        kinds = solver.network.links.kind[[command.link for _, _, command in actions]]
        self._least_change = _LEAST_CHANGE * np.array([_INNER_UNITS.get(kind, 1.0) for kind in kinds])

    def __call__(self, last: Situation, longest: jax.Array) -> tuple[jax.Array, Switches]:
        """The seconds until a rule first acts, or else the `longest` step; and the state that it leaves."""
        switches = last.instant.switches
        last = jax.lax.stop_gradient(last)
        rule_step = self._clock.rule_step
        would_act = self._would_act(last.instant.switches)

        def waiting(check: _Check) -> jax.Array:
            return (check.elapsed < longest) & ~check.acted.any(0)

        def next_check(check: _Check) -> _Check:
            elapsed = jnp.minimum(check.elapsed + rule_step - (last.time + check.elapsed) % rule_step, longest)
            holds = self._holding(last, elapsed, since=check.elapsed)
            fired = take(holds, self._rule_of_command) == self._fires_when
            new = _Check(elapsed, self._commands.prevailing(fired) & would_act)
            return _Check._make(jnp.where(waiting(check), *pair) for pair in zip(new, check, strict=True))

        first = _Check(jnp.zeros_like(longest), jnp.zeros_like(would_act))
        elapsed, acted = jax.lax.while_loop(lambda check: waiting(check).any(), next_check, first)
        after = self._commands.applied(switches, acted)
        # A rule's new setting does not make these valves count as active, as a control's does.
        passive = self._solver.devices.are(Kind.THROTTLE, Kind.BREAKER, Kind.POSITIONAL)
        return elapsed, after._replace(active=after.active & (switches.active | ~passive))

    def _would_act(self, switches: Switches) -> jax.Array:
        now = self._commands.present(switches)
        order = self._commands.ordered(switches.setting)
        resets = ~now.has_setting | (jnp.abs(order.setting - now.setting) > column(self._least_change, now.setting))
        return jnp.where(self._commands.names_a_setting[:, None], resets, order.closed != now.shut)

    def _holding(self, last: Situation, elapsed: jax.Array, since: jax.Array) -> jax.Array:
        """(rules, candidates) whether each holds, so long after the last solve."""
        volume = self._tanks.after(last.volume, last.inflow, elapsed.astype(last.volume.dtype))
        truths = []
        for quantity, premises in self._premises.items():
            _, elements, least, most, negated = (np.array(values) for values in zip(*premises, strict=True))
            if quantity in (Quantity.TIME, Quantity.TIME_OF_DAY):
                within = self._is_time(quantity, least, most, last.time + elapsed, elapsed - since)
                truths.append(within != negated[:, None])
            else:
                origin = self._solver.datum if quantity is Quantity.HEAD else 0.0
                value = self._measured(quantity, elements, last, volume)
                within = (value >= column(least - origin, volume)) & (value <= column(most - origin, volume))
                truths.append((within != negated[:, None]) & ~jnp.isnan(value))
        clauses = jnp.zeros((self._rule_of_clause.size, elapsed.size), bool)
        clauses = clauses.at[self._clause_of_premise].max(jnp.concatenate(truths))
        return jnp.ones((self._count, elapsed.size), bool).at[self._rule_of_clause].min(clauses)

    def _is_time(
        self, quantity: Quantity, least: np.ndarray, most: np.ndarray, time: jax.Array, window: jax.Array
    ) -> jax.Array:
        """A single moment counts if it has passed since the check before."""
        first, final = (np.clip(ends, -NEVER, NEVER).astype(np.int32)[:, None] for ends in (least, most))
        ago = time - first
        if quantity is Quantity.TIME_OF_DAY:
            time = (time + self._clock.start) % DAY
            ago = (time - first) % DAY
        return jnp.where(first == final, (ago >= 0) & (ago < window), (time >= first) & (time <= final))

    def _measured(self, quantity: Quantity, elements: np.ndarray, last: Situation, volume: jax.Array) -> jax.Array:
        """(premises, candidates) values, which are NaN where there is none."""
        solver = self._solver
        instant = last.instant
        junctions = solver.skeleton.junctions
        match quantity:
            case Quantity.SYSTEM_DEMAND:
                return jnp.broadcast_to(jnp.maximum(last.demand, 0).sum(0), (elements.size, volume.shape[1]))
            case Quantity.DEMAND:
                at_hubs = take(solver.equations.outlets.fixed_demand(last.demand), solver.skeleton.hubs[:junctions])
                at_hubs = at_hubs.at[solver.equations.outlet_hubs].add(instant.guess.outflow)
                return take(jnp.concatenate([at_hubs, last.inflow]), solver.skeleton.hub_of[elements])
            case Quantity.HEAD:
                heads = instant.guess.head
                at_sources = jnp.where(self._tanks.is_tank, self._tanks.head(volume), heads[junctions:])
                return take(heads.at[junctions:].set(at_sources), solver.skeleton.hub_of[elements])
            case Quantity.FILL_TIME | Quantity.DRAIN_TIME:
                going = last.inflow > 0 if quantity is Quantity.FILL_TIME else last.inflow < 0
                seconds = self._tanks.seconds_to_limit(volume, last.inflow)
                seconds = jnp.where(going & self._tanks.is_tank, jnp.where(jnp.isinf(seconds), 0, seconds), jnp.nan)
                by_hub = jnp.pad(seconds, ((junctions, 0), (0, 0)), constant_values=jnp.nan)
                return take(by_hub, solver.skeleton.hub_of[elements])
        rows = solver.devices.row_of[elements]
        switches = instant.switches
        if quantity is Quantity.FLOW:
            return jnp.abs(take(solver.open_flows(instant), rows))
        if quantity is Quantity.SETTING:
            return take(jnp.where(switches.has_setting, switches.setting, jnp.nan), rows)
        position = jnp.where(switches.active, Position.ACTIVE.value, Position.OPEN.value)
        return take(jnp.where(switches.shut, Position.CLOSED.value, position), rows).astype(volume.dtype)
