"""The last step of `auto`: take variables down a choice, until no single one can go down and save anything."""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from threading import Event
from typing import NamedTuple

import numpy as np

from gpuhydro.core import scoring
from gpuhydro.core.problem import Problem
from gpuhydro.core.tiles import LANES
from gpuhydro.run.seeds import SeedResult
from gpuhydro.run.settling import REMEMBERED_DESIGNS

_SWEEPS = 3  # over every variable, that the budget keeps back. A design that cannot be trimmed needs one
_GREATEST_SHARE = 0.1  # of the budget


class Trimmed(NamedTuple):
    design: np.ndarray
    cost: float
    found: int
    """The evaluations of this step that it took to find the design. It is 0 for the design that was given."""
    finished: bool
    """Whether every variable was tried one choice down from this design."""
    seconds: float
    """Spent on scoring."""


def allowance(variables: int, evaluations: int, charge: int) -> int:
    """The part of a budget that is kept for trimming, in whole generations that count as `charge` each."""
    wanted = -(-(_SWEEPS * variables + LANES) // charge)
    affordable = int(_GREATEST_SHARE * (evaluations // charge))
    return charge * min(wanted, affordable)


def trim_each(problem: Problem, searched: Iterable[SeedResult], allowed: int, stop: Event) -> Iterator[SeedResult]:
    """Each seed's result after this step, which is charged all that it is `allowed` unless a stop cut it off."""

    def holds(design: np.ndarray) -> bool:
        return scoring.independent_violation(problem, design) == 0

    @lru_cache(REMEMBERED_DESIGNS)
    def trim_once(design: tuple[int, ...], cost: float) -> Trimmed:
        return trim(problem, np.array(design, np.int32), cost, allowed, holds, stop)

    for seed in searched:
        if seed.violation == 0:
            trimmed = trim_once(tuple(seed.design.tolist()), seed.cost)
        else:
            trimmed = Trimmed(seed.design, seed.cost, found=0, finished=True, seconds=0.0)
        seed = seed._replace(untrimmed=not trimmed.finished)
        if allowed:
            cut_off = stop.is_set() and not trimmed.found
            seed = _with_last_step(seed, trimmed, 0 if cut_off else allowed)
        yield seed


def _with_last_step(seed: SeedResult, last: Trimmed, evaluations: int) -> SeedResult:
    """With one more entry in its history."""
    return seed._replace(
        design=last.design,
        cost=last.cost,
        evaluations=seed.evaluations + evaluations,
        history=np.append(seed.history, last.cost if last.found else seed.history[-1]),
        found=np.append(seed.found, seed.evaluations + last.found if last.found else seed.found[-1]),
        seconds=seed.seconds + last.seconds,
    )


def trim(
    problem: Problem, design: np.ndarray, cost: float, allowed: int, holds: Callable[[np.ndarray], bool], stop: Event
) -> Trimmed:
    """From a feasible design, scoring at most so many others in float64. `holds` is the independent check.

    That check is slow and seldom disagrees, so it first sees only the last design, unless limits can jump.
    """
    scorer = _Scorer(problem, allowed, stop)
    if not problem.cost_hints.discontinuous:
        unchecked = _descend(scorer, design, cost, lambda _: True)
        if not unchecked.found or holds(unchecked.design):
            return unchecked
    return _descend(scorer, design, cost, holds)


class _Scorer:
    """It counts what it scores."""

    def __init__(self, problem: Problem, allowed: int, stop: Event) -> None:
        self._problem = problem
        self._allowed = allowed
        self._stop = stop
        self.spent = 0
        self.seconds = 0.0

    @property
    def room(self) -> int:
        """How many designs the next call may have."""
        return 0 if self._stop.is_set() else min(self._allowed - self.spent, LANES)

    def __call__(self, designs: np.ndarray) -> np.ndarray:
        """Their costs, which are infinite where they are infeasible."""
        if not len(designs):
            return np.zeros(0)
        began = time.perf_counter()
        cost, violation = scoring.in_float64(self._problem, designs)
        self.seconds += time.perf_counter() - began
        self.spent += len(designs)
        return np.where(violation == 0, cost, np.inf)


def _descend(scorer: _Scorer, design: np.ndarray, cost: float, holds: Callable[[np.ndarray], bool]) -> Trimmed:
    """Try a few variables at a time, in a circle, until all have failed since the last change."""
    untried = np.flatnonzero(design)
    found = 0
    while untried.size and scorer.room:
        batch, untried = np.split(untried, [scorer.room])
        steps = (batch[:, None] == np.arange(design.size)).astype(design.dtype)
        alone = scorer(design - steps)
        by_saving = np.argsort(alone, kind="stable")[: (alone < cost).sum()]
        # Changes that pass alone may pass together: the best two, the best three, and so on.
        joint_steps = steps[by_saving].cumsum(0, dtype=design.dtype)[1 : 1 + scorer.room]
        candidates = design - np.vstack([steps, joint_steps])
        costs = np.append(alone, scorer(design - joint_steps))

        cheaper = np.argsort(costs, kind="stable")[: (costs < cost).sum()]
        best = next((at for at in cheaper if holds(candidates[at])), None)
        if best is not None:
            design = candidates[best]
            cost = float(costs[best])
            found = scorer.spent
            likeliest_first = np.concatenate([batch[by_saving], untried, np.flatnonzero(design)])
            untried = np.array([at for at in dict.fromkeys(likeliest_first.tolist()) if design[at]], int)
    return Trimmed(design, cost, found, not untried.size, scorer.seconds)
