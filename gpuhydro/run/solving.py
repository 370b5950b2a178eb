"""One call from a problem to a result."""

import math
import time
from collections.abc import Mapping, Sequence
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
from gpuhydro.core.objectives import second_of
from gpuhydro.core.problem import Problem, has_user_code, refuse_class, require_space
from gpuhydro.core.scoring import offers_sensitivities
from gpuhydro.problems.kinds import load_problem, with_objectives
from gpuhydro.run import fronts
from gpuhydro.run.arguments import check_progress, seed_range, whole
from gpuhydro.run.exact import exact_answer, proven_optimum, time_limit
from gpuhydro.run.interrupt import deferred_interrupt
from gpuhydro.run.plan import Plan
from gpuhydro.run.record import CHECKPOINTS
from gpuhydro.run.result import Best, Interrupted, Result
from gpuhydro.run.seeds import Progress, SeedResult
from gpuhydro.run.spread import spread
from gpuhydro.search import auto
from gpuhydro.search.algorithm import require_names

# Roughly what each seed's result holds, with the copies that are made on its way into a `Result`.
_BYTES_PER_VARIABLE = 16
_BYTES_PER_CHECKPOINT = 80
_BYTES_PER_POINT = 64
_POINT_COPIES = 2  # of a design on a front, which takes a byte for each variable
# A search was still gaining if it saved this share of the cost in the last part of its budget.
_STILL_GAINING = 0.005
_LAST_PART = 0.25
_SAME_COST = 1e-9  # the share by which two float64 sums of one design's cost may differ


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
    objectives: Sequence[Any] | None = None,
) -> Result:
    """Search for the least-cost design, or for the front of two objectives, once for each seed.

    Args:
        problem: a `Problem`, or anything that `load_problem` takes.
        algorithm: a name, or an object with `init`, `ask` and `tell`. "auto" uses the problem's exact solver if it
            has one, and is otherwise a search.
        seeds: the number of independent runs. The default is that of the problem's `cost_hints`.
        first_seed: the first run's seed. On a CPU, seed k gives the same design in any batch.
        evaluations: each seed's budget, of which it uses the whole generations that fit.
        settings: changes to the algorithm's settings, by name.
        workers: the number of processes. By default a long search uses every core or device.
        progress: called a few times a second, with the share of the work done and the least feasible cost so far.
        objectives: in place of the problem's own, such as ["cost", "resilience"]. See `PipeSizing.with_objectives`.

    Returns:
        Each seed's best design, and the best of all, checked in float64 and in the problem's independent engine.
        With two objectives it has the `front` too, of which every point is checked so.

    Raises:
        InputError: an argument, or a user's own problem or algorithm, is at fault.
        Interrupted: on Ctrl-C. It carries the result so far.

    Example:
        result = gpuhydro.solve("hanoi", "de", seeds=4, evaluations=50_000)
        print(result.best.cost, result.best.feasible)
    """
    began = time.perf_counter()
    refuse_class(problem)
    problem = problem if isinstance(problem, Problem) else load_problem(problem)
    require_space(problem)
    problem = with_objectives(problem, objectives)
    check_progress(progress)
    chosen = seed_range(first_seed, problem.cost_hints.seeds if seeds is None else seeds)
    workers = None if workers is None else whole("workers", workers, 1)
    if evaluations is None:
        evaluations = _usual_budget(problem, algorithm)
    budget = whole("evaluations", evaluations, 1)
    memory.require(len(chosen) * _bytes_per_seed(problem), f"{len(chosen):,} seeds")

    settings = settings or {}
    require_names(settings, "settings")
    result = _solve_exactly(problem, algorithm, settings, chosen)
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
    knows_its_needs = problem.cost_hints.seconds or second_of(problem)
    return min(auto.budget(problem.space), most) if led_by_sensitivities and not knows_its_needs else most


def _bytes_per_seed(problem: Problem) -> int:
    variables = problem.space.variables
    points = fronts.most_points(problem) if second_of(problem) else 0
    for_front = points * (_BYTES_PER_POINT + _POINT_COPIES * variables)
    return _BYTES_PER_VARIABLE * variables + _BYTES_PER_CHECKPOINT * CHECKPOINTS + for_front


