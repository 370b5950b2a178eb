"""What each other option of each variable would do to the cost and the constraints, from one adjoint solve.

The rest of the network is linearised, so that it acts on a pipe as a fixed head behind a linear resistance. The pipe
itself is not: its new flow solves a quadratic. So a size far from the present one, or a pipe that is absent now, is
still judged fairly. The pipes of one variable are taken one at a time, and their effects added.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, greater, lesser, stored, take, written_out
from gpuhydro.core.scores import Status
from gpuhydro.hydraulics.conditions import Rows, by_candidate
from gpuhydro.hydraulics.headloss import Sizes, head_loss, loss_over_square
from gpuhydro.hydraulics.solution import Solution
from gpuhydro.problems.pipe_sizing.evaluator import Evaluator
from gpuhydro.problems.pipe_sizing.model import Gauge
from gpuhydro.problems.pipe_sizing.resilience import Resilience
from gpuhydro.problems.pipe_sizing.scoring.bounds import Bounds
from gpuhydro.problems.pipe_sizing.scoring.gauges import AS_VELOCITY, EXPONENTS
from gpuhydro.problems.pipe_sizing.scoring.options import Options

LEAST_FLOW = 1e-6  # m3/s, at which a still pipe's resistance is taken
_LEAST_SHARE = 1e-6  # of the resistance around a pipe that lies in the rest of the network
_LEAST_SENSITIVITY = 1e-12  # m3/s per m: a pipe in no loop has none, and cannot be left out
# A size that would break its own pipe's limit pays this share of its cost, and more for each m/s.
# Barring it outright would hold every flow to the route that it has.
_PENALTY = 0.12
_PENALTY_PER_SPEED = 0.35


class _Weights(NamedTuple):
    """The derivatives of some quantity, by (nodes or links, loads x candidates) values."""

    head_loss: jax.Array
    flow: jax.Array
    """With the change in the gauges that follows from it."""
    gauges: dict[Gauge, jax.Array]
    """At the same flow."""


class _Adjoint(NamedTuple):
    """A quantity's derivatives, with the network's own `flow_sensitivity`. Arrays are (links, loads x candidates)."""

    by_loss: jax.Array
    """By an extra loss along each link's flow."""
    by_gauge: dict[Gauge, jax.Array]
    flow_sensitivity: jax.Array


class _Resized(NamedTuple):
    """(links, loads x candidates) what becomes of each pipe if it alone takes a new size."""

    extra_loss: jax.Array
    """The loss, added at the present flow, that would do the same to the rest of the network."""
    flow: jax.Array
    gauges: dict[Gauge, jax.Array]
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

    The other arguments are (rows, candidates), and the last three are from the designs' `solution`. Where there is a
    second objective, it counts among the constraints, with the last of the multipliers as its weight.
    """
    designs, multipliers, flow, lost = map(written_out, (designs, multipliers, flow, lost))
    options = evaluator.options
    variables, count = designs.shape
    around = _Around(evaluator, designs, flow, lost, shut)
    weights = _constraint_weights(evaluator, multipliers, around)
    in_second = None
    if evaluator.second is not None:
        weights, in_second = _with_second_objective(evaluator, designs, multipliers[-1], around, weights)
    on_constraints = around.adjoint(weights)
    by_cost = jnp.ones((), flow.dtype)
    on_objective = None
    if evaluator.objective is not None:
        objective = partial(evaluator.own_cost, evaluator.objective)
        weights, by_cost = _derivatives(objective, around, options.cost(designs))
        on_objective = around.adjoint(weights)
    ranges = {gauge: _range(bounds, evaluator.loads, around.flow) for gauge, bounds in evaluator.on_pipes.items()}
    length = column(evaluator.solver.network.links.length, flow)

    def over_links_and_loads(change: jax.Array) -> jax.Array:
        by_variable = options.by_variable(jnp.where(around.stays_shut, 0, change))
        return by_variable.reshape(variables, -1, count).sum(1)

    def with_options(chosen: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Of (variables, 1 or candidates) options, each taken alone."""
        by_lane = chosen if chosen.shape[1] == 1 else jnp.tile(chosen, (1, evaluator.loads))
        resized = around.resized(options.sizes(by_lane), on_constraints.flow_sensitivity)
        price = options.price(chosen)
        cost = jnp.broadcast_to(by_cost * price * column(options.length, price), designs.shape)
        if on_objective is not None:
            cost += over_links_and_loads(around.change(on_objective, resized))

        change = around.change(on_constraints, resized)
        link_cost = length * options.by_link(options.price(by_lane), np.zeros(len(length)))
        for gauge, (least, most) in ranges.items():
            beyond_limit = greater(resized.gauges[gauge] - most, least - resized.gauges[gauge])
            change += jnp.where(resized.absent, 0, limit_penalty(link_cost, AS_VELOCITY[gauge] * beyond_limit))
        return cost, over_links_and_loads(change)

    every_option = np.arange(options.counts.max(), dtype=np.int32)[:, None, None]
    tables = jax.vmap(with_options)(jnp.tile(every_option, (1, variables, 1)))
    is_chosen = every_option == designs
    cost, change = (
        jnp.where(is_chosen, 0, table - own)
        for table, own in zip(tables, map(stored, with_options(designs)), strict=True)
    )
    if in_second is not None:
        change += jnp.where(is_chosen, 0, in_second)
    return jnp.where(np.array([True, False])[:, None, None, None], cost, change).swapaxes(1, 2)


