"""The one way in which designs are scored: every cost and violation comes from the problem's `evaluate`.

A problem's `evaluate_in_full` stands in for an `evaluate` that it was written for, since the two agree. Where a
subclass has overridden `evaluate`, both run: one for the cost and violation, and one for the constraints.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core import contract, program_cache
from gpuhydro.core.capabilities import HasFullScores, HasIndependentCheck, HasSensitivities, knows_objective, offers
from gpuhydro.core.memo import remembered
from gpuhydro.core.objectives import second_of
from gpuhydro.core.scores import SLACK, ConstrainedScores, Scores, without_nans
from gpuhydro.core.spaces import Choices
from gpuhydro.core.tiles import LANES
from gpuhydro.core.tracing import explained, with_own_constants
from gpuhydro.errors import InputError

if TYPE_CHECKING:
    from gpuhydro.core.problem import Problem

# Two programs that sum the same violation in float32 can differ by up to about this share of it.
_ROUNDING_MARGIN = 1e-3


class Evaluation(NamedTuple):
    """Two views of the same designs. They are one object unless a subclass has overridden `evaluate`."""

    scores: Scores
    """What `evaluate` says, which is what counts."""
    full: Scores
    """What the problem's own model says, with any constraints and solution."""


def plain_scores(problem: "Problem", designs: jax.Array) -> Scores:
    """`evaluate` of traced (count, variables) designs, with any fault in a user's own named."""
    chex.assert_shape(designs, (None, problem.space.variables))
    with explained("The problem's evaluate", "the designs"):
        scores = with_own_constants(problem.evaluate, designs)
    scores = contract.checked_scores(scores, len(designs))
    return contract.with_second(problem, scores, "evaluate")


def evaluation(problem: "Problem", designs: jax.Array) -> Evaluation:
    """All that the problem can say of traced (count, variables) designs."""
    if not offers(problem, HasFullScores):
        scores = plain_scores(problem, designs)
        return Evaluation(scores, scores)
    with explained("The problem's evaluate_in_full", "the designs"):
        full = problem.evaluate_in_full(designs)
    full = contract.checked_scores(full, len(designs))
    if knows_objective(problem, "evaluate_in_full"):
        return Evaluation(contract.with_second(problem, full, "evaluate_in_full"), full)
    return Evaluation(plain_scores(problem, designs), full)


def with_constraints(found: Evaluation) -> ConstrainedScores:
    """The scores with (count, limits) constraints. Where a problem gives none, its violation is the only one.

    After the problem's own come any that a subclass returns, and then one for what the subclass adds to the violation.
    """
    scores, full = found
    constraints = contract.constraints_of(full)
    if scores is not full:
        added = scores.violation - full.violation
        own_limit = jnp.where(added > _ROUNDING_MARGIN * full.violation, added, -1)
        given = [] if scores.constraints is None else [contract.constraints_of(scores)]
        constraints = jnp.hstack([constraints, *given, own_limit[:, None]])
    return Scores(scores.cost, scores.violation, scores.status, scores.clear, constraints, objectives=scores.objectives)


def constrained_scores(problem: "Problem", designs: jax.Array) -> ConstrainedScores:
    """The scores of traced (count, variables) designs, with their constraints."""
    return with_constraints(evaluation(problem, designs))


def offers_sensitivities(problem: "Problem") -> bool:
    return offers(problem, HasSensitivities) and isinstance(problem.space, Choices)


