"""From the front that a search kept in float32 to one that can be reported."""

from collections.abc import Sequence

import numpy as np

from gpuhydro.core import scoring
from gpuhydro.core.assessment import plain
from gpuhydro.core.objectives import Front, Second, non_dominated
from gpuhydro.core.problem import Problem

_POINTS = 1000
_SLOW_POINTS = 200  # where an evaluation is slow, and so is the independent check of each point


def most_points(problem: Problem) -> int:
    """In one seed's front."""
    return _SLOW_POINTS if problem.cost_hints.seconds else _POINTS


def checked(problem: Problem, second: Second, designs: np.ndarray) -> Front:
    """The front of those (count, variables) designs that hold in float64 and in the problem's independent engine."""
    values, violation = scoring.objectives_in_float64(problem, widened(designs))
    holds = (violation == 0) & np.isfinite(values).all(1)
    designs = designs[holds]
    # Two sums of one cost may differ in their last bits, which must not make the worse design a point.
    values = np.reshape(plain(values[holds].ravel()), (-1, 2))
    confirmed = np.zeros(len(designs), bool)
    standing = np.arange(len(designs))
    while True:
        front = standing[non_dominated(values[standing])]
        unchecked = front[~confirmed[front]]
        confirmed[unchecked] = problem._check_each(widened(designs[unchecked])) == 0
        if confirmed[front].all():
            return Front(second, second.minimised(values[front]), designs[front])
        standing = np.setdiff1d(standing, front[~confirmed[front]])


def pooled(fronts: Sequence[Front]) -> Front:
    """The points of some fronts that none of the others dominates."""
    second = fronts[0].second
    points = np.concatenate([front.points for front in fronts])
    kept = non_dominated(second.minimised(points))
    designs = np.concatenate([front.designs for front in fronts])[kept]
    return Front(second, points[kept], widened(designs))


def widened(designs: np.ndarray) -> np.ndarray:
    """A seed's front holds choices as bytes, which a problem's own arithmetic could overflow."""
    return designs.astype(np.int32) if designs.dtype == np.int8 else designs
