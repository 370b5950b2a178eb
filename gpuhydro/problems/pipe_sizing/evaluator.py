"""Cost and violation of a tile of pipe-sizing designs."""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from gpuhydro.core.rows import take, written_out
from gpuhydro.core.scores import SLACK, Scores, Status
from gpuhydro.core.tracing import explained, with_own_constants
from gpuhydro.errors import InputError
from gpuhydro.hydraulics.choosing import solver_for
from gpuhydro.hydraulics.conditions import by_candidate
from gpuhydro.hydraulics.headloss import Sizes
from gpuhydro.hydraulics.solution import Solution
from gpuhydro.hydraulics.state import State, readings, state_of
from gpuhydro.model.network import Network
from gpuhydro.problems.pipe_sizing import resilience
from gpuhydro.problems.pipe_sizing.model import Gauge, Sizing
from gpuhydro.problems.pipe_sizing.scoring.bounds import head_loss_bounds, pipe_bounds
from gpuhydro.problems.pipe_sizing.scoring.gauges import Pipes
from gpuhydro.problems.pipe_sizing.scoring.options import Options

Objective = Callable[[jax.Array, State], jax.Array]
"""From one design's cost and its (loads, ...) hydraulics, the number to minimise."""


class Solved(NamedTuple):
    """The `solution` in the scores. It has a row for each load of each node or link."""

    flow: jax.Array
    head_loss: jax.Array
    velocity: jax.Array
    """The greater, in a link that is two pipes."""
    shut: jax.Array | None
    slowest: jax.Array | None
    """The lesser, where a limit needs it."""


