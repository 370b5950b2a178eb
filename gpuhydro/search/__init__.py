"""Search algorithms, each three pure functions over a space. They know nothing of water."""

from typing import Any

from gpuhydro.errors import InputError, suggest
from gpuhydro.search import (
    ants,
    augmented_lagrangian,
    auto,
    de,
    feasible_directions,
    fmga,
    fronts,
    ga,
    nsga2,
    real_ga,
    uniform,
)
from gpuhydro.search.algorithm import Algorithm

ALGORITHMS = {
    algorithm.name: algorithm
    for algorithm in (
        auto.ALGORITHM,
        de.ALGORITHM,
        ga.ALGORITHM,
        real_ga.ALGORITHM,
        fmga.ALGORITHM,
        ants.ANT_SYSTEM,
        ants.ELITIST,
        ants.RANKED,
        ants.MAX_MIN,
        feasible_directions.ALGORITHM,
        augmented_lagrangian.ALGORITHM,
        nsga2.ALGORITHM,
        uniform.ALGORITHM,
    )
}
EXACT_SUMMARY = "No search: the optimum of a branched network, a sewer, or chlorine doses under first-order decay"


def find_algorithm(algorithm: Any, *, has_sensitivities: bool, for_front: bool, discontinuous: bool) -> Algorithm:
    """The algorithm with this name, or the user's own object, for a problem with these properties."""
    found = _named(algorithm)
    found.check()
    if found is auto.ALGORITHM:
        return _auto(has_sensitivities, for_front, discontinuous)
    if for_front and not found.fronts:
        own = "" if isinstance(algorithm, str) else " If yours reads scores.objectives, give it fronts=True."
        raise InputError(single_objective(found.name) + own)
    if found.wants == "prices" and not has_sensitivities:
        needs = "which only pipe sizing offers, or a problem of your own with choice_sensitivities"
        raise InputError(f"The algorithm '{found.name}' wants prices, {needs}.")
    return found


def _auto(has_sensitivities: bool, for_front: bool, discontinuous: bool) -> Algorithm:
    """The search that `auto` stands for."""
    if not has_sensitivities:
        stand_in = nsga2.ALGORITHM if for_front else de.ALGORITHM
        return stand_in._replace(name="auto")
    if for_front:
        return fronts.FOR_JUMPS if discontinuous else fronts.ALGORITHM
    return auto.FOR_JUMPS if discontinuous else auto.ALGORITHM


def is_auto(algorithm: Algorithm) -> bool:
    """Whether this is one of `auto`'s own searches, and not a stand-in, a published method or a user's.

    It goes by `init`, since the algorithm and any partial are other objects once they reach a worker.
    """
    init = getattr(algorithm.init, "func", algorithm.init)
    return init in (auto.ALGORITHM.init, fronts.ALGORITHM.init)


def single_objective(name: str) -> str:
    """Why an algorithm will not do for a front."""
    fault = f"The algorithm '{name}' has a single objective, and this problem has two"
    return f"{fault}. Use auto or nsga2 for the front, or make cost the only objective."


def _named(algorithm: Any) -> Algorithm:
    if isinstance(algorithm, Algorithm):
        return algorithm
    if isinstance(algorithm, str):
        if algorithm not in ALGORITHMS:
            raise InputError(f"There is no algorithm '{algorithm}'. {suggest(algorithm, [*ALGORITHMS, 'exact'])}")
        return ALGORITHMS[algorithm]
    return Algorithm.of(algorithm)
