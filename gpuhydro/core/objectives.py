"""A second objective beside cost, and the measures of a front. Everything here runs on the host, in float64."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpuhydro.errors import InputError

COST = "cost"
POINT = "point"
TAKEN_NAMES = (COST, POINT)
"""The other columns of a front's table."""
_BEYOND_WORST = 0.1  # of each range: where the hypervolume is measured from, as in Wang and others (2015)
_SAME = 1e-6  # of each range: published fronts are rounded, so a point within this of one of theirs is that point


class Second(NamedTuple):
    """The objective that is traded against cost."""

    name: str
    """As in `Problem.objectives`."""
    sign: int
    """1 if it is minimised and -1 if it is maximised. `Scores.objectives` holds this times its value."""

    def minimised(self, points: np.ndarray) -> np.ndarray:
        """(points, 2) costs and values, with the values turned so that less is better; or turned back."""
        return np.asarray(points, float).reshape(-1, 2) * (1, self.sign)

    def as_json(self, points: np.ndarray) -> dict[str, Any]:
        """The keys that describe a front of these (points, 2) costs and values."""
        return {
            "objectives": [COST, self.name],
            "maximised": [self.name] if self.sign < 0 else [],
            "front": [{COST: cost, self.name: value} for cost, value in points.tolist()],
        }


@dataclass(frozen=True, eq=False)
class Front:
    """Feasible designs by rising cost, of which none is both cheaper and better than another.

    Example:
        front = gpuhydro.solve("hanoi", objectives=["cost", "resilience"]).front
        within_budget = front.designs[front.cost <= 7e6][-1]
    """

    second: Second
    """The `name` of the other objective, and its `sign`: -1 if more is better."""
    points: np.ndarray = field(repr=False)
    """(points, 2) each design's cost, and its value of the other objective."""
    designs: np.ndarray = field(repr=False)
    """(points, variables) the design at each point."""

    def __len__(self) -> int:
        return len(self.points)

    @property
    def cost(self) -> np.ndarray:
        """(points,) each design's cost, in the problem's `cost_unit`. It rises from each point to the next."""
        return self.points[:, 0]

    @property
    def values(self) -> np.ndarray:
        """(points,) each design's value of the other objective, such as resilience."""
        return self.points[:, 1]


def second_of(problem: Any) -> Second | None:
    """None for a problem that only minimises cost."""
    names = getattr(problem, "objectives", ())
    if not (isinstance(names, tuple | list) and all(isinstance(name, str) for name in names)):
        return None  # an attribute of the user's own, which only shares the name
    if len(names) < 2:
        return None
    if len(names) > 2 or names[0] != COST or names[1] in TAKEN_NAMES:
        raise InputError(f"The objectives cannot be {list(names)}. Give '{COST}', and then the name of one other.")
    return Second(names[1], -1 if names[1] in problem.maximised else 1)


def non_dominated(points: np.ndarray) -> np.ndarray:
    """The positions of those (points, 2) that no other dominates, by rising cost. Of equal ones, the first."""
    import moocore  # here, so that a search for least cost does not wait for it

    kept = np.flatnonzero(moocore.is_nondominated(points)) if len(points) else np.zeros(0, int)
    return kept[np.argsort(points[kept, 0])]


def hypervolume(points: np.ndarray, scale: np.ndarray) -> float:
    """The area that minimised (points, 2) dominate, where each objective runs from 0 to 1 over those of `scale`."""
    import moocore

    if not len(points):
        return 0.0
    scaled = (points - scale.min(0)) / _ranges(scale)
    return float(moocore.hypervolume(scaled, ref=[1 + _BEYOND_WORST] * 2))


def dominated_share(points: np.ndarray, others: np.ndarray) -> float:
    """The share of `others` that some of `points` is better than: no worse in both objectives, and better in one."""
    front = points[non_dominated(points)]
    costs, values = others.T
    cost_slack, value_slack = _SAME * _ranges(others)
    best_among_first = np.append(np.inf, front[:, 1])
    for_no_more = best_among_first[np.searchsorted(front[:, 0], costs + cost_slack, side="right")]
    for_less = best_among_first[np.searchsorted(front[:, 0], costs - cost_slack)]
    return float(((for_no_more < values - value_slack) | (for_less <= values + value_slack)).mean())


def _ranges(points: np.ndarray) -> np.ndarray:
    """Where all have one value, its size stands in."""
    ranges = np.ptp(points, axis=0)
    sizes = np.abs(points).max(0)
    return np.where(ranges > 0, ranges, np.where(sizes > 0, sizes, 1))
