"""What a search and a study check alike before they run."""

import operator
from typing import Any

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


def too_few_evaluations(evaluations: int, charge: int, for_rounding: int = 0) -> InputError:
    """The error for a budget that does not cover one generation, which counts as `charge` evaluations."""
    rounding = f", and {for_rounding:,} for rounding" if for_rounding else ""
    return InputError(
        f"{evaluations:,} evaluations are too few for one generation of {charge:,}{rounding}. "
        "Allow more, or set a smaller population."
    )
