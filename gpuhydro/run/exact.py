"""Ask a problem's own solver, and claim no more for its answer than is known."""

from collections.abc import Mapping
from contextlib import suppress
from threading import Event
from typing import Any

import numpy as np

from gpuhydro.core.assessment import Assessment
from gpuhydro.core.capabilities import CONTINUOUS, Effort, Exact, HasExactSolver, discrete, knows_objective, offers
from gpuhydro.core.defaults import TIME_LIMIT
from gpuhydro.core.objectives import second_of
from gpuhydro.core.problem import Problem
from gpuhydro.core.scoring import offers_sensitivities
from gpuhydro.errors import InputError
from gpuhydro.search import single_objective


def exact_answer(
    problem: Problem, algorithm: Any, settings: Mapping[str, Any], stop: Event | None = None, *, one_off: bool = False
) -> Exact | None:
    """The answer of the problem's own solver where `algorithm` stands for that, and None where it is a search.

    `auto` stands for it only if it knows the objective, and does not keep its own search.
    Setting `stop` makes a timed solver give its best so far. A `one_off` answer is not part of a study.
    """
    if not isinstance(algorithm, str) or algorithm not in ("auto", "exact"):
        return None
    if second_of(problem):
        if algorithm == "exact":
            raise InputError(single_objective(algorithm))
        return None
    if algorithm == "auto" and _keeps_its_search(problem, settings, one_off):
        return None
    problem = discrete(problem)
    if algorithm == "auto" and not knows_objective(problem, "solve_exactly"):
        return None
    timed = problem.cost_hints.timed_solver
    unknown = [key for key in settings if not (timed and key == TIME_LIMIT)]
    # A mistyped setting must not wait for the solver, which is then only asked whether it applies.
    seconds = 0.0 if unknown else time_limit(settings)
    exact = _solve(problem, Effort(seconds, stop or Event()))
    if exact and unknown:
        fix = f"Its one setting is {TIME_LIMIT}; for others, name" if timed else "Name"
        raise InputError(
            f"The method here is 'exact', which has no setting '{unknown[0]}'. {fix} a search, such as de."
        )
    if not exact and algorithm == "exact":
        raise InputError(
            "The algorithm 'exact' solves sewers; branched networks with one source, whose flows do not depend on "
            "their sizes; and chlorine with first-order decay, no setpoint, and either least mass or uniformity with "
            "no spread and no choice of sites. Use 'auto' for this problem."
        )
    return exact


def _keeps_its_search(problem: Problem, settings: Mapping[str, Any], one_off: bool) -> bool:
    """Where `auto` has a search of its own for a problem, a setting or an encoding of that search chooses it.

    A study also has it in place of a timed solver, since it may hold runs of the search, which new ones must match.
    """
    is_named = problem.encoding == CONTINUOUS or any(key != TIME_LIMIT for key in settings)
    is_studied = not one_off and problem.cost_hints.timed_solver
    return (is_named or is_studied) and offers_sensitivities(discrete(problem))


def proven_optimum(problem: Problem, stop: Event | None = None) -> Exact | None:
    """The answer of the problem's own solver, if it can soon prove one."""
    problem = discrete(problem)
    if second_of(problem) or not knows_objective(problem, "solve_exactly"):
        return None
    exact = _solve(problem, Effort(stop=stop or Event(), only_if_proven=True))
    return exact if exact and exact.caveat is None else None


def _solve(problem: Problem, effort: Effort) -> Exact | None:
    if not offers(problem, HasExactSolver):
        return None
    exact = problem.solve_exactly(effort)
    if exact is None:
        return None
    if not (isinstance(exact, Exact) and isinstance(exact.assessment, Assessment)):
        raise InputError("solve_exactly must return gpuhydro.Exact(design, self.assess(design)), or None.")
    design = np.asarray(exact.design)
    if not knows_objective(problem, "solve_exactly"):
        caveat = f"the solver does not know the costs and limits of {type(problem).__name__}.evaluate"
        return Exact(design, problem.assess(design), caveat)
    if exact.caveat is None and exact.assessment.feasible == exact.none_feasible:
        return Exact(design, exact.assessment, "the solver and the check disagree on whether its design is feasible")
    return exact._replace(design=design)


def time_limit(settings: Mapping[str, Any]) -> float | None:
    """The seconds that the settings give `exact`, if any."""
    if TIME_LIMIT not in settings:
        return None
    value = settings[TIME_LIMIT]
    with suppress(TypeError, ValueError):
        if float(value) > 0 and not isinstance(value, bool):
            return float(value)
    raise InputError(f"{TIME_LIMIT} cannot be {value!r}. Give a number of seconds above 0.")
