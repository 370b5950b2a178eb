"""Cost and violation of a tile of pipe-sizing designs."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import take
from gpuhydro.core.scores import SLACK, Scores, Status
from gpuhydro.core.tracing import explained, with_own_constants
from gpuhydro.errors import InputError
from gpuhydro.hydraulics.choosing import solver_for
from gpuhydro.hydraulics.conditions import by_candidate
from gpuhydro.hydraulics.solver import Sizes, Solution
from gpuhydro.hydraulics.state import State, readings, state_of, velocity
from gpuhydro.problems.pipe_sizing.bounds import head_loss_bounds, velocity_bounds
from gpuhydro.problems.pipe_sizing.model import Sizing
from gpuhydro.problems.pipe_sizing.options import Options

Objective = Callable[[jax.Array, State], jax.Array]
"""From one design's cost and its (loads, ...) hydraulics, the number to minimise."""


class Solved(NamedTuple):
    """The `solution` in the scores. It has a row for each load of each node or link."""

    flow: jax.Array
    head_loss: jax.Array
    velocity: jax.Array
    shut: jax.Array | None


class Evaluator:
    """A task compiled to arrays. If `real`, a design holds diameters, and prices are interpolated between sizes."""

    def __init__(self, sizing: Sizing, real: bool = False, objective: Objective | None = None) -> None:
        self.sizing = sizing
        self.objective = objective
        self.loads = len(sizing.loads)
        self.optional = optional = np.zeros(len(sizing.network.links.ids), bool)
        for variable in sizing.variables:
            optional[list(variable.links)] = variable.options.diameter[0] == 0 and not real
        self.solver = solver_for(sizing.network_file, sizing.networks, optional)
        self.conditions = self.solver.conditions(sizing.networks)
        self.options = Options(sizing, self.solver.network.links, real)
        self.space = self.options.space
        self.on_heads = head_loss_bounds(sizing, self.solver.datum)
        self.on_velocities = velocity_bounds(sizing)
        self.rows = self.loads * self.solver.rows
        """How large one candidate's arrays are, to size a tile by."""

    def __call__(self, designs: jax.Array) -> Scores:
        """Score (variables, candidates) designs, with their constraints and solution."""
        designs, valid = self.space.admit(designs)
        count = designs.shape[1]
        sizes = self.sizes(designs)
        solution = self.solver(sizes, self.conditions)
        speed = velocity(solution.flow, sizes.diameter)
        status = jnp.where(valid, solution.status.reshape(-1, count).max(0), Status.INVALID).astype(jnp.int32)
        solved = status == Status.SOLVED

        cost = self.options.cost(designs)
        if self.objective is not None:
            cost = jnp.where(solved, self.own_cost(self.objective, cost, solution, sizes.diameter), cost)

        stays_closed = self.conditions.closed & ~self.solver.network.links.switched[:, None]
        carries = (sizes.diameter > 0) & ~by_candidate(stays_closed, speed)
        by_lane = Solved(solution.flow, solution.head_loss, speed, solution.shut)
        found, carries = jax.tree.map(lambda values: values.reshape(-1, count), (by_lane, carries))
        violation, clear, constraints = self._judge(found.head_loss, found.velocity, carries)
        return Scores(
            cost=cost,
            violation=jnp.where(solved, violation, jnp.inf),
            status=status,
            clear=clear & solved,
            constraints=jnp.where(solved, constraints, 1),
            solution=found,
        )

    def sizes(self, designs: jax.Array) -> Sizes:
        """Of every link, with the candidates once for each load."""
        diameter, roughness = self.options.sizes(designs)
        if roughness.shape[1] > 1:
            roughness = jnp.tile(roughness, (1, self.loads))
        return Sizes(jnp.tile(diameter, (1, self.loads)), roughness)

    def hydraulics(self, designs: jax.Array) -> State:
        """The (loads, nodes or links, candidates) state of (variables, candidates) designs."""
        designs, valid = self.space.admit(designs)
        sizes = self.sizes(designs)
        solution = self.solver(sizes, self.conditions)
        status = jnp.where(jnp.tile(valid, self.loads), solution.status, Status.INVALID).astype(jnp.int32)
        state = self._state(solution._replace(status=status), sizes.diameter)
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

    def _judge(self, lost: jax.Array, speed: jax.Array, carries: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The violation, whether it is clear of rounding, and the constraints: those on heads, then on velocities."""
        excesses = []
        if self.on_heads is not None:
            excesses.append((self.on_heads, self.on_heads.excess(lost)))
        if self.on_velocities is not None:
            excess = jnp.where(take(carries, self.on_velocities.rows), self.on_velocities.excess(speed), -jnp.inf)
            excesses.append((self.on_velocities, excess))
        violation = jnp.zeros(lost.shape[1], lost.dtype)
        clear = jnp.ones(lost.shape[1], bool)
        constraints = [lost[:0]]
        for bounds, excess in excesses:
            violation += jnp.where(excess > SLACK, excess, 0).sum(0)
            clear &= bounds.is_clear(excess)
            scaled = excess * (1 / bounds.scale).astype(excess.dtype)[:, None]
            constraints.append(jnp.where(jnp.isneginf(excess), -1, scaled))
        return violation, clear, jnp.concatenate(constraints)
