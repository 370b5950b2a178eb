"""Zoutendijk's method of feasible directions in the unit cube, from several starts at once.

A generation is one iteration of each start: points along its direction are scored, the best becomes its iterate,
and the Jacobian there gives its next direction. A start that is infeasible first reduces its violation in the same
way, and one that has converged begins again somewhere else.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import chex
import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.scores import JacobianScores, Scores, best_index, either
from gpuhydro.core.spaces import Box, Space
from gpuhydro.search.algorithm import Algorithm, Request
from gpuhydro.search.direction import best_direction
from gpuhydro.search.settings import Setting, Settings

_TINY = 1e-30  # keeps a divisor above zero


@dataclass(frozen=True)
class Tuning:
    """The numbers that are not settings. They are our own choices, and come from no paper. The cube's side is 1."""

    line_points: int = 15
    """The new points that a line search scores."""
    longest_multiple: float = 6.0
    """The furthest of them, as a multiple of the last step."""
    line_ratio: float = 1.5
    """Each of the others is this many times nearer than the one before."""
    first_step: float = 0.1
    """The step along a start's first direction."""
    converged_below: float = 1e-8
    """A start whose step or active width is smaller begins again."""
    width_decay: float = 0.5
    """The factor on the active width while the margin is small."""
    width_growth: float = 1.1
    """The factor otherwise, which undoes a narrowing that was not needed."""
    short_step: float = 1 / 8
    """The width does not grow after a step that is shorter than this share of it."""
    least_push: float = 0.05
    """Of a nearly active constraint while the start is infeasible. The furthest broken one has 1."""
    most_rows: int = 1024
    """Constraints in the direction programme, unless there are more variables. This bounds its work."""


TUNING = Tuning()
_MULTIPLES = TUNING.longest_multiple / TUNING.line_ratio ** np.arange(TUNING.line_points)
_LINE = np.append(0, _MULTIPLES).astype(np.float32)
"""Multiples of the last step to try. The first is the iterate itself, so that it never gets worse."""


class Start(NamedTuple):
    point: jax.Array
    direction: jax.Array
    step: jax.Array
    active_width: jax.Array
    """The distance within which a constraint is nearly active."""
    violation: jax.Array
    """Infinite until the start is first scored."""


class State(NamedTuple):
    space: Box
    starts: Start
    """Each array has a row for each start."""


class _LineBest(NamedTuple):
    """The best point on a start's line."""

    place: jax.Array
    """Its position in `_LINE`."""
    violation: jax.Array
    constraints: jax.Array
    jacobian: jax.Array
    """(1 + constraints, variables) in the unit cube, with the cost first."""


def init(key: jax.Array, space: Space, settings: Settings) -> State:
    keys = jax.random.split(key, settings["population"])
    new_start = partial(_new_start, variables=space.variables, settings=settings)
    return State(cast(Box, space), jax.vmap(new_start)(keys))


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[Request, State]:
    lines = jax.vmap(_line)(state.starts)
    points = lines.reshape(-1, state.space.variables)
    candidates = state.space.from_unit(points)
    return Request(candidates, lambda scores: (_best_of_each_line(scores), None)), state


def tell(key: jax.Array, state: State, candidates: jax.Array, scores: JacobianScores, settings: Settings) -> State:
    rows = _best_of_each_line(scores)
    chex.assert_shape(scores.derivative, (rows.size, 1 + settings["constraints"], state.space.variables))
    best = _LineBest(
        place=rows % _LINE.size,
        violation=scores.violation[rows],
        constraints=scores.constraints[rows],
        jacobian=scores.derivative * state.space.widths,
    )
    keys = jax.random.split(key, rows.size)
    iterate = partial(_iterate, settings=settings)
    return State(state.space, jax.vmap(iterate)(keys, state.starts, best))


def _new_start(key: jax.Array, variables: int, settings: Settings) -> Start:
    """Its first line runs toward another random point, to begin at the best of a few."""
    point, other = jax.random.uniform(key, (2, variables), jnp.float32)
    return Start(
        point=point,
        direction=other - point,
        step=jnp.float32(1 / _LINE.max()),
        active_width=jnp.float32(settings["nearly"]),
        violation=jnp.float32(jnp.inf),
    )


def _line(start: Start) -> jax.Array:
    """(points, variables)"""
    steps = start.step * _LINE
    points = start.point + steps[:, None] * start.direction
    return jnp.clip(points, 0, 1)


