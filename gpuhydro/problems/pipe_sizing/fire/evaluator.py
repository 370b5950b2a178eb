"""The violation of designs under fires, and their sensitivities."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, take
from gpuhydro.core.scores import Scores, Status
from gpuhydro.core.tiles import LANES, on_cpu, tile_width
from gpuhydro.problems.pipe_sizing.evaluator import Evaluator
from gpuhydro.problems.pipe_sizing.model import Fires, Sizing
from gpuhydro.problems.pipe_sizing.scoring.sensitivities import choice_sensitivities

UNSOLVED = -1.0
"""The constraint of a case that is not solved, or of a limit that does not apply."""
_MOST_LANES_ON_CPU = 6 * LANES  # wider tiles would often be half empty
_LEAST_WEIGHT = 1e-4  # the share of a design's greatest multiplier, from which a case counts in its sensitivities


class FireScores(NamedTuple):
    """(cases, candidates) how designs fare in each fire."""

    violation: jax.Array
    at_hydrant: jax.Array
    elsewhere: jax.Array
    """The case's two constraints: that on the burning node's pressure, and the greatest of all the others.

    As one, it would pass to some other node once the hydrant's pipe was enlarged, and a search would undo that work.
    """
    status: jax.Array
    clear: jax.Array

    @classmethod
    def blank(cls, shape: tuple[int, int], like: jax.Array) -> "FireScores":
        """Before any case is solved."""
        slack = jnp.full(shape, UNSOLVED, like.dtype)
        return cls(
            jnp.zeros_like(slack), slack, slack, jnp.full(shape, Status.SOLVED, jnp.int32), jnp.ones(shape, bool)
        )

    @property
    def worst(self) -> jax.Array:
        return jnp.maximum(self.at_hydrant, self.elsewhere)


class FireSolved(NamedTuple):
    """The `solution` in the scores."""

    others: Any
    """That of the loads or the period."""
    others_violation: jax.Array
    watched: jax.Array
    """By case."""


class FireEvaluator:
    """Each lane of a solve is one design under one fire."""

    def __init__(self, sizing: Sizing, fires: Fires, real: bool) -> None:
        network = fires.network
        self._fires = fires
        self.cases = fires.hydrants.size
        demand = network.nodes.demand.copy()
        demand[fires.hydrants] = np.maximum(demand[fires.hydrants], 0) + fires.flow
        with_every_fire = replace(network, nodes=replace(network.nodes, demand=demand))
        one_load = replace(sizing, loads=(fires.load,), networks=(network,), limits=fires.limits, period=None)
        self._without_fire = Evaluator(one_load, real, also_serves=(with_every_fire,))
        self.rows = self._without_fire.rows
        self._lanes = min(tile_width(self.rows), _MOST_LANES_ON_CPU) if on_cpu() else tile_width(self.rows)
        on_nodes = [limit for limit in fires.limits if limit.on == "node"]
        self._limited = np.concatenate([limit.elements for limit in on_nodes])[:, None]
        self._is_least = np.concatenate([np.full(one.elements.size, one.sense < 0) for one in on_nodes])[:, None]
        self._when_burning = np.concatenate([np.full(one.elements.size, one.when_burning) for one in on_nodes])[:, None]

    def __call__(self, designs: jax.Array) -> FireScores:
        """(variables, candidates) designs, under every fire."""
        return jax.lax.map(jax.checkpoint(lambda case: self._score(designs, case[None])), jnp.arange(self.cases))

    def solved_for(self, designs: jax.Array, wanted: jax.Array, so_far: FireScores) -> FireScores:
        """With the (cases, candidates) that are `wanted` solved too."""

        def record(by_fire: FireScores, case: jax.Array, candidate: jax.Array) -> FireScores:
            found = self._score(designs[:, candidate], case)
            return jax.tree.map(lambda rows, new: rows.at[case, candidate].set(new, mode="drop"), by_fire, found)

        return self._over_pairs(wanted, record, so_far, self._lanes)

    def sensitivities(self, designs: jax.Array, multipliers: jax.Array) -> jax.Array:
        """The (variables, options, candidates) changes in multipliers . constraints, from (2, cases, candidates)."""
        options = self._without_fire.options

        def add(table: jax.Array, case: jax.Array, candidate: jax.Array) -> jax.Array:
            evaluator = self._with_fire(case)
            own = designs[:, candidate]
            scores = evaluator(own)
            assert scores.constraints is not None
            is_own = self._is_at_hydrant(case, len(scores.constraints))
            is_worst = np.arange(len(is_own))[:, None] == jnp.where(is_own, -jnp.inf, scores.constraints).argmax(0)
            at_hydrant, elsewhere = multipliers[:, case, candidate]
            weights = jnp.where(is_own, at_hydrant, jnp.where(is_worst, elsewhere, 0))
            solution = scores.solution
            _, change = choice_sensitivities(evaluator, own, weights, solution.flow, solution.head_loss, solution.shut)
            change = jnp.where(jnp.isfinite(change) & jnp.isfinite(scores.violation), change, 0)
            return table + change @ jax.nn.one_hot(candidate, designs.shape[1], dtype=change.dtype)

        none = jnp.zeros((len(designs), options.counts.max(), designs.shape[1]), multipliers.dtype)
        weight = multipliers.sum(0)
        return self._over_pairs(weight > _LEAST_WEIGHT * weight.max(0), add, none, self._lanes // 2)

    def _over_pairs(
        self, wanted: jax.Array, step: Callable[[Any, jax.Array, jax.Array], Any], first: Any, most_lanes: int
    ) -> Any:
        """Fold `step` over tiles of the cases and candidates that are `wanted`. A spare lane has no real candidate."""
        count = wanted.shape[1]
        lanes = -(-min(most_lanes, wanted.size) // LANES) * LANES
        so_far = jnp.cumsum(wanted.ravel())

        def one_tile(tile: jax.Array, carried: Any) -> Any:
            number = tile * lanes + np.arange(lanes, dtype=np.int32)
            place = jnp.searchsorted(so_far, jnp.minimum(number + 1, so_far[-1]))
            return step(carried, place // count, jnp.where(number < so_far[-1], place % count, count))

        return jax.lax.fori_loop(0, -(-so_far[-1] // lanes), one_tile, first)

    def _with_fire(self, case: jax.Array) -> Evaluator:
        """With a fire for each candidate, or one for all."""
        fires = self._fires
        node = take(fires.hydrants, case)
        flow = take((fires.flow * fires.network.flow_bias).astype(jnp.result_type(float)), case)
        usual = np.asarray(self._without_fire.conditions.demand)
        demand = column(usual[:, 0], flow) + jnp.where(np.arange(len(usual))[:, None] == node, flow, 0)
        exempt = self._when_burning & (self._limited != node) if self._when_burning.any() else None
        return self._without_fire.with_demand(demand, exempt)

    def _score(self, designs: jax.Array, case: jax.Array) -> FireScores:
        """Its arrays are (candidates,)."""
        scores = self._with_fire(case)(designs)
        assert scores.constraints is not None and scores.status is not None and scores.clear is not None
        is_own = self._is_at_hydrant(case, len(scores.constraints))
        at_hydrant, elsewhere = (jnp.where(rows, scores.constraints, UNSOLVED).max(0) for rows in (is_own, ~is_own))
        return FireScores(scores.violation, at_hydrant, elsewhere, scores.status, scores.clear)

    def _is_at_hydrant(self, case: jax.Array, constraints: int) -> jax.Array:
        """(constraints, candidates) that of the least pressure at the burning node. Those on heads come first."""
        nodes = np.full((constraints, 1), -1, np.int32)
        nodes[: len(self._limited)] = np.where(self._is_least, self._limited, -1)
        return take(self._fires.hydrants, case) == nodes


def with_fires(others: Scores, by_fire: FireScores, watched: jax.Array) -> Scores:
    """The scores under loads or over a period, joined with those under fires. The candidates are the last axis."""
    assert others.status is not None and others.clear is not None and others.constraints is not None
    violation = others.violation + by_fire.violation.sum(0)
    solved = jnp.isfinite(violation)
    return Scores(
        cost=others.cost,
        violation=violation,
        status=jnp.maximum(others.status, by_fire.status.max(0)),
        clear=others.clear & by_fire.clear.all(0),
        constraints=jnp.where(solved, jnp.concatenate([others.constraints, by_fire.at_hydrant, by_fire.elsewhere]), 1),
        objectives=others.objectives,
        solution=FireSolved(
            others.solution, others.violation[None], jnp.broadcast_to(watched[:, None], by_fire.violation.shape)
        ),
    )