def limit_penalty(link_cost: jax.Array, beyond_limit: jax.Array) -> jax.Array:
    """On a size that would put its own pipe so many m/s beyond a limit."""
    return jnp.where(beyond_limit > 0, link_cost * (_PENALTY + _PENALTY_PER_SPEED * beyond_limit), 0)


class _Around:
    """The network around the designs' solutions. Arrays are (links, loads x candidates)."""

    def __init__(
        self, evaluator: Evaluator, designs: jax.Array, flow: jax.Array, lost: jax.Array, shut: jax.Array | None
    ) -> None:
        self._evaluator = evaluator
        solver = evaluator.solver
        conditions = evaluator.conditions
        width = evaluator.loads * designs.shape[1]
        self.flow = flow = flow.reshape(-1, width)
        shut = jnp.zeros(flow.shape, bool) if shut is None else shut.reshape(-1, width)
        self.solution = Solution(flow, lost.reshape(-1, width), jnp.full(width, Status.SOLVED), shut)

        sizes = evaluator.sizes(designs)
        self.stays_shut = shut & (by_candidate(conditions.closed, flow) | (sizes.diameter > 0))
        pipes = evaluator.pipes(sizes.present())
        self.bore = pipes.bore(Gauge.FASTEST, flow)
        self._linear = solver.linearised(sizes, conditions, self.solution)

        links = solver.network.links
        across = take(self.solution.head_loss, links.end) - take(self.solution.head_loss, links.start)
        self._direction = jnp.where(jnp.where(shut, across, flow) < 0, -1, 1)
        self._size = jnp.abs(flow)
        self._typical_flow = jnp.maximum(jnp.where(shut, self._size.mean(0), self._size), LEAST_FLOW)
        self._square = loss_over_square(pipes.law, self._typical_flow)
        self._loss = jnp.where(shut, jnp.abs(across), head_loss(pipes.law, pipes.resistance, self._size)[0])
        self.per_flow = {
            gauge: jnp.where(shut, 0, pipes.reading(gauge, self._typical_flow) / self._typical_flow)
            for gauge in (Gauge.FASTEST, *evaluator.on_pipes)
        }

    def adjoint(self, weights: _Weights) -> _Adjoint:
        by_loss, flow_sensitivity = self._linear.adjoint(weights.flow, weights.head_loss)
        return _Adjoint(stored(by_loss * self._direction), weights.gauges, stored(flow_sensitivity))

    def change(self, adjoint: _Adjoint, resized: _Resized) -> jax.Array:
        """The change in that quantity, for each pipe that is resized."""
        change = adjoint.by_loss * resized.extra_loss
        for gauge, weight in adjoint.by_gauge.items():
            exponent = EXPONENTS[gauge]
            in_same_pipe = self.per_flow[gauge] * (exponent * resized.flow - (exponent - 1) * self._size)
            change += weight * (resized.gauges[gauge] - in_same_pipe)
        return change

    def resized(self, sizes: Sizes, sensitivity: jax.Array) -> _Resized:
        """Each pipe at its size among these, with its loss taken as `square` x flow^2."""
        absent = sizes.diameter == 0
        pipes = self._evaluator.pipes(sizes)
        square = self._square(pipes.resistance)

        outside = greater(lesser(1 - sensitivity * self._linear.gradient, 1), _LEAST_SHARE)
        present = self._size
        drive = sensitivity * self._loss + outside * present
        root = jnp.sqrt(outside**2 + 4 * square * sensitivity * drive)
        flow = jnp.where(absent, 0, 2 * drive / (outside + root))
        extra_loss = (square * present**2 - self._loss) / (outside + sensitivity * square * (flow + present))
        extra_loss = jnp.where(absent, present / jnp.maximum(sensitivity, _LEAST_SENSITIVITY), extra_loss)
        return _Resized(extra_loss, flow, {gauge: pipes.reading(gauge, flow) for gauge in self.per_flow}, absent)


