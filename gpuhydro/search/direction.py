"""Zoutendijk's direction-finding programme, by Mehrotra's interior-point method with a fixed number of steps.

Every row passes through the origin, so the programme is as degenerate as can be, which a simplex method dislikes.
"""

from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_factor, cho_solve

_STEPS = 16  # enough to agree with HiGHS in the tests, and fixed so that every start takes the same time
_TO_BOUNDARY = 0.98  # the share of the longest step that is taken, which keeps the iterate interior
_CENTRING_POWER = 3  # Mehrotra's rule: centre by the cube of the share of the gap that the predictor leaves
_REGULARISATION = 4  # rounding errors added to the diagonal, which keep the normal matrix positive definite

_matmul = partial(jnp.matmul, precision="highest")


class _Programme(NamedTuple):
    """Its unknowns are the direction and then the margin. Its inequalities are rows, upper bounds and lower bounds."""

    rows: jax.Array
    push: jax.Array
    used: jax.Array
    matrix: jax.Array
    """(count, variables + 1) each row with its push, or zeros if it is not used."""
    objective: jax.Array

    def left_sides(self, unknowns: jax.Array) -> jax.Array:
        """Of every inequality."""
        direction = unknowns[:-1]
        return jnp.concatenate([_matmul(self.matrix, unknowns), direction, -direction])

    def by_kind(self, values: jax.Array) -> list[jax.Array]:
        """One value for each inequality, split into those of rows, upper bounds and lower bounds."""
        count, variables = self.rows.shape
        return jnp.split(values, [count, count + variables])

    def margin(self, direction: jax.Array) -> jax.Array:
        """The greatest that the rows allow with this direction."""
        slopes = _matmul(self.rows, direction)
        allowed = -slopes / jnp.where(self.used, self.push, 1)
        return jnp.where(self.used, allowed, jnp.inf).min()


class _Point(NamedTuple):
    """An iterate, or a change to one."""

    unknowns: jax.Array
    slack: jax.Array
    dual: jax.Array


def best_direction(rows: jax.Array, push: jax.Array, lower: jax.Array, upper: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The direction s and the margin a that maximise a, subject to rows . s + push a <= 0 and lower <= s <= upper.

    `rows` is (count, variables), with lengths of about 1. A row with no `push` is left out, and one must have some.
    The bounds include 0, and are apart.
    """
    count, variables = rows.shape
    chex.assert_shape(push, (count,))
    chex.assert_shape([lower, upper], (variables,))
    used = push > 0
    matrix = jnp.hstack([rows, push[:, None]])
    matrix = jnp.where(used[:, None], matrix, 0)
    objective = jnp.zeros(variables + 1, rows.dtype).at[-1].set(1)
    programme = _Programme(rows, push, used, matrix, objective)

    def step(carry: tuple[_Point, jax.Array], _: None) -> tuple[tuple[_Point, jax.Array], None]:
        point, best = carry
        point = _predict_and_correct(programme, point)
        # Rounding ends the descent sooner or later, perhaps with NaNs, so the best direction is kept apart.
        direction = jnp.clip(point.unknowns[:-1], lower, upper)
        improved = programme.margin(direction) > programme.margin(best)
        return (point, jnp.where(improved, direction, best)), None

    middle = (lower + upper) / 2
    start = _interior_point(programme, middle, lower, upper)
    (_, best), _ = jax.lax.scan(step, (start, middle), length=_STEPS)
    return best, programme.margin(best)


def _interior_point(programme: _Programme, direction: jax.Array, lower: jax.Array, upper: jax.Array) -> _Point:
    """A start at which every slack is positive, and every slack x dual is the same."""
    unknowns = jnp.append(direction, programme.margin(direction) - 1)
    row_limits = jnp.where(programme.used, 0, 1).astype(programme.rows.dtype)  # an unused row reads 0 <= 1
    right_sides = jnp.concatenate([row_limits, upper, -lower])
    slack = right_sides - programme.left_sides(unknowns)
    dual = 1 / (slack * programme.used.sum())
    return _Point(unknowns, slack, dual)


def _predict_and_correct(programme: _Programme, point: _Point) -> _Point:
    """One step of Mehrotra's method. Both of its solves share one factor."""
    factor = _factorise(programme, point)
    predictor = _newton(programme, factor, point, jnp.zeros_like(point.slack))
    predicted = _moved(point, predictor, *_longest_steps(point, predictor))

    gap = _gap(point)
    centring = (_gap(predicted) / gap) ** _CENTRING_POWER
    second_order = predictor.slack * predictor.dual
    corrector = _newton(programme, factor, point, centring * gap - second_order)
    primal_step, dual_step = _longest_steps(point, corrector)
    return _moved(point, corrector, _TO_BOUNDARY * primal_step, _TO_BOUNDARY * dual_step)


def _factorise(programme: _Programme, point: _Point) -> jax.Array:
    """The lower Cholesky factor of the normal equations."""
    by_row, by_upper, by_lower = programme.by_kind(point.dual / point.slack)
    normal = _matmul(programme.matrix.T * by_row, programme.matrix)
    from_bounds = jnp.append(by_upper + by_lower, 0)
    rounding = _REGULARISATION * jnp.finfo(programme.rows.dtype).eps
    diagonal = from_bounds + rounding * jnp.diag(normal)
    factor, _ = cho_factor(normal + jnp.diag(diagonal), lower=True)
    return factor


def _newton(programme: _Programme, factor: jax.Array, point: _Point, target: jax.Array) -> _Point:
    """The change toward slack x dual = `target`."""
    by_row, by_upper, by_lower = programme.by_kind(target / point.slack)
    from_bounds = jnp.append(by_upper - by_lower, 0)
    residual = programme.objective - _matmul(by_row, programme.matrix) - from_bounds
    unknowns = cho_solve((factor, True), residual)
    slack = -programme.left_sides(unknowns)
    dual = (target - point.dual * slack) / point.slack - point.dual
    return _Point(unknowns, slack, dual)


def _longest_steps(point: _Point, change: _Point) -> tuple[jax.Array, jax.Array]:
    """The shares of the change, up to 1, at which a slack and a dual first reach zero."""

    def longest(values: jax.Array, changes: jax.Array) -> jax.Array:
        fastest_fall = (-changes / values).max()
        return 1 / jnp.maximum(fastest_fall, 1)

    return longest(point.slack, change.slack), longest(point.dual, change.dual)


def _moved(point: _Point, change: _Point, primal_step: jax.Array, dual_step: jax.Array) -> _Point:
    unknowns = point.unknowns + primal_step * change.unknowns
    slack = point.slack + primal_step * change.slack
    dual = point.dual + dual_step * change.dual
    return _Point(unknowns, slack, dual)


def _gap(point: _Point) -> jax.Array:
    return (point.slack * point.dual).mean()