def _best_of_each_line(scores: Scores) -> jax.Array:
    """(starts,) positions among all the candidates."""
    cost = scores.cost.reshape(-1, _LINE.size)
    violation = scores.violation.reshape(-1, _LINE.size)
    places = jax.vmap(best_index)(Scores(cost, violation))
    return places + np.arange(0, cost.size, _LINE.size)


def _iterate(key: jax.Array, last: Start, best: _LineBest, settings: Settings) -> Start:
    """Move one start to the best point on its line, and find its next direction."""
    point = _line(last)[best.place]
    step = _next_step(last, best.place)
    direction, margin = _direction(point, best, last.active_width, settings)

    # Without narrowing as the margin shrinks, the iterates would stop short of the optimum.
    narrow = margin < settings["narrowing"] * last.active_width
    short_step = step < TUNING.short_step * last.active_width
    growth = jnp.where(short_step, 1.0, TUNING.width_growth)
    width = last.active_width * jnp.where(narrow, TUNING.width_decay, growth)

    converged = (step < TUNING.converged_below) | (width < TUNING.converged_below)
    unsolved = jnp.isinf(best.violation)
    width = jnp.minimum(width, settings["nearly"])
    continued = Start(point, direction, step, width, best.violation)
    return either(converged | unsolved, _new_start(key, point.size, settings), continued)


def _next_step(last: Start, place: jax.Array) -> jax.Array:
    """The step just taken or, if no point beat the iterate, the shortest that was tried."""
    moved = place > 0
    multiple = jnp.where(moved, jnp.asarray(_LINE)[place], _LINE[-1])
    step = jnp.minimum(last.step * multiple, 1)
    is_new = jnp.isinf(last.violation)
    return jnp.where(is_new, TUNING.first_step, step)


def _direction(point: jax.Array, best: _LineBest, width: jax.Array, settings: Settings) -> tuple[jax.Array, jax.Array]:
    """A direction, and the margin by which it descends and leaves the nearly active constraints."""
    # Each gradient is scaled by its greatest entry first, so that its norm neither overflows nor underflows.
    scale = jnp.abs(best.jacobian).max(1, keepdims=True)
    scaled = best.jacobian / jnp.where(scale > 0, scale, 1)
    length = jnp.linalg.norm(scaled, axis=1, keepdims=True)
    normals = scaled / jnp.maximum(length, 1)

    # How far the point is past each constraint, to first order. One with no gradient is out of reach.
    norms = (scale * length)[1:, 0]
    has_gradient = scale[1:, 0] > 0
    distance = jnp.where(has_gradient, best.constraints / norms, -jnp.inf)
    most_rows = max(TUNING.most_rows, point.size)
    distance, nearest = jax.lax.top_k(distance, min(distance.size, most_rows))
    active = distance > -width
    any_active = active.any()

    # Toward feasibility, the furthest constraint is pushed hardest, and cost does not count.
    infeasible = best.violation > 0
    relative_distance = distance / jnp.maximum(distance[0], _TINY)
    repair_push = jnp.clip(relative_distance, TUNING.least_push, 1)
    push = jnp.where(infeasible, repair_push, settings["theta"])
    cost_push = ~infeasible | ~any_active
    push = jnp.append(cost_push, jnp.where(active, push, 0))

    # A variable moves no further toward its bound than a step of `width` would take it.
    lower = -jnp.minimum(point / width, 1)
    upper = jnp.minimum((1 - point) / width, 1)
    rows = jnp.vstack([normals[0], normals[1:][nearest]])
    direction, margin = best_direction(rows, push, lower, upper)
    direction = jnp.where(any_active, direction, _steepest_descent(point, scaled[0]))
    return direction, jnp.where(any_active, margin, 1)


def _steepest_descent(point: jax.Array, gradient: jax.Array) -> jax.Array:
    """Projected onto the cube's faces, and scaled so that its greatest entry is 1."""
    held_below = (gradient > 0) & (point <= 0)
    held_above = (gradient < 0) & (point >= 1)
    descent = jnp.where(held_below | held_above, 0, -gradient)
    return descent / jnp.maximum(jnp.abs(descent).max(), _TINY)


ALGORITHM = Algorithm(
    init,
    ask,
    tell,
    {
        "population": Setting(2, 1, help="Starts that run at once"),
        "theta": Setting(1.0, 0.001, 1000, "How hard a nearly active constraint pushes the direction away"),
        "nearly": Setting(0.05, 1e-6, 1, "The widest share of the box within which a constraint is nearly active"),
        "narrowing": Setting(2.0, 0, help="That width halves while the direction's margin is below this many times it"),
    },
    name="feasible-directions",
    summary="Zoutendijk's method of feasible directions (Mansouri and Khanjani)",
    wants="jacobian",
)
