"""The method of multipliers in the unit cube, with projected Adam for its inner steps, from many starts at once.

The iterates come at their limits from both sides, so each start aims inside them by a margin that it widens
while it is infeasible.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.scores import Scores
from gpuhydro.core.spaces import Box, Space
from gpuhydro.search.algorithm import Algorithm, Request
from gpuhydro.search.settings import Setting, Settings

_MARGINS = (1e-6, 0.02)


class State(NamedTuple):
    space: Box
    points: jax.Array
    moments: Any
    multipliers: jax.Array
    """(population, constraints) as shares of the cost."""
    margin: jax.Array
    scale: jax.Array
    """(population, 1) a slow mean of the cost, or 0 at first."""


def _adam() -> Any:
    import optax  # slow to import, and no other method needs it

    return optax.chain(optax.clip_by_global_norm(10.0), optax.scale_by_adam(b1=0.8, b2=0.99))


def init(key: jax.Array, space: Space, settings: Settings) -> State:
    assert isinstance(space, Box)
    points = jax.random.uniform(key, (settings["population"], space.variables), jnp.float32)
    zeros = jnp.zeros((len(points), settings["constraints"]), jnp.float32)
    return State(space, points, jax.vmap(_adam().init)(points), zeros, zeros[:, :1] + _MARGINS[0], zeros[:, :1])


def _estimates(state: State, scores: Scores, settings: Settings) -> tuple[jax.Array, jax.Array]:
    """The multipliers for which the Lagrangian has the augmented one's gradient, and the scale of the cost."""
    assert scores.constraints is not None
    cost = jnp.where(jnp.isfinite(scores.cost), jnp.abs(scores.cost), 0)[:, None]
    # Infeasible designs may cost nothing at all, which must not take the multipliers with it.
    pull = jnp.where((scores.violation == 0)[:, None] | (cost > state.scale), 0.05, 0)
    scale = jnp.where(state.scale > 0, state.scale + pull * (cost - state.scale), cost) + 1e-20
    weight = settings["weight"] * settings["growth"] ** settings["elapsed"] / np.sqrt(state.space.variables)
    return jnp.maximum(state.multipliers + weight * jnp.minimum(scores.constraints + state.margin, 1), 0), scale


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[Request, State]:
    def choose(scores: Scores) -> tuple[jax.Array, jax.Array]:
        multipliers, scale = _estimates(state, scores, settings)
        return jnp.arange(len(state.points)), multipliers * scale

    return Request(state.space.from_unit(state.points), choose), state


def tell(key: jax.Array, state: State, candidates: jax.Array, scores: Scores, settings: Settings) -> State:
    assert scores.derivative is not None
    space, elapsed = state.space, settings["elapsed"]
    estimates, scale = _estimates(state, scores, settings)
    gradient = scores.derivative / scale * space.widths
    updates, moments = jax.vmap(_adam().update)(jnp.clip(gradient, -1e12, 1e12), state.moments)
    rate = settings["step"] * settings["decay"] ** (elapsed**2)
    points = jnp.clip(state.points - rate * jnp.asarray(updates), 0, 1)
    # A design that cannot be solved has no gradient.
    points = jnp.where(jnp.isinf(scores.violation)[:, None], jax.random.uniform(key, points.shape), points)
    multipliers = state.multipliers + (estimates - state.multipliers) / settings["inner"]
    margin = state.margin * jnp.where((scores.violation > 0) & (elapsed > 0.5), 1.05, 0.95)[:, None]
    return State(space, points, moments, multipliers, jnp.clip(margin, *_MARGINS), scale)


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
