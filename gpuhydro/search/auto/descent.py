"""The base: the one design that exchanges repair and then improve, for as long as that pays."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from gpuhydro.core.reductions import total
from gpuhydro.core.rows import greater
from gpuhydro.core.scores import ConstrainedScores, Scores, either, feasible_cost
from gpuhydro.search.auto.tuning import DESCENT, Pace


class Base(NamedTuple):
    """A design, with all that is known of it."""

    design: jax.Array
    scores: ConstrainedScores
    multipliers: jax.Array
    """(constraints,)"""
    sensitivities: jax.Array
    """(2, choices, variables) of the cost and of the weighted constraints, at this design or one close to it."""


class Descent(NamedTuple):
    """How the search has fared with its base."""

    infeasible_generations: jax.Array
    feasible_generations: jax.Array
    stall_count: jax.Array
    """Generations since the base last improved."""
    saving_rate: jax.Array
    """A running mean of the cost saved in a generation."""


def start() -> Descent:
    zero = jnp.int32(0)
    return Descent(zero, zero, zero, jnp.float32(0))


def rows_of(scores: ConstrainedScores, rows: int | slice | jax.Array) -> ConstrainedScores:
    """The cost, violation and constraints of some candidates."""
    return Scores(scores.cost[rows], scores.violation[rows], constraints=scores.constraints[rows])


def repair_multipliers(base: Base) -> jax.Array:
    """The base's multipliers, with more on each broken constraint, so that sensitivities show what would repair it."""
    greatest = base.multipliers.max()
    raised = jnp.minimum(DESCENT.multiplier_growth * base.multipliers, greatest)
    raised = jnp.maximum(raised, DESCENT.least_multiplier * greatest)
    broken = base.scores.constraints > 0
    return jnp.where(broken, raised, base.multipliers)


def step(base: Base, descent: Descent, designs: jax.Array, scores: ConstrainedScores) -> tuple[Base, Descent]:
    """Move the base to the best of these designs, if that is better.

    A feasible base goes by the feasibility rules, and so stays feasible. An infeasible one goes by a growing penalty.
    """
    rises = jnp.minimum(descent.infeasible_generations, DESCENT.penalty_rises)
    penalty = DESCENT.penalty_growth**rises * base.multipliers.max()
    feasible = base.scores.violation == 0
    penalised = _penalised(scores, penalty)
    loss = jnp.where(feasible, feasible_cost(scores), penalised)
    best = loss.argmin()

    improved = loss[best] < jnp.where(feasible, base.scores.cost, _penalised(base.scores, penalty))
    saving = jnp.where(improved & feasible, base.scores.cost - scores.cost[best], 0)
    design, own_scores = either(improved, (designs[best], rows_of(scores, best)), (base.design, base.scores))
    return base._replace(design=design, scores=own_scores), _record(descent, feasible, improved, saving)


def _penalised(scores: ConstrainedScores, penalty: jax.Array) -> jax.Array:
    excess = total(greater(scores.constraints, 0).T, 0)
    solved = jnp.isfinite(scores.violation)
    return jnp.where(solved, scores.cost + penalty * excess, jnp.inf)


def _record(descent: Descent, feasible: jax.Array, improved: jax.Array, saving: jax.Array) -> Descent:
    plain_mean_weight = 1 / (descent.feasible_generations + 1)
    weight = jnp.maximum(plain_mean_weight, DESCENT.saving_smoothing)
    return Descent(
        infeasible_generations=descent.infeasible_generations + ~feasible,
        feasible_generations=descent.feasible_generations + feasible,
        stall_count=jnp.where(improved, 0, descent.stall_count + 1),
        saving_rate=descent.saving_rate + (saving - descent.saving_rate) * weight,
    )


def is_exhausted(base: Base, descent: Descent, incumbent: Base, level: jax.Array, pace: Pace) -> jax.Array:
    """Whether the base has stalled, is too slow to rival the incumbent or the chains' level, or defies repair."""
    variables = base.design.size
    stall_limit = pace.stall_limit + DESCENT.stall_limit_per_variable * variables
    stalled = descent.stall_count >= stall_limit

    incumbent_cost = feasible_cost(incumbent.scores)
    near_level = level + DESCENT.target_gap * jnp.abs(level)
    target = jnp.minimum(incumbent_cost, near_level)
    expected_saving = DESCENT.horizon * stall_limit * descent.saving_rate
    judged = descent.feasible_generations >= DESCENT.grace_period
    too_slow = judged & (base.scores.cost - target > expected_saving)

    repair_limit = DESCENT.repair_limit + DESCENT.repair_limit_per_variable * variables
    infeasible = base.scores.violation > 0
    beyond_repair = infeasible & (descent.infeasible_generations > repair_limit)
    return stalled | too_slow | beyond_repair
