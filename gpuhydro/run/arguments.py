"""What a search and a study check alike before they run."""

import operator
from collections.abc import Mapping
from contextlib import suppress
from threading import Event
from typing import Any

from gpuhydro.core.problem import Exact, Problem
from gpuhydro.core.relaxation import commercial
from gpuhydro.core.timed import TIME_LIMIT, Timed
from gpuhydro.errors import InputError

_SEED_COUNT = 2**32


def whole(name: str, value: Any, least: int) -> int:
    try:
        number = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    except TypeError:
        number = least - 1
    if number < least or isinstance(value, bool):
        raise InputError(f"{name} cannot be {value!r}. Give a whole number of at least {least}.")
    return number


def check_progress(progress: Any) -> None:
    if progress and not callable(progress):
        raise InputError(f"progress cannot be {progress!r}. Give a function of two numbers, such as print.")


def seed_range(first_seed: Any, seeds: Any) -> range:
    first = whole("first_seed", first_seed, 0)
    chosen = range(first, first + whole("seeds", seeds, 1))
    if chosen.stop > _SEED_COUNT:
        raise InputError(f"Seeds run from 0 to {_SEED_COUNT - 1:,}. Ask for fewer, or start from a lower one.")
    return chosen


def exact_answer(
    problem: Problem, algorithm: Any, settings: Mapping[str, Any], stop: Event | None = None
) -> Exact | None:
    """The answer of the problem's own solver where `algorithm` stands for that, and None where it is a search.

    Setting `stop` makes a solver that can take long give its best so far.
    """
    if not isinstance(algorithm, str) or algorithm not in ("auto", "exact"):
        return None
    problem = commercial(problem)
    unknown = [key for key in settings if key != TIME_LIMIT or not isinstance(problem, Timed)]
    if isinstance(problem, Timed):
        # A mistyped setting must not wait for the solver, which is then only asked whether it applies.
        seconds = 0.0 if unknown else time_limit(settings)
        exact = problem._exact_within(seconds, stop or Event())
    else:
        exact = problem._exact()
    if exact and unknown:
        fix = f"Its one setting is {TIME_LIMIT}; for others, name" if isinstance(problem, Timed) else "Name"
        raise InputError(
            f"The method here is 'exact', which has no setting '{unknown[0]}'. {fix} a search, such as de."
        )
    if not exact and algorithm == "exact":
        raise InputError(
            "The algorithm 'exact' solves sewers, and chlorine with first-order decay, no setpoint, and either least "
            "mass or uniformity with no spread and no choice of sites. Use 'auto' for this problem."
        )
    return exact


def time_limit(settings: Mapping[str, Any]) -> float | None:
    """The seconds that the settings give `exact`, if any."""
    if TIME_LIMIT not in settings:
        return None
    value = settings[TIME_LIMIT]
    with suppress(TypeError, ValueError):
        if float(value) > 0 and not isinstance(value, bool):
            return float(value)
    raise InputError(f"{TIME_LIMIT} cannot be {value!r}. Give a number of seconds above 0.")
