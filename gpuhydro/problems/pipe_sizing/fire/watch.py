"""Which fires a search solves.

A search keeps a watch on a few cases. Each generation is solved under those. If its leader then seems to be the best
design so far, it is solved under all the others, and the worst that it fails in each neighbourhood joins the watch.
So a design can seem better than it is, but never better than the best that has been checked.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_array, eye_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import matrix_power

from gpuhydro.core.rows import take
from gpuhydro.core.scores import Scores, best_index, either, outranks
from gpuhydro.model.network import Ints, Network
from gpuhydro.problems.pipe_sizing.fire.evaluator import UNSOLVED, FireEvaluator, FireScores
from gpuhydro.problems.pipe_sizing.model import Fires

_NEARBY = 3  # steps from one hydrant to the next, within which two cases are compared
_MOST_IDLE = 120  # generations in which no design fails a case, after which it leaves the watch
_IDLE_IF_DOMINATED = 10  # what a generation counts as, if a case nearby is worse for every design


class Watch(NamedTuple):
    """What a search knows of the cases."""

    idle: jax.Array
    """(cases,) how long each has seemed not to matter, or -1 for one that is not watched."""
    best: Scores
    """Of the best design that has been solved under every case."""


class _Round(NamedTuple):
    """Arrays are (cases, candidates), and `idle` is that of `Watch`."""

    by_fire: FireScores
    solved: jax.Array
    wanted: jax.Array
    idle: jax.Array


class Watcher:
    def __init__(self, fires: Fires, evaluator: FireEvaluator) -> None:
        self._fires = evaluator
        self._neighbours = _neighbours(fires.network, fires.hydrants)

    def first(self) -> Watch:
        unscored = jnp.float32(jnp.inf)
        return Watch(jnp.full(self._fires.cases, -1, jnp.int32), Scores(unscored, unscored))

    def __call__(self, designs: jax.Array, others: Scores, watch: Watch) -> tuple[FireScores, Watch]:
        """(variables, candidates) designs, under the fires that matter. `others` are their scores without any."""
        shape = (self._fires.cases, designs.shape[1])
        worth_solving = jnp.isfinite(others.violation)

        def in_all(by_fire: FireScores) -> Scores:
            return Scores(others.cost, others.violation + by_fire.violation.sum(0))

        def to_solve(by_fire: FireScores, solved: jax.Array, idle: jax.Array) -> jax.Array:
            """The watched cases of every design; and after that, the rest of a leader that seems to be the best."""
            missing = (idle >= 0)[:, None] & worth_solving & ~solved
            scores = in_all(by_fire)
            leads = (np.arange(shape[1]) == best_index(scores)) & outranks(scores, watch.best) & worth_solving
            return jnp.where(missing.any(), missing, leads & ~solved)

        def solve_round(last: _Round) -> _Round:
            by_fire = self._fires.solved_for(designs, last.wanted, last.by_fire)
            solved = last.solved | last.wanted
            stands_out = (self._is_worst_nearby(by_fire) | jnp.isinf(by_fire.violation)) & solved.all(0)
            idle = jnp.where(stands_out.any(1) & (last.idle < 0), 0, last.idle)
            return _Round(by_fire, solved, to_solve(by_fire, solved, idle), idle)

        blank = FireScores.blank(shape, others.violation)
        unsolved = jnp.zeros(shape, bool)
        idle = jnp.where(watch.idle > _MOST_IDLE, -1, watch.idle)
        first = _Round(blank, unsolved, to_solve(blank, unsolved, idle), idle)
        by_fire, solved, _, idle = jax.lax.while_loop(lambda last: last.wanted.any(), solve_round, first)

        scores = in_all(by_fire)
        leader = jax.tree.map(lambda values: values[best_index(scores)].astype(jnp.float32), scores)
        best = either(outranks(leader, watch.best), leader, watch.best)
        # Every design has the same constraints, so that a search can compare them.
        at_hydrant, elsewhere = jnp.where(
            (idle >= 0)[:, None], jnp.stack([by_fire.at_hydrant, by_fire.elsewhere]), UNSOLVED
        )
        by_fire = by_fire._replace(at_hydrant=at_hydrant, elsewhere=elsewhere, clear=by_fire.clear & solved)
        return by_fire, Watch(self._aged(idle, by_fire), best)

    def _aged(self, idle: jax.Array, by_fire: FireScores) -> jax.Array:
        own, beside = self._neighbours
        at_own, at_beside = take(by_fire.worst, own), take(by_fire.worst, beside)
        is_milder = (at_own <= at_beside).all(1) & (at_own < at_beside).any(1)
        dominated = jnp.zeros(self._fires.cases, bool).at[own].max(is_milder)
        aged = jnp.where(dominated, idle + _IDLE_IF_DOMINATED, jnp.where((by_fire.violation > 0).any(1), 0, idle + 1))
        return jnp.where(idle < 0, idle, aged)

    def _is_worst_nearby(self, by_fire: FireScores) -> jax.Array:
        """(cases, candidates) those that a design fails, and fails no less than at any hydrant nearby."""
        own, beside = self._neighbours
        worst_beside = by_fire.worst.at[own].max(take(by_fire.worst, beside))
        return (by_fire.violation > 0) & (by_fire.worst >= worst_beside)


def _neighbours(network: Network, hydrants: Ints) -> Ints:
    """(2, pairs) the cases that are `_NEARBY`. A step joins the hydrants nearest to a link's two ends."""
    links = network.links
    count = len(network.nodes.ids)
    graph = coo_array((np.ones(links.start.size), (links.start, links.end)), (count, count)).tocsr()
    _, _, nearest = dijkstra(graph, False, hydrants, return_predecessors=True, unweighted=True, min_only=True)
    case = np.zeros(count, np.int32)
    case[hydrants] = np.arange(hydrants.size)
    ends = case[nearest.clip(0)[[links.start, links.end]]]
    steps = coo_array((np.ones(links.start.size), tuple(ends)), (hydrants.size, hydrants.size))
    return np.array(matrix_power(steps + steps.T + eye_array(hydrants.size), _NEARBY).nonzero(), np.int32)
