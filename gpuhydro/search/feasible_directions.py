"""Zoutendijk's method of feasible directions in the unit cube, from several starts at once.

A generation is one iteration of each start: points along its direction are scored, the best becomes its iterate,
and the Jacobian there gives its next direction. A start that is infeasible first reduces its violation in the same
way, and one that has converged begins again somewhere else.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.scores import Scores, best_index
from gpuhydro.core.spaces import Box, Space
from gpuhydro.search.algorithm import Algorithm, Request
from gpuhydro.search.direction import best_direction
from gpuhydro.search.settings import Setting, Settings

# Multiples of the last step to try. The first is the iterate itself, so that it never gets worse.
_LINE = np.append(0, 6 / 1.5 ** np.arange(15)).astype(np.float32)
_FIRST_STEP, _LEAST_STEP = 0.1, 1e-8
_MOST_ROWS = 1024  # of the direction programme, unless there are more variables


class Start(NamedTuple):
    point: jax.Array
    direction: jax.Array
    step: jax.Array
    nearly: jax.Array
    """The distance within which a constraint is nearly active."""
    violation: jax.Array


class State(NamedTuple):
    space: Box
    starts: Start


def _fresh(key: jax.Array, variables: int, settings: Settings) -> Start:
    """Its first line runs toward another random point, to begin at the best of a few."""
    point, other = jax.random.uniform(key, (2, variables), jnp.float32)
    return Start(
        point, other - point, jnp.float32(1 / _LINE.max()), jnp.float32(settings["nearly"]), jnp.float32(jnp.inf)
    )


def init(key: jax.Array, space: Space, settings: Settings) -> State:
    assert isinstance(space, Box)
    keys = jax.random.split(key, settings["population"])
    return State(space, jax.vmap(lambda key: _fresh(key, space.variables, settings))(keys))


def _along(start: Start) -> jax.Array:
    return jnp.clip(start.point + (start.step * _LINE)[:, None] * start.direction, 0, 1)


def _chosen(scores: Scores) -> jax.Array:
    """The position of the best candidate on each line."""
    lines = Scores(*(part.reshape(-1, _LINE.size) for part in (scores.cost, scores.violation)))
    return jax.vmap(best_index)(lines) + np.arange(0, scores.cost.size, _LINE.size)


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[Request, State]:
    points = jax.vmap(_along)(state.starts).reshape(-1, state.space.variables)
    return Request(state.space.from_unit(points), lambda scores: (_chosen(scores), None)), state


def tell(key: jax.Array, state: State, candidates: jax.Array, scores: Scores, settings: Settings) -> State:
    assert scores.constraints is not None and scores.derivative is not None
    rows, space = _chosen(scores), state.space
    jacobians = scores.derivative * space.widths

    def iterate(
        key: jax.Array, last: Start, at: jax.Array, violation: jax.Array, limits: jax.Array, jacobian: jax.Array
    ) -> Start:
        point, moved = _along(last)[at], at > 0
        step = last.step * jnp.where(moved, jnp.asarray(_LINE)[at], _LINE[-1])
        step = jnp.where(jnp.isinf(last.violation), _FIRST_STEP, jnp.minimum(step, 1))
        direction, margin = _direction(point, limits, jacobian, last.nearly, violation > 0, settings)
        # Without narrowing "nearly" as the margin shrinks, the iterates would stop short of the optimum.
        narrow = margin < settings["narrowing"] * last.nearly
        nearly = last.nearly * jnp.where(narrow, 0.5, jnp.where(step < last.nearly / 8, 1.0, 1.1))
        done = (step < _LEAST_STEP) | (nearly < _LEAST_STEP) | jnp.isinf(violation)
        going = Start(point, direction, step, jnp.minimum(nearly, settings["nearly"]), violation)
        return jax.tree.map(lambda new, old: jnp.where(done, new, old), _fresh(key, point.size, settings), going)

    keys = jax.random.split(key, rows.size)
    found = (rows % _LINE.size, scores.violation[rows], scores.constraints[rows], jacobians)
    return State(space, jax.vmap(iterate)(keys, state.starts, *found))


def _direction(
    point: jax.Array,
    limits: jax.Array,
    jacobian: jax.Array,
    nearly: jax.Array,
    infeasible: jax.Array,
    settings: Settings,
) -> tuple[jax.Array, jax.Array]:
    """A direction, and the margin by which it descends and leaves the nearly active constraints."""
    scale = jnp.abs(jacobian).max(1, keepdims=True)
    scaled = jacobian / jnp.where(scale > 0, scale, 1)
    length = jnp.linalg.norm(scaled, axis=1, keepdims=True)
    normals = scaled / jnp.maximum(length, 1)
    beyond = jnp.where(scale[1:, 0] > 0, limits / (scale * length)[1:, 0], -jnp.inf)
    beyond, nearest = jax.lax.top_k(beyond, min(beyond.size, max(_MOST_ROWS, point.size)))
    active = beyond > -nearly
    # Toward feasibility, the furthest constraint is pushed hardest, and cost does not count.
    push = jnp.where(infeasible, jnp.clip(beyond / jnp.maximum(beyond[0], 1e-30), 0.05, 1), settings["theta"])
    push = jnp.append(~infeasible | ~active.any(), jnp.where(active, push, 0))
    # A variable moves no further toward its bound than a step of `nearly` would take it.
    lower, upper = -jnp.minimum(point / nearly, 1), jnp.minimum((1 - point) / nearly, 1)
    direction, margin = best_direction(jnp.vstack([normals[0], normals[1:][nearest]]), push, lower, upper)
    downhill = jnp.where((scaled[0] > 0) & (point <= 0) | (scaled[0] < 0) & (point >= 1), 0, -scaled[0])
    downhill /= jnp.maximum(jnp.abs(downhill).max(), 1e-30)
    return jnp.where(active.any(), direction, downhill), jnp.where(active.any(), margin, 1)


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
