"""Empirical attainment: how good a design the runs of a variant found for a given cost, or less.

Fonseca and Fleming's attainment surfaces, taken at chosen costs so that memory does not grow with the runs' points.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuhydro.studies.runs import Runs

MOST_COSTS = 1500  # along a curve: more than a figure has pixels
_MOST_RUNS = 4000  # the median of more would look no different


class Attainment(NamedTuple):
    """(costs,) minimised values of the second objective. Infinite where too few runs have a design as cheap."""

    best: np.ndarray
    median: np.ndarray
    """What at least half of the runs attain."""
    worst: np.ndarray


def corners(runs: Runs) -> np.ndarray:
    """Every cost at which a curve may step. If they are too many, costs evenly spread over the same range."""
    costs = np.zeros(0)
    too_many = False
    for front in runs.minimised_fronts():
        costs = np.union1d(costs, front[:, 0])
        if len(costs) > MOST_COSTS:
            too_many = True
            costs = costs[[0, -1]]
    return np.linspace(costs[0], costs[-1], MOST_COSTS) if too_many else costs


def attainment(runs: Runs, costs: np.ndarray) -> Attainment:
    best = np.full(len(costs), np.inf)
    worst = np.full(len(costs), -np.inf)
    stride = math.ceil(len(runs.seeds) / _MOST_RUNS)
    sample = []
    for at, front in enumerate(runs.minimised_fronts()):
        affordable = np.searchsorted(front[:, 0], costs, side="right")
        attained = np.append(np.inf, front[:, 1])[affordable]
        best = np.minimum(best, attained)
        worst = np.maximum(worst, attained)
        if at % stride == 0:
            sample.append(attained)
    median = np.sort(sample, axis=0)[(len(sample) - 1) // 2]
    return Attainment(best, median, worst)
