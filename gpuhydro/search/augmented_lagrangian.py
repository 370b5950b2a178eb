"""The method of multipliers in the unit cube, with projected Adam for its inner steps, from many starts at once.

The iterates come at their limits from both sides, so each start aims inside them by a margin that it widens
while it is infeasible.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import chex
import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.scores import ConstrainedScores, GradientScores
from gpuhydro.core.spaces import Box, Space
from gpuhydro.search.algorithm import Algorithm, Request
from gpuhydro.search.settings import Setting, Settings

_LEAST_COST_SCALE = 1e-20  # above 0, which stands for a scale that is not yet known
_GREATEST_SLOPE = 1e12  # its square, which the gradient's norm needs, is still finite in float32


@dataclass(frozen=True)
class Tuning:
    """The numbers that are not settings. They are our own choices, and come from no paper."""

    least_margin: float = 1e-6
    """The margin that a start begins with, in units of the constraints."""
    greatest_margin: float = 0.02
    """Bounds the cost that a margin can waste."""
    margin_growth: float = 1.05
    """The factor on the margin after an infeasible step."""
    margin_decay: float = 0.95
    """The factor after any other step."""
    margin_from: float = 0.5
    """The share of the budget that is spent before margins may grow."""
    greatest_excess: float = 1.0
    """A constraint that is broken by more pushes no harder."""
    scale_smoothing: float = 0.05
    """The weight of the latest cost in the cost scale."""
    greatest_gradient_norm: float = 10.0
    """Keeps one steep gradient from swamping Adam's moments."""
    first_moment_decay: float = 0.8
    """Adam's b1. It remembers less than optax's default of 0.9."""
    second_moment_decay: float = 0.99
    """Adam's b2. It remembers less than optax's default of 0.999."""


TUNING = Tuning()


class State(NamedTuple):
    space: Box
    points: jax.Array
    """(population, variables) in the unit cube."""
    moments: Any
    """Adam's state, for each start."""
    multipliers: jax.Array
    """(population, constraints) as shares of `cost_scale`."""
    margin: jax.Array
    """(population, 1)"""
    cost_scale: jax.Array
    """(population, 1) a slow mean of the cost, or 0 at first."""


def init(key: jax.Array, space: Space, settings: Settings) -> State:
    size = settings["population"]
    points = jax.random.uniform(key, (size, space.variables), jnp.float32)
    return State(
        space=cast(Box, space),
        points=points,
        moments=jax.vmap(_adam().init)(points),
        multipliers=jnp.zeros((size, settings["constraints"]), jnp.float32),
        margin=jnp.full((size, 1), TUNING.least_margin, jnp.float32),
        cost_scale=jnp.zeros((size, 1), jnp.float32),
    )


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[Request, State]:
    def every_start(scores: ConstrainedScores) -> tuple[jax.Array, jax.Array]:
        multipliers = _multiplier_estimates(state, scores, settings) * _cost_scale(state, scores)
        return jnp.arange(len(state.points)), multipliers

    return Request(state.space.from_unit(state.points), every_start), state


def tell(key: jax.Array, state: State, candidates: jax.Array, scores: GradientScores, settings: Settings) -> State:
    chex.assert_equal_shape([scores.derivative, state.points])
    elapsed = settings["elapsed"]
    cost_scale = _cost_scale(state, scores)
    gradient = scores.derivative / cost_scale * state.space.widths
    gradient = jnp.clip(gradient, -_GREATEST_SLOPE, _GREATEST_SLOPE)
    updates, moments = jax.vmap(_adam().update)(gradient, state.moments)
    step = settings["step"] * settings["decay"] ** (elapsed**2)
    points = jnp.clip(state.points - step * updates, 0, 1)

    # A design that cannot be solved has no gradient, so its start begins again.
    unsolved = jnp.isinf(scores.violation)
    points = jnp.where(unsolved[:, None], jax.random.uniform(key, points.shape), points)

    estimates = _multiplier_estimates(state, scores, settings)
    multipliers = state.multipliers + (estimates - state.multipliers) / settings["inner"]
    margin = _next_margin(state.margin, scores.violation, elapsed)
    return State(state.space, points, moments, multipliers, margin, cost_scale)


def _adam() -> Any:
    import optax  # slow to import, and no other method needs it

    clip = optax.clip_by_global_norm(TUNING.greatest_gradient_norm)
    adam = optax.scale_by_adam(b1=TUNING.first_moment_decay, b2=TUNING.second_moment_decay)
    return optax.chain(clip, adam)


def _multiplier_estimates(state: State, scores: ConstrainedScores, settings: Settings) -> jax.Array:
    """The multipliers for which the Lagrangian has the augmented one's gradient."""
    growth = settings["growth"] ** settings["elapsed"]
    penalty = settings["weight"] * growth / np.sqrt(state.space.variables)
    excess = jnp.minimum(scores.constraints + state.margin, TUNING.greatest_excess)
    return jnp.maximum(state.multipliers + penalty * excess, 0)


def _cost_scale(state: State, scores: ConstrainedScores) -> jax.Array:
    magnitude = jnp.where(jnp.isfinite(scores.cost), jnp.abs(scores.cost), 0)
    cost = magnitude[:, None]
    # Infeasible designs may cost nothing at all, which must not take the multipliers with it.
    feasible = scores.violation == 0
    counted = feasible[:, None] | (cost > state.cost_scale)
    weight = jnp.where(counted, TUNING.scale_smoothing, 0)
    smoothed = state.cost_scale + weight * (cost - state.cost_scale)
    return jnp.where(state.cost_scale > 0, smoothed, cost) + _LEAST_COST_SCALE


def _next_margin(margin: jax.Array, violation: jax.Array, elapsed: jax.Array) -> jax.Array:
    widen = (violation > 0) & (elapsed > TUNING.margin_from)
    factor = jnp.where(widen, TUNING.margin_growth, TUNING.margin_decay)
    return jnp.clip(margin * factor[:, None], TUNING.least_margin, TUNING.greatest_margin)


ALGORITHM = Algorithm(
    init,
    ask,
    tell,
    {
        "population": Setting(16, 1, help="Starts that run at once"),
        "step": Setting(0.1, 0, 1, "Adam's first step, as a share of the box"),
        "decay": Setting(0.0003, 1e-9, 1, "The last step over the first"),
        "weight": Setting(30.0, 0, 1e9, "First weight of the squared constraints, relative to the cost"),
        "growth": Setting(3.0, 1, 1e9, "The last weight over the first"),
        "inner": Setting(20.0, 1, help="Steps over which the multipliers take one update"),
    },
    name="augmented-lagrangian",
    summary="Augmented Lagrangian method, with Adam",
    wants="gradient",
)