class Evaluator:
    """A task compiled to arrays. If `real`, a design holds diameters, and prices are interpolated between sizes.

    `also_serves` are other states of the network, whose demands may be given to `with_demand`.
    `second` is traded against the cost: an index of resilience by its name, or a user's function.
    """

    def __init__(
        self,
        sizing: Sizing,
        real: bool = False,
        objective: Objective | None = None,
        also_serves: Sequence[Network] = (),
        second: str | Objective | None = None,
    ) -> None:
        self.sizing = sizing
        self.objective = objective
        self.loads = len(sizing.loads)
        self.optional = sizing.may_be_left_out & (not real)
        self.solver = solver_for(sizing.network_file, (*sizing.networks, *also_serves), self.optional)
        self.conditions = self.solver.conditions(sizing.networks)
        self.options = Options(sizing, self.solver.network.links, real)
        self.space = self.options.space
        self.on_heads = head_loss_bounds(sizing, self.solver.datum)
        self.on_pipes = pipe_bounds(sizing)
        self.second = second
        self.resilience = resilience.under_loads(sizing, second, self.solver.datum) if isinstance(second, str) else None
        self._exempt: jax.Array | None = None
        self.rows = self.loads * self.solver.rows
        """How large one candidate's arrays are, to size a tile by."""

    def with_demand(self, demand: jax.Array, exempt: jax.Array | None) -> "Evaluator":
        """Under other (nodes, candidates) demands, with some rows of `on_heads` that are `exempt` for a candidate."""
        changed = copy.copy(self)
        changed.conditions = self.conditions._replace(demand=demand)
        changed._exempt = exempt
        return changed

    def __call__(self, designs: jax.Array, near: jax.Array | None = None) -> Scores:
        """Score (variables, candidates) designs, with their constraints and solution.

        `near` is the `flow` of similar designs, from which to start. Only the solver for loops takes it.
        """
        designs, valid = self.space.admit(written_out(designs))
        count = designs.shape[1]
        sizes = self.sizes(designs)
        start = () if near is None else (near.reshape(sizes.diameter.shape),)
        solution = self.solver(sizes, self.conditions, *start)
        pipes = self.pipes(sizes)
        gauges = {gauge: pipes.reading(gauge, solution.flow) for gauge in (Gauge.FASTEST, *self.on_pipes)}
        speed = gauges[Gauge.FASTEST]
        status = jnp.where(valid, solution.status.reshape(-1, count).max(0), Status.INVALID).astype(jnp.int32)
        solved = status == Status.SOLVED

        cost = self.options.cost(designs)
        bore = pipes.bore(Gauge.FASTEST, solution.flow)
        objectives = None
        if self.second is not None:
            second = self.second_objective(cost, solution, bore, self.uniformity(designs))
            objectives = jnp.where(solved, second, jnp.inf)[None]
        if self.objective is not None:
            cost = jnp.where(solved, self.own_cost(self.objective, cost, solution, bore), cost)

        stays_closed = self.conditions.closed & ~self.solver.network.links.switched[:, None]
        carries = (sizes.diameter > 0) & ~by_candidate(stays_closed, speed)
        by_lane = Solved(solution.flow, solution.head_loss, speed, solution.shut, gauges.get(Gauge.SLOWEST))
        found, carries = jax.tree.map(lambda values: values.reshape(-1, count), (by_lane, carries))
        gauges = {gauge: values.reshape(-1, count) for gauge, values in gauges.items()}
        violation, clear, constraints = self._judge(found.head_loss, gauges, carries)
        return Scores(
            cost=cost,
            violation=jnp.where(solved, violation, jnp.inf),
            status=status,
            clear=clear & solved,
            constraints=jnp.where(solved, constraints, 1),
            objectives=objectives,
            solution=found,
        )

    def uniformity(self, designs: jax.Array) -> jax.Array | None:
        """(junctions, candidates) where the second objective is an index of resilience."""
        return None if self.resilience is None else self.resilience.uniformity(self.options.sizes(designs))

    def second_objective(
        self, cost: jax.Array, solution: Solution, diameter: jax.Array, uniformity: jax.Array | None
    ) -> jax.Array:
        """(candidates,) to be minimised: the user's function, or else minus the least resilience under any load."""
        if callable(self.second):
            return self.own_cost(self.second, cost, solution, diameter)
        assert self.resilience is not None and uniformity is not None
        by_lane = self.resilience(jnp.tile(uniformity, (1, self.loads)), solution, self.conditions.demand)
        return -by_lane.reshape(self.loads, -1).min(0)

    def sizes(self, designs: jax.Array) -> Sizes:
        """Of every link, with the candidates once for each load."""

        def for_each_load(values: jax.Array) -> jax.Array:
            return jnp.tile(values, (1, self.loads)) if values.shape[1] == designs.shape[1] else values

        return jax.tree.map(for_each_load, self.options.sizes(designs))

    def pipes(self, sizes: Sizes) -> Pipes:
        """To read gauges from. The sizes need not be repeated for each load."""
        network = self.solver.network
        first_load = self.conditions._replace(minor_loss=self.conditions.minor_loss[:, :1])  # only valves' differ
        return Pipes(network.law, network.links.length, sizes, self.solver.resistance(sizes.present(), first_load))

    def hydraulics(self, designs: jax.Array) -> State:
        """The (loads, nodes or links, candidates) state of (variables, candidates) designs."""
        designs, valid = self.space.admit(designs)
        sizes = self.sizes(designs)
        solution = self.solver(sizes, self.conditions)
        status = jnp.where(jnp.tile(valid, self.loads), solution.status, Status.INVALID).astype(jnp.int32)
        state = self._state(solution._replace(status=status), self.pipes(sizes).bore(Gauge.FASTEST, solution.flow))
        return jax.tree.map(lambda values: jnp.moveaxis(values, 0, -1), state)

    def own_cost(self, objective: Objective, cost: jax.Array, solution: Solution, diameter: jax.Array) -> jax.Array:
        """(candidates,) the user's objective."""
        with explained("The objective", "the cost or the state"):
            values = with_own_constants(jax.vmap(objective), cost, self._state(solution, diameter))
        if getattr(values, "shape", None) != cost.shape:
            found = f"shape {values.shape[1:]}" if hasattr(values, "shape") else f"a {type(values).__name__}"
            raise InputError(f"The objective must return one number for a design, not {found}. Take a sum or a max.")
        return values.astype(cost.dtype)

    def _state(self, solution: Solution, diameter: jax.Array) -> State:
        """With the axes (candidates, loads, nodes or links)."""
        network = self.sizing.network

        def candidates_first(values: jax.Array) -> jax.Array:
            return values.reshape(*values.shape[:-1], self.loads, -1).T

        found = jax.tree.map(candidates_first, readings(network, self.solver.datum, solution))
        return state_of(network, found, candidates_first(diameter[: len(network.links.ids)]))

    def _judge(
        self, lost: jax.Array, gauges: dict[Gauge, jax.Array], carries: jax.Array
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The violation, whether it is clear of rounding, and the constraints: those on heads, then on pipes."""
        excesses = []
        if self.on_heads is not None:
            excess = self.on_heads.excess(lost)
            if self._exempt is not None:
                excess = jnp.where(self._exempt, -jnp.inf, excess)
            excesses.append((self.on_heads, excess))
        for gauge, bounds in self.on_pipes.items():
            excess = jnp.where(take(carries, bounds.rows), bounds.excess(gauges[gauge]), -jnp.inf)
            excesses.append((bounds, excess))
        violation = jnp.zeros(lost.shape[1], lost.dtype)
        clear = jnp.ones(lost.shape[1], bool)
        constraints = [lost[:0]]
        for bounds, excess in excesses:
            violation += jnp.where(excess > SLACK, excess, 0).sum(0)
            clear &= bounds.is_clear(excess)
            scaled = excess * (1 / bounds.scale).astype(excess.dtype)[:, None]
            constraints.append(jnp.where(jnp.isneginf(excess), -1, scaled))
        return violation, clear, jnp.concatenate(constraints)