def _search(plan: Plan, seeds: range, workers: int | None, progress: Progress | None) -> Result:
    problem = plan.problem
    with deferred_interrupt() as stop:
        runs, workers = spread(plan, seeds, workers, progress, stop)
        winner = min(runs, key=_rank)
        found = problem.assess(winner.design)
        by_epanet_alone = (found.operation or found.fire) and not has_user_code(problem) and winner.front is None
        if found.feasible and winner.violation > 0 and by_epanet_alone:
            # EPANET alone judges a period or a fire, and it passes a design that our own run does not.
            runs = [run._replace(cost=found.cost, violation=0.0) if run is winner else run for run in runs]
        elif found.feasible and winner.violation > 0:  # a subclass's own check, of which `assess` knows nothing
            found = replace(found, violation=winner.violation, confirmed_by=None)
        if found.feasible and not stop.is_set():
            found = replace(found, warnings=found.warnings + _short_of_budget(winner, plan.marks))
        exact = None if stop.is_set() else proven_optimum(problem, stop)
    seed_fronts = [run.front for run in runs if run.front is not None]
    return Result(
        problem=problem,
        algorithm=plan.algorithm.name,
        settings=plan.settings,
        best=Best(found.cost, found.feasible, found.violation, winner.seed, winner.design, found, winner.relaxed_cost),
        seeds=np.array([run.seed for run in runs]),
        costs=np.array([run.cost if run.violation == 0 else np.inf for run in runs]),
        designs=np.array([run.design for run in runs]),
        evaluations=np.array([run.evaluations for run in runs]),
        history=np.array([run.history for run in runs]),
        checkpoints=plan.marks,
        encoding=plan.encoding,
        workers=workers,
        relaxed_costs=None if winner.relaxed_cost is None else np.array([one.relaxed_cost for one in runs]),
        seconds=0.0,
        device=jax.devices()[0].device_kind,
        interrupted=stop.is_set(),
        optimum=exact.assessment.cost if exact and exact.assessment.feasible else None,
        proven=exact is not None and _same_verdict(found, exact.assessment),
        front=fronts.pooled(seed_fronts) if seed_fronts else None,
        seed_fronts=tuple(front.points for front in seed_fronts),
    )


def _rank(run: SeedResult) -> tuple[float, ...]:
    """Less is better. Between seeds of one cost, the cost before rounding decides, or else the second objective."""
    second = run.front.second.sign * float(run.front.values[0]) if run.front else 0.0
    return run.violation, run.cost, run.relaxed_cost or 0, second


def _short_of_budget(winner: SeedResult, marks: np.ndarray) -> list[str]:
    if still_gaining := _still_gaining(winner.history, marks):
        return still_gaining
    untried = "The budget ran out before each size was tried one smaller, so some may be larger than needed."
    return [f"{untried} Allow more evaluations."] if winner.untrimmed else []


def _still_gaining(history: np.ndarray, marks: np.ndarray) -> list[str]:
    """A sentence, if the best seed's cost was still falling near the end of its budget."""
    earlier = history[marks <= (1 - _LAST_PART) * marks[-1]]
    if not earlier.size:
        return []
    before = float(earlier[-1])
    after = float(history[-1])
    still_gaining = before - after > _STILL_GAINING * abs(after)  # false too if neither is feasible
    if not still_gaining:
        return []
    gain = "found its first feasible design"
    if math.isfinite(before):
        gain = f"lowered the cost by {(before - after) / max(abs(before), abs(after)):.1%}"
    return [f"The search was still gaining: it {gain} in the last quarter of its budget. Allow more evaluations."]


def _same_verdict(found: Assessment, best: Assessment) -> bool:
    if found.feasible != best.feasible:
        return False
    return not best.feasible or math.isclose(found.cost, best.cost, rel_tol=_SAME_COST)


def _solve_exactly(problem: Problem, algorithm: Any, settings: Mapping[str, Any], seeds: range) -> Result | None:
    """None where `algorithm` is a search. Only a solver that has a best so far holds back Ctrl-C."""
    with deferred_interrupt() if discrete(problem).cost_hints.timed_solver else nullcontext(Event()) as stop:
        exact = exact_answer(problem, algorithm, settings, stop, one_off=True)
    if exact is None:
        return None
    given = {TIME_LIMIT: time_limit(settings)} if settings else {}
    return replace(_from_exact(discrete(problem), exact, seeds), settings=given, interrupted=stop.is_set())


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