def _constraint_weights(evaluator: Evaluator, multipliers: jax.Array, around: _Around) -> _Weights:
    """Of multipliers . constraints."""
    lost = around.solution.head_loss
    by_loss = jnp.zeros_like(lost)
    if (on_heads := evaluator.on_heads) is not None:
        own, multipliers = jnp.split(multipliers, [on_heads.rows.size])
        by_loss = on_heads.weights(own, len(lost) * evaluator.loads).reshape(lost.shape)
    by_flow = jnp.zeros_like(around.flow)
    by_gauge = {}
    for gauge, bounds in evaluator.on_pipes.items():
        own, multipliers = jnp.split(multipliers, [bounds.rows.size])
        by_gauge[gauge] = bounds.weights(own, len(by_flow) * evaluator.loads).reshape(by_flow.shape)
        by_flow += by_gauge[gauge] * EXPONENTS[gauge] * around.per_flow[gauge] * jnp.sign(around.flow)
    return _Weights(by_loss, by_flow, by_gauge)


def _with_second_objective(
    evaluator: Evaluator, designs: jax.Array, weight: jax.Array, around: _Around, weights: _Weights
) -> tuple[_Weights, jax.Array]:
    """With those of weight x the second objective; and its (options, variables, candidates) change at equal flows."""
    options = evaluator.options

    def weighted(cost: jax.Array, solution: Solution, diameter: jax.Array, uniformity: jax.Array | None) -> jax.Array:
        return weight * evaluator.second_objective(cost, solution, diameter, uniformity)

    own, by_cost, by_uniformity = _derivatives(weighted, around, options.cost(designs), evaluator.uniformity(designs))
    gauges = dict(weights.gauges)
    if evaluator.resilience is None:
        gauges[Gauge.FASTEST] = gauges.get(Gauge.FASTEST, 0) + own.gauges[Gauge.FASTEST]
        added_price = options.price(each_option(options))[..., None] - options.price(designs)[:, None]
        change = by_cost * added_price * column(options.length, added_price)[..., None]
    else:
        change = uniformity_changes(evaluator.resilience, options, designs, by_uniformity)
    return _Weights(weights.head_loss + own.head_loss, weights.flow + own.flow, gauges), change.swapaxes(0, 1)


def uniformity_changes(resilience: Resilience, options: Options, designs: jax.Array, weight: jax.Array) -> jax.Array:
    """The (variables, options, candidates) changes in weight . uniformity."""
    change = resilience.uniformity_changes(options.sizes(designs), weight, options.sizes(each_option(options)))
    return jnp.broadcast_to(change, (len(designs), options.counts.max(), designs.shape[1]))


def each_option(options: Options) -> jax.Array:
    """(variables, options) designs, in each of which all the variables take one option."""
    return jnp.tile(np.arange(options.counts.max(), dtype=np.int32), (options.counts.size, 1))


def _derivatives(objective: Callable[..., jax.Array], around: _Around, cost: jax.Array, *more: Any) -> tuple[Any, ...]:
    """The `_Weights` of objective(cost, solution, diameter, *more); then its derivatives by the cost and by `more`."""

    def total(inputs: tuple[Any, ...]) -> jax.Array:
        lost, flow, diameter, cost, *more = inputs
        return objective(cost, around.solution._replace(flow=flow, head_loss=lost), diameter, *more).sum()

    derivatives = jax.grad(total)((around.solution.head_loss, around.flow, around.bore, cost, *more))
    by_loss, by_flow, by_diameter, *others = jax.tree.map(jnp.nan_to_num, derivatives)
    # The objective sees a diameter only through the velocity, which falls as its square.
    speed = jnp.abs(around.flow) * around.per_flow[Gauge.FASTEST]
    by_velocity = jnp.where(speed > 0, -by_diameter * around.bore / (2 * jnp.where(speed > 0, speed, 1)), 0)
    return _Weights(by_loss, by_flow, {Gauge.FASTEST: by_velocity}), *others


def _range(bounds: Bounds, loads: int, like: jax.Array) -> tuple[Rows, Rows]:
    """The least and the most that a gauge may read in each link."""
    least = np.zeros(len(like) * loads)
    most = np.full(least.size, np.inf)
    upper = bounds.sense > 0
    least[bounds.rows[~upper]] = bounds.bound[~upper]
    most[bounds.rows[upper]] = bounds.bound[upper]
    return by_candidate(least.reshape(len(like), -1), like), by_candidate(most.reshape(len(like), -1), like)
