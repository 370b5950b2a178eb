"""What each other option of each variable would do to the cost and the constraints, from one adjoint solve.

The rest of the network is linearised, so that it acts on a pipe as a fixed head behind a linear resistance. The pipe
itself is not: its new flow solves a quadratic. So a size far from the present one, or a pipe that is absent now, is
still judged fairly. The pipes of one variable are taken one at a time, and their effects added.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, take
from gpuhydro.core.scores import Status
from gpuhydro.hydraulics.conditions import Rows, by_candidate
from gpuhydro.hydraulics.headloss import head_loss
from gpuhydro.hydraulics.solver import Sizes, Solution
from gpuhydro.problems.pipe_sizing.evaluator import Evaluator, Objective

LEAST_FLOW = 1e-6  # m3/s, at which a still pipe's resistance is taken
_LEAST_SHARE = 1e-6  # of the resistance around a pipe that lies in the rest of the network
_LEAST_SENSITIVITY = 1e-12  # m3/s per m: a pipe in no loop has none, and cannot be left out
# A size that would break its own pipe's velocity limit pays this share of its cost, and more for each m/s.
# Barring it outright would hold every flow to the route that it has.
_PENALTY = 0.12
_PENALTY_PER_SPEED = 0.35


class _Weights(NamedTuple):
    """The derivatives of some quantity, by (nodes or links, loads x candidates) values."""

    head_loss: jax.Array
    flow: jax.Array
    """With the change in velocity that follows from it."""
    velocity: jax.Array
    """At the same flow."""


class _Resized(NamedTuple):
    """(links, loads x candidates) what becomes of each pipe if it alone takes a new size."""

    extra_loss: jax.Array
    """The loss, added at the present flow, that would do the same to the rest of the network."""
    flow: jax.Array
    velocity: jax.Array
    absent: jax.Array


def choice_sensitivities(
    evaluator: Evaluator,
    designs: jax.Array,
    multipliers: jax.Array,
    flow: jax.Array,
    lost: jax.Array,
    shut: jax.Array | None = None,
) -> jax.Array:
    """The (2, variables, options, candidates) changes in cost and in multipliers . constraints.

    The other arguments are (rows, candidates), and the last three are from the designs' `solution`.
    """
    options = evaluator.options
    variables, count = designs.shape
    around = _Around(evaluator, designs, flow, lost, shut)
    on_constraints = around.adjoint(_constraint_weights(evaluator, multipliers, around))
    by_cost = jnp.ones((), flow.dtype)
    on_objective = None
    if evaluator.objective is not None:
        by_cost, weights = _objective_weights(evaluator, evaluator.objective, options.cost(designs), around)
        on_objective = around.adjoint(weights)
    least, most = _velocity_limits(evaluator, around.flow)
    length = column(evaluator.solver.network.links.length, flow)

    def over_links_and_loads(change: jax.Array) -> jax.Array:
        by_variable = options.by_variable(jnp.where(around.stays_shut, 0, change))
        return by_variable.reshape(variables, -1, count).sum(1)

    def with_option(option: jax.Array) -> jax.Array:
        everywhere = jnp.full((variables, 1), option)
        resized = around.resized(options.sizes(everywhere))
        price = options.price(everywhere)
        cost = jnp.broadcast_to(by_cost * price * column(options.length, price), designs.shape)
        if on_objective is not None:
            cost += over_links_and_loads(around.change(on_objective, resized))

        beyond_limit = jnp.maximum(resized.velocity - most, least - resized.velocity)
        link_cost = length * options.by_link(price, np.zeros(len(length)))
        penalty = jnp.where(resized.absent, 0, speeding_penalty(link_cost, beyond_limit))
        return jnp.stack([cost, over_links_and_loads(around.change(on_constraints, resized) + penalty)])

    every_option = jnp.arange(options.counts.max())
    table = jax.vmap(with_option, out_axes=2)(every_option)
    chosen = every_option[:, None] == designs[:, None]
    return table - jnp.where(chosen, table, 0).sum(2, keepdims=True)


def speeding_penalty(link_cost: jax.Array, beyond_limit: jax.Array) -> jax.Array:
    """On a size that would put its own pipe so many m/s beyond a limit."""
    return jnp.where(beyond_limit > 0, link_cost * (_PENALTY + _PENALTY_PER_SPEED * beyond_limit), 0)


class _Around:
    """The network around the designs' solutions. Arrays are (links, loads x candidates)."""

    def __init__(
        self, evaluator: Evaluator, designs: jax.Array, flow: jax.Array, lost: jax.Array, shut: jax.Array | None
    ) -> None:
        self._solver = solver = evaluator.solver
        conditions = evaluator.conditions
        width = evaluator.loads * designs.shape[1]
        self.flow = flow = flow.reshape(-1, width)
        shut = jnp.zeros(flow.shape, bool) if shut is None else shut.reshape(-1, width)
        self.solution = Solution(flow, lost.reshape(-1, width), jnp.full(width, Status.SOLVED), shut)

        diameter, roughness = sizes = evaluator.sizes(designs)
        self.stays_shut = shut & (by_candidate(conditions.closed, flow) | (diameter > 0))
        self.diameter = diameter = jnp.where(shut, 1, diameter)
        pipes = solver.resistance(Sizes(diameter, roughness), conditions)
        self._first_load = conditions._replace(minor_loss=conditions.minor_loss[:, :1])  # only valves' differ by load
        self._linear = solver.linearised(sizes, conditions, self.solution)
        self.per_area = jnp.where(shut, 0, 4 / np.pi / diameter**2)

        links = solver.network.links
        across = take(self.solution.head_loss, links.end) - take(self.solution.head_loss, links.start)
        self._direction = jnp.where(jnp.where(shut, across, flow) < 0, -1, 1)
        self._size = jnp.abs(flow)
        self._typical_flow = jnp.maximum(jnp.where(shut, self._size.mean(0), self._size), LEAST_FLOW)
        self._loss = jnp.where(shut, jnp.abs(across), head_loss(solver.network.law, pipes, self._size)[0])
        self._sensitivity = self._linear.flow_sensitivity()
        self._share_outside = jnp.clip(1 - self._sensitivity * self._linear.gradient, _LEAST_SHARE, 1)

    def adjoint(self, weights: _Weights) -> tuple[jax.Array, jax.Array]:
        """A quantity's derivatives by an extra loss in each link, and by each link's own velocity."""
        (by_loss,) = jax.linear_transpose(self._linear.respond, self.flow)((weights.flow, weights.head_loss))
        return by_loss, weights.velocity

    def change(self, adjoint: tuple[jax.Array, jax.Array], resized: _Resized) -> jax.Array:
        """The change in that quantity, for each pipe that is resized."""
        by_loss, by_velocity = adjoint
        from_new_bore = resized.velocity - resized.flow * self.per_area
        return by_loss * self._direction * resized.extra_loss + by_velocity * from_new_bore

    def resized(self, sizes: Sizes) -> _Resized:
        """Each pipe at its size in this one column, with its loss taken as `square` x flow^2."""
        absent = sizes.diameter == 0
        diameter = jnp.where(absent, 1, sizes.diameter)
        pipes = self._solver.resistance(Sizes(diameter, sizes.roughness), self._first_load)
        square = head_loss(self._solver.network.law, pipes, self._typical_flow)[0] / self._typical_flow**2

        sensitivity = self._sensitivity
        outside = self._share_outside
        present = self._size
        drive = sensitivity * self._loss + outside * present
        root = jnp.sqrt(outside**2 + 4 * square * sensitivity * drive)
        flow = jnp.where(absent, 0, 2 * drive / (outside + root))
        extra_loss = (square * present**2 - self._loss) / (outside + sensitivity * square * (flow + present))
        extra_loss = jnp.where(absent, present / jnp.maximum(sensitivity, _LEAST_SENSITIVITY), extra_loss)
        return _Resized(extra_loss, flow, flow * (4 / np.pi / diameter**2), absent)


