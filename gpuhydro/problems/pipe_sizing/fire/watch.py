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
from gpuhydro.problems.pipe_sizing.fire.evaluator import UNSOLVED, Burnt, FireEvaluator
from gpuhydro.problems.pipe_sizing.model import Fires

_NEARBY = 3  # steps from one hydrant to the next, within which two cases are compared
_PATIENCE = 120  # generations in which no design fails a case, after which it leaves the watch
_OUTDONE = 10  # what a generation counts as, if a case nearby is worse for every design


class Watch(NamedTuple):
    """What a search knows of the cases."""

    idle: jax.Array
    """(cases,) how long each has seemed not to matter, or -1 for one that is not watched."""
    best: Scores
    """Of the best design that has been solved under every case."""


class _Round(NamedTuple):
    """Arrays are (cases, candidates), and `idle` is that of `Watch`."""

    burnt: Burnt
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

    def __call__(self, designs: jax.Array, others: Scores, watch: Watch) -> tuple[Burnt, Watch]:
        """(variables, candidates) designs, under the fires that matter. `others` are their scores without any."""
        shape = (self._fires.cases, designs.shape[1])
        worth_solving = jnp.isfinite(others.violation)

        def standing(burnt: Burnt) -> Scores:
            return Scores(others.cost, others.violation + burnt.violation.sum(0))

        def to_solve(burnt: Burnt, solved: jax.Array, idle: jax.Array) -> jax.Array:
            """The watched cases of every design; and after that, the rest of a leader that seems to be the best."""
            missing = (idle >= 0)[:, None] & worth_solving & ~solved
            scores = standing(burnt)
            leads = (np.arange(shape[1]) == best_index(scores)) & outranks(scores, watch.best) & worth_solving
            return jnp.where(missing.any(), missing, leads & ~solved)

        def solve_round(last: _Round) -> _Round:
            burnt = self._fires.solved_for(designs, last.wanted, last.burnt)
            solved = last.solved | last.wanted
            stands_out = (self._is_worst_nearby(burnt) | jnp.isinf(burnt.violation)) & solved.all(0)
            idle = jnp.where(stands_out.any(1) & (last.idle < 0), 0, last.idle)
            return _Round(burnt, solved, to_solve(burnt, solved, idle), idle)

        blank = Burnt.blank(shape, others.violation)
        unsolved = jnp.zeros(shape, bool)
        idle = jnp.where(watch.idle > _PATIENCE, -1, watch.idle)
        first = _Round(blank, unsolved, to_solve(blank, unsolved, idle), idle)
        burnt, solved, _, idle = jax.lax.while_loop(lambda last: last.wanted.any(), solve_round, first)

        scores = standing(burnt)
        leader = jax.tree.map(lambda values: values[best_index(scores)].astype(jnp.float32), scores)
        best = either(outranks(leader, watch.best), leader, watch.best)
        # Every design has the same constraints, so that a search can compare them.
        at_hydrant, elsewhere = jnp.where(
            (idle >= 0)[:, None], jnp.stack([burnt.at_hydrant, burnt.elsewhere]), UNSOLVED
        )
        burnt = burnt._replace(at_hydrant=at_hydrant, elsewhere=elsewhere, clear=burnt.clear & solved)
        return burnt, Watch(self._aged(idle, burnt), best)

    def _aged(self, idle: jax.Array, burnt: Burnt) -> jax.Array:
        own, beside = self._neighbours
        at_own, at_beside = take(burnt.worst, own), take(burnt.worst, beside)
        is_milder = (at_own <= at_beside).all(1) & (at_own < at_beside).any(1)
        outdone = jnp.zeros(self._fires.cases, bool).at[own].max(is_milder)
        aged = jnp.where(outdone, idle + _OUTDONE, jnp.where((burnt.violation > 0).any(1), 0, idle + 1))
        return jnp.where(idle < 0, idle, aged)

    def _is_worst_nearby(self, burnt: Burnt) -> jax.Array:
        """(cases, candidates) those that a design fails, and fails no less than at any hydrant nearby."""
        own, beside = self._neighbours
        worst_beside = burnt.worst.at[own].max(take(burnt.worst, beside))
        return (burnt.violation > 0) & (burnt.worst >= worst_beside)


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
