"""Uniform sampling: the floor in every comparison."""

import jax

from gpuhydro.core.scores import Scores
from gpuhydro.core.spaces import Space
from gpuhydro.search.algorithm import Algorithm
from gpuhydro.search.settings import Setting, Settings


def init(key: jax.Array, space: Space, settings: Settings) -> Space:
    return space


def ask(key: jax.Array, state: Space, settings: Settings) -> tuple[jax.Array, Space]:
    return state.sample(key, settings["population"]), state


def tell(key: jax.Array, state: Space, candidates: jax.Array, scores: Scores, settings: Settings) -> Space:
    return state


ALGORITHM = Algorithm(
    init,
    ask,
    tell,
    {"population": Setting(100, 1, help="Designs drawn at a time")},
    name="random",
    summary="Uniform sampling",
)
