"""Newton's method on heads and flows, with the devices' statuses settled on the way."""

from functools import partial, reduce
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, greater, greatest, take
from gpuhydro.hydraulics.curves import RETREAT
from gpuhydro.hydraulics.headloss import FLOW_TOLERANCE, HEAD_TOLERANCE, linear_resistance
from gpuhydro.hydraulics.nodal.commands import Commands
from gpuhydro.hydraulics.nodal.devices import Switches
from gpuhydro.hydraulics.nodal.equations import ByLaw, Equations, Forcing, Guess, Tangents
from gpuhydro.hydraulics.nodal.schedule import with_first
from gpuhydro.hydraulics.nodal.statuses import Surroundings

MAX_ITERATIONS = 200
# Most steps through time need no more iterations than this. A candidate that does goes on in its tile's next step.
_ITERATIONS_PER_STEP = 3
# Statuses follow every iteration at first, which is quick but can cycle. Then they wait for the flows to balance,
# and at last only one changes at a time (Murty 1974).
_SWITCHING_FREELY = 8
_SWITCHING_TOGETHER = 40
# An edge whose gradient is below this share of its linear resistance is idle. When a status changes it may have to
# carry water, and its own tangent would send it far too much.
_IDLE = 0.01
_FLOW_NOISE = {"float32": 4e-5, "float64": 1e-11}  # the share of a typical flow that a last step's rounding may leave
# How a law may fail, the worse the higher.
_UNMET = 1
_OVERFLOWED = 2


class Progress(NamedTuple):
    """(candidates,) how far each solve has come."""

    iterations: jax.Array
    balanced: jax.Array
    """Whether the equations hold, under the present statuses."""
    switched: jax.Array
    """Whether those statuses are new."""

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(jnp.zeros(count, jnp.int32), jnp.zeros(count, bool), jnp.ones(count, bool))

    @property
    def under_way(self) -> jax.Array:
        return self.iterations > 0


class Balanced(NamedTuple):
    """Where Newton's method has left each candidate."""

    guess: Guess
    switches: Switches
    converged: jax.Array
    """(candidates,)"""
    progress: Progress
    """Of the solves that are to be taken up again, and none for the others."""


class _Iterate(NamedTuple):
    guess: Guess
    switches: Switches
    residual: ByLaw
    conductance: ByLaw
    progress: Progress
    unsettled: jax.Array
    failed: jax.Array
    """Whether it has overflowed, or used up its iterations."""
    number: jax.Array


