"""How a run answers a change in each pipe, from one pass backward over a tape of its steps.

`Runs.reversibly` gives any derivative, but solves each step several times over to save memory. Here every solve is
kept, so the way back takes one linear solve for each step. The costates are those of the tanks' volumes and the time.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import written_out
from gpuhydro.hydraulics.headloss import Resistance, head_loss
from gpuhydro.hydraulics.nodal.devices import Switches
from gpuhydro.hydraulics.nodal.equations import Guess
from gpuhydro.hydraulics.period.energy import Spent
from gpuhydro.hydraulics.period.runs import Runs
from gpuhydro.hydraulics.period.stepping import Moment, Scenario

_SAMPLES = 6  # steps at which the share of the resistance around each pipe is found
_NO_PEAK = -1


class Response(NamedTuple):
    """(links, candidates), but for `by_given`."""

    by_resistance: tuple[jax.Array, ...]
    """The derivative of each quantity by the logarithm of each pipe's resistance."""
    by_given: tuple[jax.Array | None, ...]
    """And by the scenario's `for_watch`."""
    share_outside: jax.Array
    """The mean share of the resistance around each pipe that is in the rest of the network: 1 in a dead end."""
    typical_flow: jax.Array
    """A root mean square over time."""


class Weights(NamedTuple):
    """A quantity to differentiate: a weighted sum of a run's peaks and of what its pumps spend."""

    peaks: jax.Array
    spent: Spent


class _Tape(NamedTuple):
    """The solves of a run. Any beyond its length are dropped, and derivatives then leave them out."""

    times: jax.Array
    """(steps, candidates)"""
    pages: jax.Array
    """(steps, candidates, values)"""
    filled: jax.Array
    """(candidates,) the steps so far."""

    @classmethod
    def blank(cls, steps: int, like: Moment) -> Self:
        count = like.time.size
        values = sum(map(len, jax.tree.leaves(_kept(like))))
        pages = jnp.zeros((steps, count, values), like.volume.dtype)
        return cls(jnp.zeros((steps, count), jnp.int32), pages, jnp.zeros(count, jnp.int32))

    def with_step(self, moment: Moment, due: jax.Array) -> Self:
        values = jnp.concatenate(jax.tree.leaves(_kept(moment)), dtype=self.pages.dtype)
        place = (jnp.where(due, self.filled, len(self.times)), np.arange(due.size, dtype=np.int32))
        times = self.times.at[place].set(moment.time, mode="drop", wrap_negative_indices=False)
        pages = self.pages.at[place].set(values.T, mode="drop", wrap_negative_indices=False)
        return type(self)(times, pages, self.filled + due)

    def step(self, number: jax.Array, like: Moment) -> tuple[jax.Array, jax.Array, Guess, Switches]:
        """The time, volumes, solution and switches at one step of each candidate."""
        place = (number, np.arange(like.time.size, dtype=np.int32))
        parts, structure = jax.tree.flatten(_kept(like))
        ends = np.cumsum([len(part) for part in parts])
        values = jnp.split(written_out(self.pages[place].T), ends[:-1])
        typed = [rows.astype(part.dtype) for rows, part in zip(values, parts, strict=True)]
        volume, guess, switches = jax.tree.unflatten(structure, typed)
        return self.times[place], volume, guess, switches


def _kept(moment: Moment) -> Any:
    return moment.volume, moment.instant.guess, moment.instant.switches


