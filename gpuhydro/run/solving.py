"""One call from a problem to a result."""

import math
import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

import jax
import numpy as np

from gpuhydro.core import defaults, memory
from gpuhydro.core.assessment import Assessment
from gpuhydro.core.capabilities import Exact, discrete
from gpuhydro.core.defaults import TIME_LIMIT
from gpuhydro.core.problem import Problem, require_space
from gpuhydro.core.scoring import offers_sensitivities
from gpuhydro.errors import InputError
from gpuhydro.problems.kinds import load_problem
from gpuhydro.run.arguments import check_progress, seed_range, whole
from gpuhydro.run.exact import exact_answer, proven_optimum, time_limit
from gpuhydro.run.interrupt import deferred_interrupt
from gpuhydro.run.loop import CHECKPOINTS
from gpuhydro.run.plan import Plan
from gpuhydro.run.result import Best, Interrupted, Result
from gpuhydro.run.seeds import Progress
from gpuhydro.run.spread import spread
from gpuhydro.search import auto
from gpuhydro.search.algorithm import require_names


def solve(
    problem: Problem | str | Path | Mapping[str, Any],
    algorithm: Any = defaults.ALGORITHM,
    *,
    seeds: int | None = None,
    first_seed: int = 0,
    evaluations: int | None = None,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Search for the least-cost design, once for each seed.

    `algorithm` is a name, or an object with `init`, `ask` and `tell`. Each seed gets the whole generations
    that fit in `evaluations`. `progress` is called a few times a second, with the share of the work done and
    the least feasible cost so far. Ctrl-C raises `Interrupted`, which carries the result so far.
    A long search uses every core or device, unless `workers` gives their number.
    """
    began = time.perf_counter()
    if isinstance(problem, type) and issubclass(problem, Problem):
        raise InputError(f"{problem.__name__} is a class. Give an object of it: {problem.__name__}().")
    problem = problem if isinstance(problem, Problem) else load_problem(problem)
    require_space(problem)
    check_progress(progress)
    chosen = seed_range(first_seed, problem.cost_hints.seeds if seeds is None else seeds)
    workers = None if workers is None else whole("workers", workers, 1)
    budget = whole("evaluations", _usual_budget(problem, algorithm) if evaluations is None else evaluations, 1)
    memory.require(len(chosen) * (16 * problem.space.variables + 80 * CHECKPOINTS), f"{len(chosen):,} seeds")

    settings = settings or {}
    require_names(settings, "settings")
    result = _solve_exactly(discrete(problem), algorithm, settings, chosen)
    if result is None:
        result = _search(Plan(problem, algorithm, settings, budget), chosen, workers, progress)
    result = replace(result, seconds=time.perf_counter() - began)
    if result.interrupted:
        raise Interrupted(result)
    return result


def _usual_budget(problem: Problem, algorithm: Any) -> int:
    """The evaluations for each seed where the user names no number."""
    most = problem.cost_hints.evaluations
    led_by_sensitivities = isinstance(algorithm, str) and algorithm == "auto" and offers_sensitivities(problem)
    return min(auto.budget(problem.space), most) if led_by_sensitivities else most


def _search(plan: Plan, seeds: range, workers: int | None, progress: Progress | None) -> Result:
    problem = plan.problem
    with deferred_interrupt() as stop:
        finishes, workers = spread(plan, seeds, workers, progress, stop)
        winner = min(finishes, key=lambda finish: (finish.violation, finish.cost, finish.relaxed_cost or 0))
        found = problem.assess(winner.design)
        if found.feasible and winner.violation > 0:  # a subclass's own check, of which `assess` knows nothing
            found = replace(found, violation=winner.violation, confirmed_by=None)
        exact = None if stop.is_set() else proven_optimum(problem, stop)
    return Result(
        problem=problem,
        algorithm=plan.algorithm.name,
        settings=plan.settings,
        best=Best(found.cost, found.feasible, found.violation, winner.seed, winner.design, found, winner.relaxed_cost),
        seeds=np.array([finish.seed for finish in finishes]),
        costs=np.array([finish.cost if finish.violation == 0 else np.inf for finish in finishes]),
        designs=np.array([finish.design for finish in finishes]),
        evaluations=np.array([finish.evaluations for finish in finishes]),
        history=np.array([finish.history for finish in finishes]),
        checkpoints=plan.marks,
        encoding=plan.encoding,
        workers=workers,
        relaxed_costs=None if winner.relaxed_cost is None else np.array([one.relaxed_cost for one in finishes]),
        seconds=0.0,
        device=jax.devices()[0].device_kind,
        interrupted=stop.is_set(),
        optimum=exact.assessment.cost if exact and exact.assessment.feasible else None,
        proven=exact is not None and _same_verdict(found, exact.assessment),
    )


def _same_verdict(found: Assessment, best: Assessment) -> bool:
    return found.feasible == best.feasible and (not best.feasible or math.isclose(found.cost, best.cost, rel_tol=1e-9))


def _solve_exactly(problem: Problem, algorithm: Any, settings: Mapping[str, Any], seeds: range) -> Result | None:
    """None where `algorithm` is a search. Only a solver that has a best so far holds back Ctrl-C."""
    with deferred_interrupt() if problem.cost_hints.timed_solver else nullcontext(Event()) as stop:
        exact = exact_answer(problem, algorithm, settings, stop)
    if exact is None:
        return None
    given = {TIME_LIMIT: time_limit(settings)} if settings else {}
    return replace(_from_exact(problem, exact, seeds), settings=given, interrupted=stop.is_set())


def _from_exact(problem: Problem, exact: Exact, seeds: range) -> Result:
    """Every seed has the same answer, so that a result has one shape whichever method made it."""
    found = exact.assessment
    costs = np.full(len(seeds), found.cost if found.feasible else np.inf)
    return Result(
        problem=problem,
        algorithm="exact",
        settings={},
        best=Best(found.cost, found.feasible, found.violation, seeds[0], exact.design.copy(), found),
        seeds=np.array(seeds),
        costs=costs,
        designs=np.tile(exact.design, (len(seeds), 1)),
        evaluations=np.zeros(len(seeds), int),
        history=costs[:, None].copy(),
        checkpoints=np.zeros(1, int),
        seconds=0.0,
        device="cpu",
        optimum=found.cost if found.feasible and exact.caveat is None else None,
        proven=exact.caveat is None,
        doubt=exact.caveat,
        lower_bound=exact.lower_bound,
    )