class Newton:
    """The iteration, and the controls on junctions' pressures, which act within it."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        controls = equations.network.pressure_controls
        self._commands = Commands(equations.devices, [control.command for control in controls])
        self._watched = equations.skeleton.hub_of[[control.node for control in controls]]
        self._trigger = np.array([control.head - equations.datum for control in controls])
        self._sense = np.array([1 if control.above else -1 for control in controls])

    def __call__(
        self, forcing: Forcing, switches: Switches, start: Guess, skip: jax.Array, so_far: Progress | None = None
    ) -> Balanced:
        """Solve every candidate but those to `skip`. Each stops when it converges, whatever its neighbours do.

        One that fails keeps its `start`. Derivatives are taken at the solution, under its statuses.
        Given the progress `so_far`, it goes on for only a few iterations, and may leave some solves under way.
        """
        still = jax.lax.stop_gradient((forcing, switches, start))
        if so_far is None:
            found = self._iterate(*still, skip, Progress.none(skip.size), MAX_ITERATIONS)
        else:
            found = self._iterate(*still, skip, so_far, _ITERATIONS_PER_STEP)
        as_given = found.switches.setting == switches.setting
        final = found.switches._replace(setting=jnp.where(as_given, switches.setting, found.switches.setting))
        guess = solution_of(self._equations, forcing, final, found.guess, found.converged)
        return found._replace(guess=guess, switches=final)

    def _iterate(
        self, forcing: Forcing, switches: Switches, start: Guess, skip: jax.Array, so_far: Progress, most: int
    ) -> Balanced:
        equations = self._equations
        skeleton = equations.skeleton
        idle_gradient = skeleton.over_members(linear_resistance(equations.network.law, forcing.pipes))

        rounding = jnp.finfo(start.flow.dtype).eps
        most_noise = _FLOW_NOISE[start.flow.dtype.name] * forcing.typical_flow

        def linearised(guess: Guess, switches: Switches, unsure: jax.Array) -> Tangents:
            loss, gradient = equations.edge_losses(forcing, switches, guess)
            gradient = jnp.where(unsure & (gradient < _IDLE * idle_gradient), idle_gradient, gradient)
            return equations.tangents(forcing, switches, guess, loss, gradient)

        def iterate(last: _Iterate) -> _Iterate:
            step = equations.step(last.conductance, last.residual, forcing.demand, last.guess)
            moved = jax.tree.map(lambda old, change: old + change * last.unsettled, last.guess, step)
            guess, cut_short = self._within_bounds(forcing, last, moved)
            # How far rounding in the step may have put each flow out.
            noise = rounding * last.conductance.edge * jnp.abs(take(step.head, skeleton.start))
            switches, switched, waiting = self._switched(forcing, last, guess, noise[equations.devices.edges])
            guess = guess._replace(flow=equations.devices.restarted(guess.flow, last.switches, switches))
            residual, conductance, tolerance = linearised(guess, switches, unsure=switched)
            faults = ByLaw._make(map(_fault, residual, tolerance))
            faults = faults._replace(edge=greater(faults.edge, jnp.where(noise > most_noise, _UNMET, 0)))
            worst = reduce(greater, [greatest(rows) for rows in faults if len(rows)], jnp.zeros_like(most_noise))
            balanced = (worst == 0) & ~switched & ~cut_short
            progress = Progress(last.progress.iterations + 1, balanced, switched)
            unsettled = last.unsettled & (~balanced | waiting)
            hopeless = (worst == _OVERFLOWED) | (progress.iterations == MAX_ITERATIONS)
            failed = last.failed | (unsettled & hopeless)
            unsettled &= ~failed
            return _Iterate(guess, switches, residual, conductance, progress, unsettled, failed, last.number + 1)

        def unfinished(last: _Iterate) -> jax.Array:
            return last.unsettled.any() & (last.number < most)

        start = equations.with_sources(forcing, start)
        start = start._replace(outflow=equations.outlets.bounded(start.outflow, forcing.nominal))
        residual, conductance, _ = linearised(start, switches, unsure=so_far.switched)
        first = _Iterate(start, switches, residual, conductance, so_far, ~skip, jnp.zeros_like(skip), jnp.int32(0))
        last = jax.lax.while_loop(unfinished, iterate, first)
        is_sound = ~last.failed & ~skip
        guess = jax.tree.map(partial(jnp.where, is_sound), last.guess, start)
        progress = jax.tree.map(partial(jnp.where, last.unsettled), last.progress, Progress.none(skip.size))
        return Balanced(guess, last.switches, is_sound & ~last.unsettled, progress)

    def _within_bounds(self, forcing: Forcing, last: _Iterate, moved: Guess) -> tuple[Guess, jax.Array]:
        """A guess where every law has a meaning, and the candidates whose step had to be cut short for that."""
        devices = self._equations.devices
        outflow = self._equations.outlets.bounded(moved.outflow, forcing.nominal)
        cut_short = (outflow != moved.outflow).any(0)
        flow = moved.flow
        if devices.curves is not None and devices.curves.has_constant_power:
            pumps = devices.pumps
            least = last.guess.flow[pumps] / RETREAT
            running = ~last.switches.shut[pumps] & (last.guess.flow[pumps] > devices.curves.stall(flow))
            too_far = (devices.curves.exponent < 0)[:, None] & running & (flow[pumps] < least)
            cut_short |= too_far.any(0)
            flow = with_first(flow, jnp.where(too_far, least, flow[pumps]))
        return Guess(flow, moved.head, outflow), cut_short

    def _switched(
        self, forcing: Forcing, last: _Iterate, guess: Guess, noise: jax.Array
    ) -> tuple[Switches, jax.Array, jax.Array]:
        """The next statuses, the candidates in which some change now, and those in which some ought to."""
        equations = self._equations
        before = last.switches
        iterations, balanced, _ = last.progress
        if not equations.devices.count:
            return before, jnp.zeros_like(balanced), jnp.zeros_like(balanced)
        heads = guess.head
        wanted = equations.rules(before, self._surroundings(forcing, before, guess.flow, heads, noise))
        changes = (wanted.barred != before.barred) | (wanted.active != before.active)
        waiting = changes.any(0)
        is_first = np.arange(len(changes))[:, None] == changes.argmax(0)
        changes &= (iterations < _SWITCHING_TOGETHER) | is_first
        now = last.unsettled & (balanced | (iterations < _SWITCHING_FREELY))
        after = Switches._make(jnp.where(changes & now, new, old) for new, old in zip(wanted, before, strict=True))
        switched = waiting & now

        # A control on a pressure is not undone when the pressure recovers, so it acts only on a balanced network.
        if self._watched.size:
            beyond = (take(heads, self._watched) - column(self._trigger, heads)) * column(self._sense, heads)
            commanded = self._commands.prevailing(beyond >= -HEAD_TOLERANCE) & self._commands.would_alter(before)
            waiting |= commanded.any(0)
            commanded &= last.unsettled & balanced
            after = self._commands.applied(after, commanded)
            switched |= commanded.any(0)
        return after, switched, waiting

    def _surroundings(
        self, forcing: Forcing, switches: Switches, flow: jax.Array, heads: jax.Array, noise: jax.Array
    ) -> Surroundings:
        equations = self._equations
        skeleton = equations.skeleton
        own = equations.devices.edges
        start = skeleton.start[own]
        end = skeleton.end[own]
        upstream = take(heads, start)
        downstream = take(heads, end)
        device_flow = flow[own]
        open_resistance = equations.devices.square_resistance(forcing.diameter, switches)
        nearer_head = jnp.minimum(jnp.abs(upstream), jnp.abs(downstream))  # to the datum
        return Surroundings(
            flow=device_flow,
            upstream=upstream,
            downstream=downstream,
            open_resistance=open_resistance,
            no_forward=forcing.no_forward,
            no_backward=forcing.no_backward,
            head_margin=greater(equations.tolerance(nearer_head), HEAD_TOLERANCE),
            flow_margin=FLOW_TOLERANCE + noise,
        )


def _fault(residual: jax.Array, tolerance: jax.Array) -> jax.Array:
    """Zero where a law is met."""
    size = jnp.abs(residual)
    return jnp.where(size < jnp.inf, jnp.where(size > tolerance, _UNMET, jnp.zeros_like(size)), _OVERFLOWED)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def solution_of(equations: Equations, forcing: Forcing, switches: Switches, found: Guess, valid: jax.Array) -> Guess:
    """A solution that is already found, as a function of the forcing and the settings."""
    return found


@solution_of.defjvp
def _solution_jvp(equations: Equations, primals: Any, changes: Any) -> tuple[Guess, Guess]:
    """By the implicit function theorem, it is the Newton step for the change in the residuals."""
    forcing, switches, _, valid = primals
    moved, moved_switches, _, _ = changes
    solution = solution_of(equations, *primals)

    def residuals(forcing: Forcing, switches: Switches) -> tuple[tuple[ByLaw, jax.Array], ByLaw]:
        guess = equations.with_sources(forcing, solution)
        losses = equations.edge_losses(forcing, switches, guess)
        residual, conductance, _ = equations.tangents(forcing, switches, guess, *losses)
        # A demand that is fully served follows its nominal flow.
        served = jnp.where((conductance.outlet == 0) & (solution.outflow > 0), forcing.nominal, 0)
        return (residual, served), conductance

    _, (residual, served), conductance = jax.jvp(residuals, (forcing, switches), (moved, moved_switches), has_aux=True)
    # A candidate that overflowed must not put NaN into a derivative that it shares with the others.
    conductance = jax.tree.map(lambda values: jnp.where(valid, values, 1), conductance)
    residual = jax.tree.map(lambda values: jnp.where(valid, values, 0), residual)
    demand = jnp.broadcast_to(moved.demand, (len(forcing.demand), valid.size))
    demand = demand.at[equations.outlet_hubs].add(served)
    change = equations.response(conductance, residual, demand)
    return solution, equations.with_sources(moved, change._replace(outflow=change.outflow + served))
