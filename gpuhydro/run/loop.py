"""Ask, evaluate, tell: one run as a compiled loop."""

import hashlib
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core import random
from gpuhydro.core.compiling import WIDE_VECTORS
from gpuhydro.core.objectives import second_of
from gpuhydro.core.pareto import Pareto
from gpuhydro.core.problem import Problem
from gpuhydro.core.program_cache import call, kept, recipe_of
from gpuhydro.core.scores import Scores
from gpuhydro.core.tiles import LANES
from gpuhydro.core.tracing import explained
from gpuhydro.run import answers, contract, host_random, record
from gpuhydro.run.archive import Archive
from gpuhydro.run.record import SECONDS_PER_REPORT, Generation, Record, Snapshot, checkpoints
from gpuhydro.run.static import Static, split
from gpuhydro.search.algorithm import Algorithm, Request, Wants
from gpuhydro.search.settings import Settings, with_run_values

Traced = Mapping[str, list[Any]]
"""The traced leaves of each setting."""

_STATE_DISCOUNT = 4  # a state is held in fewer working copies than a generation's designs are


class Run(NamedTuple):
    """Everything that one seed carries from one generation to the next. The last four fields are its `Record`."""

    key: jax.Array
    state: Any
    watch: Any
    """That of the problem's `Screen`, if it has one."""
    archive: Archive
    history: jax.Array
    found: jax.Array
    front: Pareto | None

    @property
    def record(self) -> Record:
        return Record(self.archive, self.history, self.found, self.front)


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

    @cached_property
    def _recipe(self) -> bytes | None:
        """What stands for it among `traced` programs, if all its code is built in."""
        problem = self.problem._program_recipe()
        functions = (self.init, self.ask, self.tell)
        if problem is None or not all(map(is_built_in, functions)):
            return None
        return recipe_of(problem, functions, self.wants, self.static)

    def _call(self, method: str, *arguments: Any) -> Run:
        """`start` or `advance`."""
        with search_mode():
            if self._recipe is None:
                return cast(Run, getattr(self, method)(*arguments))
            function = partial(getattr(Loop, method).__wrapped__, self)
            return cast(Run, call(self._recipe, method, function, *arguments, options=WIDE_VECTORS))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Loop) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def generation(self) -> Generation:
        """What one generation is made of."""
        return kept(self._recipe, "generation", self._generation)

    def _generation(self) -> Generation:
        designs, chosen, state = Loop._first_generation.eval_shape(self, _key_shape(), self.traced)
        variables = self.problem.space.variables
        limits = self._limits or 0
        derivatives = answers.charge(self.wants, chosen.size, variables, limits)
        state_values = sum(leaf.size for leaf in jax.tree.leaves(state))
        values = designs.size + len(designs) * limits + state_values // _STATE_DISCOUNT
        if self.wants == "jacobian":
            values += chosen.size * (limits + variables) * variables
        return Generation(designs, len(designs) + derivatives, values)

    def search(
        self, seeds: np.ndarray, marks: np.ndarray, charge: int, origins: np.ndarray | None
    ) -> Iterator[Snapshot]:
        """Run a group of seeds, with a snapshot a few times a second.

        `marks` are the evaluations at each checkpoint, and `charge` is those that one generation counts as.
        """
        generation_marks = (marks // charge).astype(np.int32)
        runs = self._call("start", seeds, self.traced, origins)
        # A call for no generations compiles the loop, so that the calls which are timed do not.
        runs = self._call("advance", runs, np.int32(0), np.int32(0), generation_marks, self.traced)
        runs.history.block_until_ready()
        searched = 0.0
        generations = int(generation_marks[-1])
        done = 0
        stride = 1
        while done < generations:
            began = time.perf_counter()
            until = min(done + stride, generations)
            runs = self._call("advance", runs, np.int32(done), np.int32(until), generation_marks, self.traced)
            runs.history.block_until_ready()
            seconds = max(time.perf_counter() - began, 1e-9)
            generations_per_second = (until - done) / seconds
            stride = max(int(generations_per_second * SECONDS_PER_REPORT), 1)
            done = until
            searched += seconds
            yield Snapshot(runs.record, charge, done * charge, done / generations, searched)

    @partial(jax.jit, static_argnums=0)
    def start(self, seeds: jax.Array, traced: Traced, origins: jax.Array | None = None) -> Run:
        """A run for each of `seeds`, before its first generation. Its row of `origins` is a last argument of `init`."""
        designs = self.generation().designs
        screen = answers.screen_for(self.problem, self.wants)

        def start_one(lane: tuple[jax.Array, jax.Array | None]) -> Run:
            seed, origin = lane
            init_key, run_key = jax.random.split(_key(seed))
            state = self._init(init_key, self._settings(traced), origin)
            watch = screen.first_watch(len(designs)) if screen else None
            return Run(run_key, state, watch, *record.empty(self.problem, designs))

        runs = _each(start_one)((seeds, origins))
        # A weakly typed value would come back from `advance` as a strong one, and compile it twice.
        return jax.tree.map(_strongly_typed, runs)

    @partial(jax.jit, static_argnums=0, compiler_options=WIDE_VECTORS)
    def advance(self, runs: Run, start: jax.Array, stop: jax.Array, marks: jax.Array, traced: Traced) -> Run:
        """Take each run through generations `start` to `stop`. `marks` are the generations of the checkpoints."""

        def advance_one(number: jax.Array, run: Run) -> Run:
            settings = self._settings(traced, elapsed=number / marks[-1])
            ask_key, tell_key = random.keys(run.key, number, 2)
            candidates, request, state = self._ask(ask_key, run.state, settings)
            designs = self.problem.space.nearest(candidates)
            scores, watch = answers.watched_answer(self.problem, self.wants, designs, request, run.watch)
            state = self._tell(tell_key, state, candidates, scores, settings)
            contract.require_same_state(run.state, state)
            return Run(run.key, state, watch, *record.update(run.record, designs, scores, number + 1, marks))

        def advance_all(number: jax.Array, runs: Run) -> Run:
            return _each(partial(advance_one, number))(runs)

        return jax.lax.fori_loop(start, stop, advance_all, runs)

    def trace(self, width: int) -> tuple[Any, Any]:
        """The programs that start and advance so many seeds. JAX keeps them, so no later call traces them again."""
        seeds = np.zeros(width, np.uint32)
        with search_mode():
            start = Loop.start.trace(self, seeds, self.traced, None)
            runs = Loop.start.eval_shape(self, seeds, self.traced, None)
            advance = Loop.advance.trace(self, runs, np.int32(0), np.int32(1), checkpoints(1), self.traced)
        return start, advance

    def digest(self, width: int) -> str:
        """The SHA-256 of its programs, which changes with any code or constant of the problem or the algorithm."""
        with search_mode():
            text = "".join(program.lower().as_text() for program in self.trace(width))
        return hashlib.sha256(text.encode()).hexdigest()

    @lru_cache(64)  # noqa: B019 - JAX's own caches hold the loop for as long
    def refuse_frozen_draws(self) -> None:
        """Raise if `ask` or `tell` draws from NumPy or `random`, which would give every generation the same draw."""

        def first_state(key: jax.Array, traced: Traced) -> Any:
            return self._init(key, self._settings(traced))

        def ask_and_tell(key: jax.Array, state: Any, traced: Traced) -> Any:
            settings = self._settings(traced)
            with host_random.forbidden("ask"):
                candidates, request, state = self._ask(key, state, settings)
            contract.state_types(state, "ask")
            designs = self.problem.space.nearest(candidates)
            shapes = jax.eval_shape(lambda: answers.answer(self.problem, self.wants, designs, request))
            with host_random.forbidden("tell"):
                state = self._tell(key, state, candidates, jax.tree.map(jnp.zeros_like, shapes), settings)
            contract.state_types(state, "tell")
            return candidates, state

        with search_mode():
            state = jax.eval_shape(first_state, _key_shape(), self.traced)
            host_random.require_repeatable(ask_and_tell, _key_shape(), state, self.traced)

    @property
    def _limits(self) -> int | None:
        return count_limits(self) if self.wants else None

    def _settings(self, traced: Traced, elapsed: Any = None) -> Settings:
        own = {part.name: part.join(traced[part.name]) for part in self.static}
        return with_run_values(own, np.float32(0) if elapsed is None else elapsed, self._limits)

    def _init(self, key: jax.Array, settings: Settings, origin: jax.Array | None = None) -> Any:
        warm_start = () if origin is None else (origin,)
        with explained("The algorithm's init", "the key or a float setting"):
            state = self.init(key, self.problem.space, settings, *warm_start)
        contract.state_types(state, "init")
        return state

    def _ask(self, key: jax.Array, state: Any, settings: Settings) -> tuple[jax.Array, Request | None, Any]:
        with explained("The algorithm's ask", "the key, the state or a float setting"):
            returned = self.ask(key, state, settings)
        candidates, request, state = contract.unpack_asked(returned, self.wants)
        return contract.candidate_array(candidates, self.problem.space.variables), request, state

    def _tell(self, key: jax.Array, state: Any, candidates: jax.Array, scores: Scores, settings: Settings) -> Any:
        with explained("The algorithm's tell", "the state, the candidates, their scores or a float setting"):
            return self.tell(key, state, candidates, scores, settings)

    @partial(jax.jit, static_argnums=0)
    def _first_generation(self, key: jax.Array, traced: Traced) -> tuple[jax.Array, jax.Array, Any]:
        """Its designs, the positions to differentiate, and the state. It is only traced, for their shapes."""
        settings = self._settings(traced)
        # The state is traced from here on, as it will be in the loop.
        state = jax.tree.map(jnp.asarray, self._init(key, settings))
        candidates, request, state = self._ask(key, state, settings)
        contract.state_types(state, "ask")
        chosen = jnp.zeros(0)
        if request:
            blank = jnp.zeros(len(candidates))
            constraints = jnp.zeros((len(candidates), count_limits(self)))
            for_front = second_of(self.problem) is not None
            scores = Scores(blank, blank, constraints=constraints, objectives=blank[:, None] if for_front else None)
            chosen, _ = contract.chosen_rows(request, scores, self.wants, for_front)
        return self.problem.space.nearest(candidates), chosen, state


def is_built_in(function: Any) -> bool:
    module = getattr(getattr(function, "func", function), "__module__", None)  # a partial has its function in `func`
    return str(module).startswith("gpuhydro.")


@lru_cache(8)
def count_limits(loop: Any) -> int:
    """How many constraints are in the scores of a loop, compiled or on the host, that `wants` any."""
    designs = jax.eval_shape(partial(loop.problem.space.sample, count=LANES), _key_shape())
    scores = jax.eval_shape(partial(answers.answer, loop.problem, loop.wants), designs)
    return int(scores.constraints.shape[1])


@contextmanager
def search_mode() -> Iterator[None]:
    """Float32 and one stream of random bits, whatever the user has set in JAX."""
    with jax.enable_x64(False), jax.threefry_partitionable(True):
        yield


def _key(seed: jax.Array) -> jax.Array:
    """The generator is named, so that a change of JAX's default does not change a seed's design."""
    return jax.random.key(seed, impl="threefry2x32")


@cache
def _key_shape() -> jax.ShapeDtypeStruct:
    return jax.eval_shape(_key, np.uint32(0))


def _strongly_typed(leaf: Any) -> jax.Array:
    return leaf.astype(leaf.dtype) if jnp.issubdtype(leaf.dtype, jnp.number) else leaf


def _each(function: Callable[[Any], Run]) -> Callable[[Any], Run]:
    """`vmap`, except that a lone run is called directly, which keeps its conditionals and gathers plain."""

    def mapped(inputs: Any) -> Run:
        width = len(jax.tree.leaves(inputs)[0])
        if width > 1:
            return jax.vmap(function)(inputs)
        run = function(jax.tree.map(lambda leaf: leaf[0], inputs))
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], run)

    return mapped
