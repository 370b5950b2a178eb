"""Ask, evaluate, tell: one run as a compiled loop."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core import random
from gpuhydro.core.compiling import WIDE_VECTORS
from gpuhydro.core.problem import Problem
from gpuhydro.core.scores import Scores, either
from gpuhydro.core.tiles import LANES
from gpuhydro.core.tracing import explained
from gpuhydro.run import answers, archive, contract
from gpuhydro.run.archive import Archive
from gpuhydro.search.algorithm import Algorithm, Request, Wants
from gpuhydro.search.settings import Settings, Static, split

CHECKPOINTS = 128
Traced = Mapping[str, list[Any]]
"""The traced leaves of each setting."""


class Run(NamedTuple):
    """Everything that one seed carries from one generation to the next."""

    key: jax.Array
    state: Any
    archive: Archive
    history: jax.Array
    """(CHECKPOINTS,) the least feasible cost so far, at each checkpoint reached."""
    found: jax.Array
    """(CHECKPOINTS,) the generations that it took to find each of those."""


class Generation(NamedTuple):
    designs: jax.ShapeDtypeStruct
    evaluations: int
    """What it counts as, with its derivatives."""
    values: int
    """Roughly how many numbers it holds."""


@dataclass(frozen=True, eq=False)
class Loop:
    """The static part of a search. Equal loops share their compiled code."""

    problem: Problem
    init: Callable[..., Any]
    ask: Callable[..., Any]
    tell: Callable[..., Any]
    wants: Wants | None
    static: tuple[Static, ...]
    traced: Traced
    """The values to pass to `start` and `advance`."""

    @classmethod
    def of(cls, problem: Problem, algorithm: Algorithm, settings: Settings) -> "Loop":
        parts = [split(name, value) for name, value in settings.items()]
        static = tuple(part for part, _ in parts)
        traced = {part.name: leaves for part, leaves in parts}
        return cls(problem, algorithm.init, algorithm.ask, algorithm.tell, algorithm.wants, static, traced)

    @cached_property
    def _identity(self) -> Hashable:
        """A user's objects go by `id`, because one that is a dataclass may have no hash."""
        problem = id(self.problem), type(self.problem)
        return problem, id(self.init), id(self.ask), id(self.tell), self.wants, self.static

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Loop) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def _settings(self, traced: Traced, **more: Any) -> dict[str, Any]:
        own = {part.name: part.join(traced[part.name]) for part in self.static}
        guided = {"constraints": _constraints(self), "elapsed": np.float32(0)} if self.wants else {}
        return {**own, **guided, **more}

    def _init(self, key: jax.Array, settings: Settings) -> Any:
        with explained("The algorithm's init", "the key or a float setting"):
            state = self.init(key, self.problem.space, settings)
        contract.state_types(state, "init")
        return state

    def _ask(self, key: jax.Array, state: Any, settings: Settings) -> tuple[jax.Array, Request | None, Any]:
        with explained("The algorithm's ask", "the key, the state or a float setting"):
            returned = self.ask(key, state, settings)
        candidates, request, state = contract.unpack_asked(returned, self.wants)
        return contract.candidate_array(candidates, self.problem.space.variables), request, state

    @partial(jax.jit, static_argnums=0)
    def _first(self, key: jax.Array, traced: Traced) -> tuple[jax.Array, jax.Array, Any]:
        """Only ever traced, for its shapes. `jit` keeps that trace."""
        settings = self._settings(traced)
        # The state is traced from here on, as it will be in the loop.
        state = jax.tree.map(jnp.asarray, self._init(key, settings))
        candidates, request, state = self._ask(key, state, settings)
        contract.state_types(state, "ask")
        blank = jnp.zeros(len(candidates))
        rows = blank[:0]
        if request:
            limits = jnp.zeros((len(candidates), settings["constraints"]))
            rows, _ = contract.chosen_rows(request, Scores(blank, blank, constraints=limits), self.wants)
        return self.problem.space.nearest(candidates), rows, state

    def generation(self) -> Generation:
        """What one generation is made of."""
        space = self.problem.space
        designs, rows, state = Loop._first.eval_shape(self, jax.eval_shape(_key, np.uint32(0)), self.traced)
        limits = _constraints(self) if self.wants else 0
        extra = answers.charge(self.wants, rows.size, space.variables, limits)
        values = designs.size + len(designs) * limits + sum(leaf.size for leaf in jax.tree.leaves(state)) // 4
        jacobians = rows.size * (limits + space.variables) * space.variables * (self.wants == "jacobian")
        return Generation(designs, len(designs) + extra, values + jacobians)

    @partial(jax.jit, static_argnums=0)
    def start(self, seeds: jax.Array, traced: Traced, origins: jax.Array | None = None) -> Run:
        """A run for each of `seeds`, before its first generation. Its row of `origins` is its setting `origin`."""
        shape = self.generation().designs

        def one(lane: tuple[jax.Array, jax.Array | None]) -> Run:
            first, rest = jax.random.split(_key(lane[0]))
            settings = self._settings(traced, **({} if origins is None else {"origin": lane[1]}))
            state = self._init(first, settings)
            leaders = archive.empty(jax.ShapeDtypeStruct(shape.shape[1:], shape.dtype))
            history = jnp.full(CHECKPOINTS, jnp.inf, jnp.float32)
            return Run(rest, state, leaders, history, jnp.zeros(CHECKPOINTS, jnp.int32))

        # A weakly typed value would come back from `advance` as a strong one, and compile it twice.
        return jax.tree.map(_strong, _each(one)((seeds, origins)))

    @partial(jax.jit, static_argnums=0, compiler_options=WIDE_VECTORS)
    def advance(self, runs: Run, start: jax.Array, stop: jax.Array, marks: jax.Array, traced: Traced) -> Run:
        """Take each run through generations `start` to `stop`. `marks` are the generations of the checkpoints."""

        def generation(number: jax.Array, run: Run) -> Run:
            settings = self._settings(traced, **({"elapsed": number / marks[-1]} if self.wants else {}))
            ask_key, tell_key = random.keys(run.key, number, 2)
            candidates, request, state = self._ask(ask_key, run.state, settings)
            designs = self.problem.space.nearest(candidates)
            scores = answers.answer(self.problem, self.wants, designs, request)
            with explained("The algorithm's tell", "the state, the candidates, their scores or a float setting"):
                state = self.tell(tell_key, state, candidates, scores, settings)
            contract.require_same_state(run.state, state)
            least = jnp.where(scores.violation == 0, scores.cost, jnp.inf).min()
            gained = (marks > number) & (least < run.history)
            history, found = either(gained, (least, number + 1), (run.history, run.found))
            return Run(run.key, state, archive.update(run.archive, designs, scores, number + 1), history, found)

        return jax.lax.fori_loop(start, stop, lambda number, runs: _each(partial(generation, number))(runs), runs)


@lru_cache(8)
def _constraints(loop: Loop) -> int:
    problem, wants = loop.problem, loop.wants
    designs = jax.eval_shape(partial(problem.space.sample, count=LANES), jax.eval_shape(_key, np.uint32(0)))
    limits = jax.eval_shape(lambda designs: answers.answer(problem, wants, designs).constraints, designs)
    return int(limits.shape[1])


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
