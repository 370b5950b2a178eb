"""Ask, evaluate, tell, for an algorithm in plain Python. Only the scoring and the record are compiled."""

import hashlib
import inspect
import time
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from types import CodeType
from typing import Any

import jax
import numpy as np

from gpuhydro.core.arrays import device_numbers, host_numbers
from gpuhydro.core.compiling import WIDE_VECTORS
from gpuhydro.core.problem import Problem
from gpuhydro.core.scores import Scores
from gpuhydro.run import answers, contract, record
from gpuhydro.run.arguments import too_few_evaluations
from gpuhydro.run.host_random import SeedStreams
from gpuhydro.run.loop import count_limits, search_mode
from gpuhydro.run.record import SECONDS_PER_REPORT, Generation, Record, Snapshot
from gpuhydro.search.algorithm import Algorithm, Wants
from gpuhydro.search.settings import Settings, described, with_run_values


@dataclass(frozen=True, eq=False)
class _Scorer:
    """The compiled part. Every algorithm that wants the same of one problem shares its code."""

    problem: Problem
    wants: Wants | None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Scorer) and self.problem is other.problem and self.wants == other.wants

    def __hash__(self) -> int:
        return hash((id(self.problem), self.wants))

    @partial(jax.jit, static_argnums=0, compiler_options=WIDE_VECTORS)
    def score(self, kept: Record, candidates: jax.Array, spent: jax.Array, marks: jax.Array) -> tuple[Record, Scores]:
        """The record after the generation that brings the evaluations to `spent`, and that generation's scores."""
        designs = self.problem.space.nearest(candidates)
        scores = answers.answer(self.problem, self.wants, designs, None)
        return record.update(kept, designs, scores, spent, marks), scores


class HostLoop:
    """It has the methods of a compiled `Loop`, and runs one seed at a time."""

    def __init__(self, problem: Problem, algorithm: Algorithm, settings: Settings) -> None:
        self.problem = problem
        self.algorithm = algorithm
        self.scorer = _Scorer(problem, algorithm.wants)
        self._settings = settings

    @property
    def _identity(self) -> Hashable:
        """Equal loops share their compiled code, and take about as long."""
        return self.scorer, id(self.algorithm.ask), id(self.algorithm.tell)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HostLoop) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def limits(self) -> int | None:
        return count_limits(self.scorer) if self.algorithm.wants else None

    def fresh_settings(self) -> Settings:
        """With their own arrays and containers, so that a seed which changes them in place affects no other."""
        return {name: jax.tree.map(_copied, value) for name, value in self._settings.items()}

    def generation(self) -> Generation:
        """The size of the first generation of seed 0. Later ones may differ."""
        designs = jax.eval_shape(self.problem.space.nearest, self._first_candidates)
        values = designs.size + len(designs) * (self.limits or 0)
        return Generation(designs, len(designs), values)

    def search(self, seeds: np.ndarray, marks: np.ndarray, charge: int, origins: Any) -> Iterator[Snapshot]:
        """Run the one seed in `seeds`, with a snapshot a few times a second. The last of `marks` is its budget."""
        run = _HostRun(self, int(seeds[0]), marks)
        with run.streams.installed(), search_mode():
            run.init()
            kept = record.empty(self.problem, self.generation().designs)
        searched = 0.0
        while not run.finished:
            began = time.perf_counter()
            report_at = began + SECONDS_PER_REPORT
            with run.streams.installed(), search_mode():
                kept = run.step(kept, charge)
                while not run.finished and time.perf_counter() < report_at:
                    kept = run.step(kept, charge)
            records = jax.tree.map(lambda part: np.asarray(part)[None], kept)
            searched += time.perf_counter() - began
            share = 1.0 if run.finished else run.spent / run.budget
            yield Snapshot(records, 1, run.spent, share, searched - run.compiling_seconds)

    def trace(self, width: int) -> Any:
        """The program that scores the first generation."""
        with search_mode():
            kept = record.empty(self.problem, self.generation().designs)
            return _Scorer.score.trace(self.scorer, kept, self._first_candidates, np.int32(1), record.checkpoints(1))

    def digest(self, width: int) -> str:
        """The SHA-256 of the scoring program and the three functions' code. What they call is not followed."""
        with search_mode():
            program = self.trace(width).lower().as_text()
        functions: list[Any] = [self.algorithm.init, self.algorithm.ask, self.algorithm.tell]
        text = repr([program, *map(_function_outline, functions)])
        return hashlib.sha256(text.encode()).hexdigest()

    @cached_property
    def _first_candidates(self) -> jax.Array:
        run = _HostRun(self, seed=0, marks=record.checkpoints(1))
        with run.streams.installed(), search_mode():
            run.init()
            return device_numbers(run.ask())


