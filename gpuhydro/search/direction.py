"""Zoutendijk's direction-finding programme, by Mehrotra's interior-point method with a fixed number of steps.

Every row passes through the origin, so the programme is as degenerate as can be, which a simplex method dislikes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_factor, cho_solve

_STEPS = 16


class _Point(NamedTuple):
    unknowns: jax.Array
    slack: jax.Array
    dual: jax.Array


def best_direction(rows: jax.Array, push: jax.Array, lower: jax.Array, upper: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The s and a that maximise a, subject to rows . s + push a <= 0 and lower <= s <= upper.

    `rows` is (count, variables), with lengths of about 1. A row with no `push` is left out, and one must have some.
    The bounds include 0, and are apart.
    """
    used, variables = push > 0, rows.shape[1]
    matrix = jnp.where(used[:, None], jnp.hstack([rows, push[:, None]]), 0)
    bound = jnp.concatenate([jnp.where(used, 0, 1).astype(rows.dtype), upper, -lower])
    goal = jnp.zeros(variables + 1, rows.dtype).at[-1].set(1)
    tiny = jnp.finfo(rows.dtype).eps

    def times(unknowns: jax.Array) -> jax.Array:
        return jnp.concatenate([jnp.matmul(matrix, unknowns, precision="highest"), unknowns[:-1], -unknowns[:-1]])

    def transposed(values: jax.Array, sign: int = -1) -> tuple[jax.Array, jax.Array]:
        by_row, by_upper, by_lower = jnp.split(values, [len(rows), len(rows) + variables])
        return by_row, jnp.append(by_upper + sign * by_lower, 0)

    def margin(direction: jax.Array) -> jax.Array:
        slopes = jnp.matmul(rows, direction, precision="highest")
        return jnp.where(used, -slopes / jnp.where(used, push, 1), jnp.inf).min()

    def step(carry: tuple[_Point, jax.Array], _: None) -> tuple[tuple[_Point, jax.Array], None]:
        (unknowns, slack, dual), best = carry
        weights, diagonal = transposed(dual / slack, 1)
        normal = jnp.matmul(matrix.T * weights, matrix, precision="highest")
        factor = cho_factor(normal + jnp.diag(diagonal + 4 * tiny * jnp.diag(normal)), lower=True)

        def newton(centre: jax.Array) -> tuple[_Point, jax.Array, jax.Array]:
            """The change toward slack x dual = centre, and how much of it keeps each of them positive."""
            by_row, by_bound = transposed(centre / slack)
            change = cho_solve(factor, goal - jnp.matmul(by_row, matrix, precision="highest") - by_bound)
            d_slack = -times(change)
            d_dual = (centre - dual * d_slack) / slack - dual
            primal, duals = (1 / jnp.maximum((-d / now).max(), 1) for d, now in ((d_slack, slack), (d_dual, dual)))
            return _Point(change, d_slack, d_dual), primal, duals

        gap = (slack * dual).mean()
        guess, primal, duals = newton(jnp.zeros_like(slack))
        reached = ((slack + primal * guess.slack) * (dual + duals * guess.dual)).mean()
        change, primal, duals = newton((reached / gap) ** 3 * gap - guess.slack * guess.dual)
        primal, duals = 0.98 * primal, 0.98 * duals
        point = _Point(unknowns + primal * change.unknowns, slack + primal * change.slack, dual + duals * change.dual)
        # Rounding ends the descent sooner or later, perhaps with NaNs, so the best direction is kept apart.
        direction = jnp.clip(point.unknowns[:-1], lower, upper)
        return (point, jnp.where(margin(direction) > margin(best), direction, best)), None

    middle = (lower + upper) / 2
    unknowns = jnp.append(middle, margin(middle) - 1)
    slack = bound - times(unknowns)
    start = _Point(unknowns, slack, 1 / (slack * used.sum()))
    best = jax.lax.scan(step, (start, middle), length=_STEPS)[0][1]
    return best, margin(best)
