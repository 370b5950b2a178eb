"""One call from a problem to a result."""

import operator
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from gpuhydro import defaults
from gpuhydro.core.problem import Problem
from gpuhydro.errors import InputError
from gpuhydro.kinds import load_problem
from gpuhydro.result import Best, Interrupted, Result
from gpuhydro.run.interrupt import deferred_interrupt
from gpuhydro.run.loop import Loop
from gpuhydro.run.seeds import Progress, Schedule
from gpuhydro.search import find_algorithm

_SEED_COUNT = 2**32


def solve(
    problem: Problem | str | Path,
    algorithm: Any = defaults.ALGORITHM,
    *,
    seeds: int = defaults.SEEDS,
    first_seed: int = 0,
    evaluations: int = defaults.EVALUATIONS,
    settings: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Search for the least-cost design, once for each seed.

    `algorithm` is a name, or an object with `init`, `ask` and `tell`. Each seed gets the whole generations
    that fit in `evaluations`. `progress` is called a few times a second, with the share of the work done and
    the least feasible cost so far. Ctrl-C raises `Interrupted`, which carries the result so far.
    """
    began = time.perf_counter()
    problem = problem if isinstance(problem, Problem) else load_problem(problem)
    method = find_algorithm(algorithm)
    values = method.configure(settings or {}, problem.penalty)
    first = _whole("first_seed", first_seed, 0)
    chosen = range(first, first + _whole("seeds", seeds, 1))
    if chosen.stop > _SEED_COUNT:
        raise InputError(f"Seeds run from 0 to {_SEED_COUNT - 1:,}. Ask for fewer, or start from a lower one.")

    with deferred_interrupt() as stop:
        schedule = Schedule(Loop.of(problem, method, values), chosen, _whole("evaluations", evaluations, 1))
        finishes = list(schedule.run(progress, stop))
        winner = min(finishes, key=lambda finish: (finish.violation, finish.cost))
        found = problem.assess(winner.design)
    result = Result(
        problem=problem,
        algorithm=method.name,
        settings=values,
        best=Best(found.cost, found.feasible, found.violation, winner.seed, winner.design, found),
        seeds=np.array([finish.seed for finish in finishes]),
        costs=np.array([finish.cost if finish.violation == 0 else np.inf for finish in finishes]),
        designs=np.array([finish.design for finish in finishes]),
        evaluations=np.array([finish.evaluations for finish in finishes]),
        history=np.array([finish.history for finish in finishes]),
        checkpoints=schedule.marks,
        seconds=time.perf_counter() - began,
        device=jax.devices()[0].device_kind,
        interrupted=stop.is_set(),
    )
    if result.interrupted:
        raise Interrupted(result)
    return result


def _whole(name: str, value: Any, least: int) -> int:
    try:
        number = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    except TypeError:
        number = least - 1
    if number < least:
        raise InputError(f"{name} cannot be {value!r}. Give a whole number of at least {least}.")
    return number
