"""Score a generation's candidates, and answer a gradient method's request for derivatives."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp

from gpuhydro.core.problem import Pricing, Problem
from gpuhydro.core.scores import Scores, without_nans
from gpuhydro.run import contract
from gpuhydro.search.algorithm import Request, Wants

_PASSES = 16  # rows or columns of a Jacobian that are in memory at once


def score(problem: Problem, wants: Wants | None, designs: jax.Array) -> tuple[Scores, Pricing | None]:
    """Scores in float32, with their constraints if the algorithm wants any derivative."""
    pricing = None
    if wants == "prices":
        assert problem._priced is not None
        scores, pricing = problem._priced(designs)
    else:
        scores = problem._constrained(designs) if wants else problem._checked(designs)
    scores = without_nans(scores)
    scores = replace(scores, cost=scores.cost.astype(jnp.float32), violation=scores.violation.astype(jnp.float32))
    if wants:
        assert scores.constraints is not None
        scores = replace(
            scores, constraints=jnp.nan_to_num(scores.constraints.astype(jnp.float32), nan=1, posinf=1, neginf=-1)
        )
    return scores, pricing


def answer(problem: Problem, wants: Wants | None, designs: jax.Array, request: Request | None) -> Scores:
    """The scores, with the `derivative` that was asked for. Where that does not exist, it is zero."""
    scores, pricing = score(problem, wants, designs)
    if request is None:
        return scores
    rows, multipliers = contract.chosen_rows(request, scores, wants)
    values = partial(_cost_and_constraints, problem)
    if pricing is not None:
        derivative = pricing(rows, multipliers)
    elif wants == "gradient":
        (derivative,) = jax.vjp(values, designs[rows])[1](jnp.pad(multipliers, ((0, 0), (1, 0)), constant_values=1))
    else:
        derivative = _jacobian(values, designs[rows])
    return replace(scores, derivative=jnp.nan_to_num(derivative.astype(jnp.float32), posinf=0, neginf=0))


def charge(wants: Wants | None, rows: int, variables: int, constraints: int) -> int:
    """The evaluations that the derivatives at this many candidates count as."""
    return 2 * rows * (min(variables, 1 + constraints) if wants == "jacobian" else 1)


def _cost_and_constraints(problem: Problem, designs: jax.Array) -> jax.Array:
    scores = problem._constrained(designs)
    assert scores.constraints is not None
    return jnp.hstack([scores.cost[:, None], scores.constraints]).astype(jnp.float32)


def _jacobian(values: partial[jax.Array], designs: jax.Array) -> jax.Array:
    """(designs, 1 + constraints, variables), by rows or by columns, whichever are fewer. A pass serves all designs."""
    out, forward = jax.linearize(values, designs)
    by_column = designs.shape[1] <= out.shape[1]
    like = designs if by_column else out

    def one_pass(at: jax.Array) -> jax.Array:
        unit = jnp.broadcast_to(jax.nn.one_hot(at, like.shape[1], dtype=like.dtype), like.shape)
        return forward(unit) if by_column else jax.linear_transpose(forward, designs)(unit)[0]

    return jnp.moveaxis(jax.lax.map(one_pass, jnp.arange(like.shape[1]), batch_size=_PASSES), 0, 2 if by_column else 1)