def sensitivities(
    problem: "Problem", designs: jax.Array, found: Evaluation, rows: jax.Array, multipliers: jax.Array
) -> jax.Array:
    """The (rows, 2, variables, choices) sensitivities at some of the designs that were just evaluated.

    Where a subclass has changed the cost, the problem's own sensitivities are scaled by the ratio of the two costs.
    That is exact for a multiple. Otherwise it only guides the search, whose every design `evaluate` still scores.
    """
    space = problem.space
    if not (offers(problem, HasSensitivities) and isinstance(space, Choices)):
        raise InputError("Only a problem on Choices that defines choice_sensitivities has sensitivities.")
    chex.assert_shape(multipliers, (len(rows), None))
    scores, full = found
    solution = jax.tree.map(lambda part: part[rows], full.solution)
    # The problem knows nothing of a subclass's constraints, so their multipliers are left out.
    has_second = second_of(problem) and full.objectives is not None
    weight = multipliers[:, -1:] if has_second else multipliers[:, :0]
    own_limits = contract.constraints_of(full).shape[1]
    multipliers = jnp.hstack([multipliers[:, :own_limits], weight])

    def estimate(multipliers: jax.Array) -> jax.Array:
        with explained("The problem's choice_sensitivities", "the designs or the multipliers"):
            table = problem.choice_sensitivities(designs[rows], multipliers, solution)
        return contract.checked_sensitivities(table, len(rows), space)

    if scores is full or knows_objective(problem, "choice_sensitivities"):
        return estimate(multipliers)
    ratio = scores.cost[rows] / full.cost[rows]
    ratio = jnp.where(jnp.isfinite(ratio) & (ratio > 0), ratio, 1)
    return estimate(multipliers / ratio[:, None]) * ratio[:, None, None, None]


def evaluation_in_float64(problem: "Problem", designs: np.ndarray) -> Evaluation:
    """The evaluation of (count, variables) designs, as NumPy arrays.

    One compiled shape serves any count, so no design's scores depend on the others.
    """
    chex.assert_shape(designs, (None, problem.space.variables))
    compiled = remembered(problem, "float64", partial(_compiled, problem))
    if designs.dtype.kind == "f":
        designs = designs.astype(np.float64)
    count, variables = designs.shape
    padded = np.pad(designs, ((0, -count % LANES), (0, 0)), mode="edge")
    with jax.enable_x64(True):
        tiles = [compiled(tile) for tile in padded.reshape(-1, LANES, variables)]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *tiles)


def in_float64(problem: "Problem", designs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (count,) costs and violations of (count, variables) designs. A violation within `SLACK` is none."""
    scores = evaluation_in_float64(problem, designs).scores
    return np.asarray(scores.cost, np.float64), _beyond_slack(scores.violation)


def objectives_in_float64(problem: "Problem", designs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `in_float64`, with (count, 2) costs and second objectives. Less of each is better."""
    scores = evaluation_in_float64(problem, designs).scores
    assert scores.objectives is not None
    return np.column_stack([scores.cost, scores.objectives[:, 0]]).astype(np.float64), _beyond_slack(scores.violation)


def further_objectives(problem: "Problem", design: np.ndarray) -> dict[str, float]:
    """As `Assessment.objectives`."""
    if (second := second_of(problem)) is None:
        return {}
    (point,), _ = objectives_in_float64(problem, design[None])
    value = second.sign * float(point[1])
    return {second.name: value if np.isfinite(value) else np.nan}


def _beyond_slack(violation: jax.Array) -> np.ndarray:
    return np.where(np.asarray(violation) <= SLACK, 0.0, np.asarray(violation, np.float64))


def independent_violation(problem: "Problem", design: np.ndarray) -> float:
    """What the problem's independent check finds in one design: 0 if it holds, or if there is no such check."""
    if not offers(problem, HasIndependentCheck):
        return 0.0
    return contract.checked_violation(problem.check_independently(design))


def _compiled(problem: "Problem") -> Callable[[np.ndarray], Evaluation]:
    evaluate = partial(_without_nans, problem)
    recipe = problem._program_recipe()
    return jax.jit(evaluate) if recipe is None else partial(program_cache.call, recipe, "float64", evaluate)


def _without_nans(problem: "Problem", designs: jax.Array) -> Evaluation:
    scores, full = evaluation(problem, designs)
    return Evaluation(
        without_nans(Scores(scores.cost, scores.violation, objectives=scores.objectives)),
        without_nans(Scores(full.cost, full.violation, solution=full.solution)),
    )
