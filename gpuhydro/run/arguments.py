"""What a search and a study check alike before they run."""

import operator
from collections.abc import Mapping
from typing import Any

from gpuhydro.core.problem import Exact, Problem
from gpuhydro.core.relaxation import commercial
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


def seed_range(first_seed: Any, seeds: Any) -> range:
    first = whole("first_seed", first_seed, 0)
    chosen = range(first, first + whole("seeds", seeds, 1))
    if chosen.stop > _SEED_COUNT:
        raise InputError(f"Seeds run from 0 to {_SEED_COUNT - 1:,}. Ask for fewer, or start from a lower one.")
    return chosen


def exact_answer(problem: Problem, algorithm: Any, settings: Mapping[str, Any]) -> Exact | None:
    """The answer of the problem's own solver where `algorithm` stands for that, and None where it is a search."""
    if not isinstance(algorithm, str) or algorithm not in ("auto", "exact"):
        return None
    exact = commercial(problem)._exact()
    if exact and settings:
        raise InputError(
            f"The method here is 'exact', which has no setting '{next(iter(settings))}'. Name a search, such as de."
        )
    if not exact and algorithm == "exact":
        raise InputError(
            "The algorithm 'exact' solves sewers, and chlorine with first-order decay, no setpoint, and either least "
            "mass or uniformity with no spread and no choice of sites. Use 'auto' for this problem."
        )
    return exact