class Adjoint:
    """For `runs` that watch one array, and of which the first `steps` count."""

    def __init__(self, runs: Runs, steps: int) -> None:
        self._runs = runs
        self._stepper = runs.stepper
        self._solver = runs.stepper.solver
        self._steps = steps

    def __call__(self, scenario: Scenario, pipes: Resistance, quantities: tuple[Weights, ...]) -> Response:
        """`pipes` are the scenario's, by link. A candidate whose run fails has the derivatives of its steps so far."""
        first = self._stepper.start(scenario)
        tape, peak_step = self._taped(scenario, first)
        tape = tape._replace(filled=jnp.minimum(tape.filled, self._steps))
        by_resistance, by_given = zip(*self._backward(scenario, first, tape, peak_step, quantities), strict=True)
        return Response(by_resistance, by_given, *self._surroundings(scenario, pipes, first, tape))

    def _taped(self, scenario: Scenario, first: Moment) -> tuple[_Tape, jax.Array]:
        """With the step at which each watched value had its peak."""
        runs = self._runs
        Carry = tuple[Moment, _Tape, jax.Array, jax.Array]

        def unfinished(carry: Carry) -> jax.Array:
            moment, tape, _, _ = carry
            return jnp.any(moment.short_of(runs.duration) & (tape.filled < self._steps))

        def step(carry: Carry) -> Carry:
            last, tape, peaks, peak_step = carry
            moment = self._stepper(scenario, last, runs.duration, resumable=True)
            due = last.short_of(runs.duration) & moment.running & ~moment.solving
            now = runs.watched(scenario, moment)
            higher = due & (now > peaks)
            peak_step = jnp.where(higher, tape.filled, peak_step)
            return moment, tape.with_step(moment, due), jnp.where(higher, now, peaks), peak_step

        peaks = runs.no_peaks(scenario, first)
        start = (first, _Tape.blank(self._steps, first), peaks, jnp.full(peaks.shape, _NO_PEAK, jnp.int32))
        _, tape, _, peak_step = jax.lax.while_loop(unfinished, step, start)
        return tape, peak_step

    def _backward(
        self, scenario: Scenario, first: Moment, tape: _Tape, peak_step: jax.Array, quantities: tuple[Weights, ...]
    ) -> tuple[tuple[jax.Array, jax.Array | None], ...]:
        runs = self._runs
        no_change = jnp.ones((len(self._solver.network.links.ids), first.time.size), first.lag.dtype)
        unchanged = (no_change, scenario.for_watch)
        longest = tape.filled.max()

        def step_back(done: jax.Array, costates: Any) -> Any:
            number = longest - 1 - done
            time, volume, guess, switches = tape.step(number, first)

            def replayed(inputs: Any, volume: jax.Array, lag: jax.Array) -> Any:
                factor, for_watch = inputs
                changed = scenario._replace(built=self._solver.roughened(scenario.built, factor), for_watch=for_watch)
                supply = self._stepper.supply(changed, time, volume)
                instant = self._solver.recalled(changed.built, supply, switches, guess)
                moment = first._replace(time=time, lag=lag, volume=volume, instant=instant)
                after = self._stepper.advance(changed, moment, runs.duration, stepping=time < runs.duration)
                return after.volume, after.lag, runs.watched(changed, moment), after.spent

            _, pull_back = jax.vjp(replayed, unchanged, volume, first.lag)

            def earlier(weights: Weights, later: Any) -> Any:
                total, by_volume, by_lag = later
                on_peaks = jnp.where(peak_step == number, weights.peaks, 0)
                by_inputs, by_volume, by_lag = pull_back((by_volume, by_lag, on_peaks, weights.spent))
                found = (jax.tree.map(jnp.add, total, by_inputs), by_volume, by_lag)
                return jax.tree.map(lambda values: jnp.where(number < tape.filled, values, 0), found)

            return tuple(earlier(*pair) for pair in zip(quantities, costates, strict=True))

        zeros = jax.tree.map(jnp.zeros_like, (unchanged, first.volume, first.lag))
        costates = jax.lax.fori_loop(0, longest, step_back, (zeros,) * len(quantities))
        return tuple(total for total, _, _ in costates)

    def _surroundings(
        self, scenario: Scenario, pipes: Resistance, first: Moment, tape: _Tape
    ) -> tuple[jax.Array, jax.Array]:
        """`share_outside` and `typical_flow`. A step weighs as the square of the pipe's flow in it."""
        solver = self._solver

        def with_sample(sample: jax.Array, sums: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            number = tape.filled * (2 * sample + 1) // (2 * _SAMPLES)
            time, volume, guess, switches = tape.step(number, first)
            supply = self._stepper.supply(scenario, time, volume)
            instant = solver.recalled(scenario.built, supply, switches, guess)
            flow = solver.skeleton.link_flows(solver.open_flows(instant), instant.carried)
            _, gradient = head_loss(solver.network.law, pipes, flow)
            linear = solver.around(scenario.built, supply, instant, gradient)
            share = jnp.clip(1 - linear.flow_sensitivity() * linear.gradient, 0, 1)
            return sums[0] + share * flow**2, sums[1] + flow**2

        zeros = jnp.zeros_like(pipes.friction)
        shares, squares = jax.lax.fori_loop(0, _SAMPLES, with_sample, (zeros, zeros))
        return jnp.where(squares > 0, shares / squares, 1), jnp.sqrt(squares / _SAMPLES)