def _constraint_weights(evaluator: Evaluator, multipliers: jax.Array, around: _Around) -> _Weights:
    """Of multipliers . constraints."""
    on_heads = evaluator.on_heads
    on_velocities = evaluator.on_velocities
    count = multipliers.shape[1]
    node_rows = len(around.solution.head_loss) * evaluator.loads
    link_rows = len(around.flow) * evaluator.loads
    split = 0 if on_heads is None else on_heads.rows.size
    by_loss = jnp.zeros((node_rows, count), multipliers.dtype)
    by_velocity = jnp.zeros((link_rows, count), multipliers.dtype)
    if on_heads is not None:
        by_loss = on_heads.weights(multipliers[:split], node_rows)
    if on_velocities is not None:
        by_velocity = on_velocities.weights(multipliers[split:], link_rows)
    by_velocity = by_velocity.reshape(around.flow.shape)
    by_flow = by_velocity * around.per_area * jnp.sign(around.flow)
    return _Weights(by_loss.reshape(around.solution.head_loss.shape), by_flow, by_velocity)


def _objective_weights(
    evaluator: Evaluator, objective: Objective, cost: jax.Array, around: _Around
) -> tuple[jax.Array, _Weights]:
    """Of a user's objective, after its (candidates,) derivative by the cost."""

    def total(cost: jax.Array, lost: jax.Array, flow: jax.Array, diameter: jax.Array) -> jax.Array:
        solution = around.solution._replace(flow=flow, head_loss=lost)
        return evaluator.own_cost(objective, cost, solution, diameter).sum()

    inputs = (cost, around.solution.head_loss, around.flow, around.diameter)
    by_cost, by_loss, by_flow, by_diameter = map(jnp.nan_to_num, jax.grad(total, argnums=(0, 1, 2, 3))(*inputs))
    # The objective sees a diameter only through the velocity, which falls as its square.
    speed = jnp.abs(around.flow) * around.per_area
    by_velocity = jnp.where(speed > 0, -by_diameter * around.diameter / (2 * jnp.where(speed > 0, speed, 1)), 0)
    return by_cost, _Weights(by_loss, by_flow, by_velocity)


def _velocity_limits(evaluator: Evaluator, like: jax.Array) -> tuple[Rows, Rows]:
    """Each link's least and greatest velocity."""
    least = np.zeros(len(like) * evaluator.loads)
    most = np.full(least.size, np.inf)
    if (bounds := evaluator.on_velocities) is not None:
        upper = bounds.sense > 0
        least[bounds.rows[~upper]] = bounds.bound[~upper]
        most[bounds.rows[upper]] = bounds.bound[upper]
    return by_candidate(least.reshape(len(like), -1), like), by_candidate(most.reshape(len(like), -1), like)
