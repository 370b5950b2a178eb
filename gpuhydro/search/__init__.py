"""Search algorithms, each three pure functions over a space. They know nothing of water."""

from typing import Any

from gpuhydro.errors import InputError, suggest
from gpuhydro.search import ants, de, ga, real_ga, uniform
from gpuhydro.search.algorithm import Algorithm

ALGORITHMS = {
    algorithm.name: algorithm
    for algorithm in (
        de.ALGORITHM._replace(name="auto", summary="The default: `exact` where it applies, and otherwise `de`"),
        de.ALGORITHM,
        ga.ALGORITHM,
        real_ga.ALGORITHM,
        ants.ANT_SYSTEM,
        ants.ELITIST,
        ants.RANKED,
        ants.MAX_MIN,
        uniform.ALGORITHM,
    )
}
EXACT_SUMMARY = "No search: the optimum of a sewer, or of chlorine doses under first-order decay"


def find_algorithm(algorithm: Any) -> Algorithm:
    """The algorithm with this name, or the user's own object as an `Algorithm`."""
    if isinstance(algorithm, Algorithm):
        return algorithm
    if isinstance(algorithm, str):
        if algorithm not in ALGORITHMS:
            raise InputError(f"There is no algorithm '{algorithm}'. {suggest(algorithm, [*ALGORITHMS, 'exact'])}")
        return ALGORITHMS[algorithm]
    return Algorithm.of(algorithm)
