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


def find_algorithm(algorithm: Any, has_sensitivities: bool, for_front: bool = False) -> Algorithm:
    """The algorithm with this name, or the user's own object. Without sensitivities, `auto` is `de` or `nsga2`."""
    found = _named(algorithm)
    found.check()
    if for_front and found is auto.ALGORITHM:
        return fronts.ALGORITHM if has_sensitivities else nsga2.ALGORITHM._replace(name="auto")
    if for_front and not found.fronts:
        own = "" if isinstance(algorithm, str) else " If yours reads scores.objectives, give it fronts=True."
        raise InputError(single_objective(found.name) + own)
    if found.wants != "prices" or has_sensitivities:
        return found
    if found is not auto.ALGORITHM:
        needs = "which only pipe sizing offers, or a problem of your own with choice_sensitivities"
        raise InputError(f"The algorithm '{found.name}' wants prices, {needs}.")
    return de.ALGORITHM._replace(name="auto")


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
