"""Score a generation's candidates, and answer an algorithm's request for derivatives."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from gpuhydro.core import scoring
from gpuhydro.core.capabilities import Screen
from gpuhydro.core.objectives import second_of
from gpuhydro.core.problem import Problem
from gpuhydro.core.scores import ConstrainedScores, Constraints, Derivative, Scores, without_nans
from gpuhydro.run import contract
from gpuhydro.search.algorithm import GRADIENTS, Request, Wants

_PASSES = 16  # rows or columns of a Jacobian that are in memory at once
_EVALUATIONS_PER_PASS = 2  # a derivative's pass takes about twice the work of an evaluation


def answer(problem: Problem, wants: Wants | None, designs: jax.Array, request: Request | None = None) -> Scores:
    """The float32 scores of (count, variables) designs, as an algorithm's `tell` gets them.

    They have constraints if it wants anything, and the `derivative` that it requested. One that does not exist is zero.
    """
    if not wants:
        return _in_float32(problem, replace(scoring.plain_scores(problem, designs), solution=None))
    return _answer(problem, wants, designs, scoring.evaluation(problem, designs), request)


def screen_for(problem: Problem, wants: Wants | None) -> Screen | None:
    """A derivative is taken through `evaluate` itself, and so has every case."""
    return None if wants in GRADIENTS else problem._screen(warm=wants == "prices")


def watched_answer(
    problem: Problem, wants: Wants | None, designs: jax.Array, request: Request | None, watch: Any
) -> tuple[Scores, Any]:
    """The same through the problem's screen if it has one, with what the search then knows of its cases."""
    if (screen := screen_for(problem, wants)) is None:
        return answer(problem, wants, designs, request), watch
    full, watch = screen.evaluate(designs, watch)
    if not wants:
        return _in_float32(problem, replace(full, constraints=None, solution=None)), watch
    return _answer(problem, wants, designs, scoring.Evaluation(full, full), request), watch


def _answer(
    problem: Problem, wants: Wants, designs: jax.Array, found: scoring.Evaluation, request: Request | None
) -> Scores:
    scores = _with_finite_constraints(_in_float32(problem, scoring.with_constraints(found)))
    if request is None:
        return scores
    rows, multipliers = contract.chosen_rows(request, scores, wants, for_front=second_of(problem) is not None)
    values = partial(_cost_and_constraints, problem)
    if wants == "prices":
        # With the rows last, which is how the table is made and how `auto` reads it, it is never transposed.
        table = scoring.sensitivities(problem, designs, found, rows, multipliers).transpose(1, 3, 2, 0)
        return replace(scores, derivative=_finite(table).transpose(3, 0, 2, 1))
    if wants == "gradient":
        derivative = _lagrangian_gradient(values, designs[rows], multipliers)
    else:
        derivative = _jacobian(values, designs[rows])
    return replace(scores, derivative=_finite(derivative))


def _finite(derivative: jax.Array) -> jax.Array:
    derivative = derivative.astype(jnp.float32)
    return jnp.where(jnp.isfinite(derivative), derivative, 0)


def charge(wants: Wants | None, rows: int, variables: int, constraints: int) -> int:
    """The evaluations that the derivatives at this many candidates count as."""
    passes = min(variables, 1 + constraints) if wants == "jacobian" else 1
    return _EVALUATIONS_PER_PASS * rows * passes


def _in_float32(problem: Problem, scores: Scores[Constraints, Derivative]) -> Scores[Constraints, Derivative]:
    if second_of(problem) and scores.objectives is not None:  # a design that has no second objective is not solved
        objectives = scores.objectives.astype(jnp.float32)
        has_second = jnp.isfinite(objectives[:, 0])
        objectives = jnp.where(has_second[:, None], objectives, jnp.inf)
        scores = replace(scores, violation=jnp.where(has_second, scores.violation, jnp.inf), objectives=objectives)
    scores = without_nans(scores)
    return replace(scores, cost=scores.cost.astype(jnp.float32), violation=scores.violation.astype(jnp.float32))


def _with_finite_constraints(scores: ConstrainedScores) -> ConstrainedScores:
    """A constraint that is not a number counts as broken."""
    constraints = jnp.nan_to_num(scores.constraints.astype(jnp.float32), nan=1, posinf=1, neginf=-1)
    return replace(scores, constraints=constraints)


def _cost_and_constraints(problem: Problem, designs: jax.Array) -> jax.Array:
    """(count, 1 + limits), and then any second objective."""
    scores = scoring.constrained_scores(problem, designs)
    second = [scores.objectives[:, :1]] if second_of(problem) and scores.objectives is not None else []
    return jnp.hstack([scores.cost[:, None], scores.constraints, *second]).astype(jnp.float32)


def _lagrangian_gradient(
    values: Callable[[jax.Array], jax.Array], designs: jax.Array, multipliers: jax.Array
) -> jax.Array:
    """(designs, variables) the gradient of cost + multipliers . constraints."""
    _, pull_back = jax.vjp(values, designs)
    weights = jnp.pad(multipliers, ((0, 0), (1, 0)), constant_values=1)
    (gradient,) = pull_back(weights)
    return gradient


def _jacobian(values: Callable[[jax.Array], jax.Array], designs: jax.Array) -> jax.Array:
    """(designs, 1 + constraints, variables), by rows or by columns, whichever are fewer. A pass serves all designs."""
    out, forward = jax.linearize(values, designs)
    by_column = designs.shape[1] <= out.shape[1]
    like = designs if by_column else out

    def one_pass(at: jax.Array) -> jax.Array:
        unit = jnp.broadcast_to(jax.nn.one_hot(at, like.shape[1], dtype=like.dtype), like.shape)
        return forward(unit) if by_column else jax.linear_transpose(forward, designs)(unit)[0]

    passes = jax.lax.map(one_pass, jnp.arange(like.shape[1]), batch_size=_PASSES)
    return jnp.moveaxis(passes, 0, 2 if by_column else 1)
