"""Ask, evaluate, tell: one run as a compiled loop."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.problem import Problem
from gpuhydro.core.scores import without_nans
from gpuhydro.errors import InputError
from gpuhydro.run import archive
from gpuhydro.run.archive import Archive
from gpuhydro.search.algorithm import Algorithm

CHECKPOINTS = 128
Traced = Mapping[str, Any]


class Run(NamedTuple):
    """Everything that one seed carries from one generation to the next."""

    key: jax.Array
    state: Any
    archive: Archive
    history: jax.Array
    """(CHECKPOINTS,) the least feasible cost so far, at each checkpoint reached."""


@dataclass(frozen=True)
class Loop:
    """The static part of a search. Equal loops share their compiled code."""

    problem: Problem
    init: Callable[..., Any]
    ask: Callable[..., Any]
    tell: Callable[..., Any]
    static: tuple[tuple[str, Any], ...]
    traced: Traced = field(compare=False)
    """The values to pass to `start` and `advance`."""

    @classmethod
    def of(cls, problem: Problem, algorithm: Algorithm, settings: Mapping[str, Any]) -> "Loop":
        traced = {
            key: np.asarray(value, np.float32) if isinstance(value, float) else value
            for key, value in settings.items()
            if isinstance(value, float | list | np.ndarray | jax.Array)
        }
        static = tuple((key, value) for key, value in settings.items() if key not in traced)
        return cls(problem, algorithm.init, algorithm.ask, algorithm.tell, static, traced)

    def candidates(self) -> jax.ShapeDtypeStruct:
        """The shape and type of one generation's designs."""
        space = self.problem.space

        def first(key: jax.Array, traced: Traced) -> jax.Array:
            settings = {**dict(self.static), **traced}
            asked = jnp.asarray(self.ask(key, self.init(key, space, settings), settings)[0])
            if asked.ndim != 2 or asked.shape[1] != space.variables or not asked.size:
                raise InputError(f"ask must return (population, {space.variables}) candidates, not {asked.shape}.")
            return space.nearest(asked)

        return jax.eval_shape(first, jax.eval_shape(_key, np.uint32(0)), self.traced)

    @partial(jax.jit, static_argnums=0)
    def start(self, seeds: jax.Array, traced: Traced) -> Run:
        """A run for each of `seeds`, before its first generation."""
        shape = self.candidates()

        def one(seed: jax.Array) -> Run:
            first, rest = jax.random.split(_key(seed))
            state = self.init(first, self.problem.space, {**dict(self.static), **traced})
            leaders = archive.empty(jax.ShapeDtypeStruct(shape.shape[1:], shape.dtype))
            return Run(rest, state, leaders, jnp.full(CHECKPOINTS, jnp.inf, jnp.float32))

        # A weakly typed value would come back from `advance` as a strong one, and compile it twice.
        return jax.tree.map(_strong, _each(one)(seeds))

    @partial(jax.jit, static_argnums=0)
    def advance(self, runs: Run, start: jax.Array, stop: jax.Array, marks: jax.Array, traced: Traced) -> Run:
        """Take each run through generations `start` to `stop`. `marks` are the generations of the checkpoints."""
        settings = {**dict(self.static), **traced}

        def generation(number: jax.Array, run: Run) -> Run:
            ask_key, tell_key = jax.random.split(jax.random.fold_in(run.key, number))
            candidates, state = self.ask(ask_key, run.state, settings)
            designs = self.problem.space.nearest(jnp.asarray(candidates))
            scores = without_nans(self.problem.evaluate(designs))
            scores = replace(
                scores, cost=scores.cost.astype(jnp.float32), violation=scores.violation.astype(jnp.float32)
            )
            state = self.tell(tell_key, state, candidates, scores, settings)
            least = jnp.where(scores.violation == 0, scores.cost, jnp.inf).min()
            history = jnp.where(marks > number, jnp.minimum(run.history, least), run.history)
            return Run(run.key, state, archive.update(run.archive, designs, scores), history)

        return jax.lax.fori_loop(start, stop, lambda number, runs: _each(partial(generation, number))(runs), runs)


@contextmanager
def search_mode() -> Iterator[None]:
    """Float32 and one stream of random bits, whatever the user has set in JAX."""
    with jax.enable_x64(False), jax.threefry_partitionable(True):
        yield


def checkpoints(generations: int) -> np.ndarray:
    """(CHECKPOINTS,) generations at which to record progress: close at first, then even. Some may repeat."""
    half = CHECKPOINTS // 2
    marks = np.concatenate([np.geomspace(1, generations, half), np.linspace(1, generations, half)])
    return np.sort(np.rint(marks)).astype(np.int32)


def _key(seed: jax.Array) -> jax.Array:
    """The generator is named, so that a change of JAX's default does not change a seed's design."""
    return jax.random.key(seed, impl="threefry2x32")


def _strong(leaf: Any) -> jax.Array:
    return leaf.astype(leaf.dtype) if jnp.issubdtype(leaf.dtype, jnp.number) else leaf


def _each(function: Callable[[Any], Run]) -> Callable[[Any], Run]:
    """`vmap`, except that a lone run is called directly, which keeps its conditionals and gathers plain."""

    def mapped(inputs: Any) -> Run:
        if len(jax.tree.leaves(inputs)[0]) > 1:
            return jax.vmap(function)(inputs)
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], function(jax.tree.map(lambda leaf: leaf[0], inputs)))

    return mapped