class _HostRun:
    """One seed's calls of the algorithm."""

    def __init__(self, loop: HostLoop, seed: int, marks: np.ndarray) -> None:
        self.streams = SeedStreams(seed)
        self.budget = int(marks[-1])
        self.spent = 0
        self.finished = False
        self.compiling_seconds = 0.0
        self._compiled_sizes: set[int] = set()
        self._marks = marks.astype(np.int32)
        self._loop = loop
        self._declared = loop.fresh_settings()
        self._state: Any = None

    @property
    def _settings(self) -> Settings:
        return with_run_values(self._declared, self.spent / self.budget, self._loop.limits)

    def init(self) -> None:
        self._state = self._loop.algorithm.init(self.streams.generator, self._loop.problem.space, self._settings)

    def ask(self) -> np.ndarray | None:
        """The next candidates, or None if the algorithm has ended."""
        returned = self._loop.algorithm.ask(self.streams.generator, self._state, self._settings)
        candidates, _, self._state = contract.unpack_asked(returned, None)
        if self.spent and _is_empty(candidates):
            return None
        return contract.candidate_array(candidates, self._loop.problem.space.variables, host_numbers)

    def step(self, kept: Record, usual_population: int) -> Record:
        """The record after one more generation, if the algorithm has one and the budget allows it."""
        candidates = self.ask()
        if candidates is None or not self._can_afford(len(candidates)):
            self.finished = True
            return kept
        spent = self.spent + len(candidates)
        padded = _padded(candidates, usual_population)
        self._compile(kept, padded)
        kept, scores = self._loop.scorer.score(kept, padded, np.int32(spent), self._marks)
        self._tell(candidates, scores)
        self.spent = spent
        self.finished = spent == self.budget
        return kept

    def _compile(self, kept: Record, padded: jax.Array) -> None:
        """Compile for a new size ahead of the call, so that the time it takes can be told from the search's."""
        if len(padded) in self._compiled_sizes:
            return
        began = time.perf_counter()
        _Scorer.score.lower(self._loop.scorer, kept, padded, np.int32(0), self._marks).compile()
        self._compiled_sizes.add(len(padded))
        self.compiling_seconds += time.perf_counter() - began

    def _can_afford(self, population: int) -> bool:
        fits = self.spent + population <= self.budget
        if not fits and not self.spent:
            raise too_few_evaluations(self.budget, population)
        return fits

    def _tell(self, candidates: np.ndarray, padded_scores: Scores) -> None:
        scores = jax.tree.map(lambda part: np.array(part)[: len(candidates)], padded_scores)
        state = self._loop.algorithm.tell(self.streams.generator, self._state, candidates, scores, self._settings)
        contract.require_state(self._state, state)
        self._state = state


def _copied(leaf: Any) -> Any:
    return leaf.copy() if isinstance(leaf, np.ndarray) else leaf


def _is_empty(candidates: Any) -> bool:
    if isinstance(candidates, list | tuple):
        return not candidates
    return candidates is None or getattr(candidates, "shape", ())[:1] == (0,)


def _padded(candidates: np.ndarray, usual: int) -> jax.Array:
    """Each size compiles, so any but the usual one grows to a power of two. Copies of a row change no record."""
    count = len(candidates)
    if count != usual:
        rows = 1 << (count - 1).bit_length()
        candidates = np.pad(candidates, ((0, rows - count), (0, 0)), mode="edge")
    return device_numbers(candidates)


def _function_outline(function: Callable[..., Any]) -> Any:
    """Its bytecode and the plain values that it closes over, in a form that is the same in every process."""
    while isinstance(function, partial):
        function = function.func
    if not inspect.isfunction(function) and not inspect.ismethod(function):
        return type(function).__qualname__
    enclosed = inspect.getclosurevars(function).nonlocals
    constants = {name: value for name, value in enclosed.items() if isinstance(value, int | float | str)}
    return _code_outline(function.__code__), constants


def _code_outline(code: CodeType) -> Any:
    constants = [_code_outline(one) if isinstance(one, CodeType) else described(one) for one in code.co_consts]
    return code.co_code, code.co_names, constants
