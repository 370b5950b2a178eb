"""Judge the runs on a problem with two objectives by the hypervolumes of their fronts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpuhydro.core.objectives import Front, Second, dominated_share, hypervolume, non_dominated
from gpuhydro.run.fronts import pooled
from gpuhydro.studies.manifest import FrontRecord, ProblemRecord
from gpuhydro.studies.runs import Runs
from gpuhydro.studies.standings import ProblemResults, Target
from gpuhydro.studies.statistics import Pair, mean_and_deviation

MEASURES = ("hypervolume", "hypervolume_ratio", "share_dominated", "points")
"""Of each run's front. The middle two are against a best known front, and NaN without one."""


class Pool(NamedTuple):
    """The points that no run's front dominates, by rising cost. Each is credited to the first run that has it."""

    points: np.ndarray
    """(points, 2) minimised."""
    origins: np.ndarray
    """(points, 3) the position of the variant, the seed, and the position in that seed's front."""


@dataclass(frozen=True, eq=False)
class FrontResults(ProblemResults):
    """Its `target`, and the costs in its `summary`, concern only the cheapest point of each front."""

    second: Second
    known: np.ndarray | None
    """(points, 2) the best known front, minimised."""
    pool: Pool

    @property
    def scores(self) -> list[np.ndarray]:
        """A front that lies beyond the reference point has no hypervolume, but is still better than none."""
        return [np.where(one.measures["points"] > 0, -one.measures["hypervolume"], np.inf) for one in self.runs]

    @property
    def expected_efforts(self) -> list[float]:
        """A front has no target, so equals keep their order."""
        return [0.0] * len(self.runs)

    def a12(self, pair: Pair) -> float:
        return 1 - pair.a12

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        return [row | _summary(runs) for row, runs in zip(super().summary, self.runs, strict=True)]

    @property
    def scale(self) -> np.ndarray:
        """(points, 2) the minimised front whose ranges scale the objectives."""
        return self.pool.points if self.known is None else self.known

    @property
    def scale_name(self) -> str:
        return "pooled front" if self.known is None else "best known front"

    @property
    def pooled_points(self) -> np.ndarray:
        """(points, 2) costs, and values of the other objective."""
        return self.second.minimised(self.pool.points)

    @property
    def pooled_hypervolume(self) -> float:
        return hypervolume(self.pool.points, self.scale)

    @property
    def known_hypervolume(self) -> float | None:
        return None if self.known is None else hypervolume(self.known, self.known)

    def pooled_front(self) -> Front:
        """With its designs, which are read from the store."""
        fronts = []
        for at, runs in enumerate(self.runs):
            origins = self.pool.origins[self.pool.origins[:, 0] == at]
            for seed, front in zip(runs.seeds, runs.fronts(), strict=True):
                rows = origins[origins[:, 1] == seed, 2]
                fronts.append(Front(self.second, front.points[rows], front.designs[rows]))
        return pooled(fronts)

    def front_as_json(self) -> dict[str, Any]:
        return {
            "problem": self.problem.name,
            "hypervolume": self.pooled_hypervolume,
            "best_known_hypervolume": self.known_hypervolume,
            **self.second.as_json(self.pooled_points),
        }


def front_results(problem: ProblemRecord, front: FrontRecord, target: Target, runs: Sequence[Runs]) -> FrontResults:
    second = front.second
    known = None if front.best_known is None else second.minimised(np.array(front.best_known))
    pool = _pool(runs)
    measured = [replace(one, measures=_measures(one, known, pool)) for one in runs]
    return FrontResults(problem, target, measured, second, known, pool)


def _pool(variants: Sequence[Runs]) -> Pool:
    """A run at a time, so that memory holds only the pool, and how the runs were stored does not matter."""
    points = np.zeros((0, 2))
    origins = np.zeros((0, 3), np.int64)
    for at, runs in enumerate(variants):
        for seed, front in zip(runs.seeds, runs.minimised_fronts(), strict=True):
            places = np.column_stack(np.broadcast_arrays(at, seed, np.arange(len(front))))
            points = np.concatenate([points, front])
            kept = non_dominated(points)
            points = points[kept]
            origins = np.concatenate([origins, places])[kept]
    return Pool(points, origins)


def _measures(runs: Runs, known: np.ndarray | None, pool: Pool) -> dict[str, np.ndarray]:
    volumes = np.zeros(len(runs.seeds))
    shares = np.full(len(runs.seeds), np.nan)
    sizes = np.zeros(len(runs.seeds), np.int64)
    for at, front in enumerate(runs.minimised_fronts()):
        volumes[at] = hypervolume(front, pool.points if known is None else known)
        sizes[at] = len(front)
        if known is not None:
            shares[at] = dominated_share(front, known)
    ratios = volumes / (np.nan if known is None else hypervolume(known, known))
    return dict(zip(MEASURES, (volumes, ratios, shares, sizes), strict=True))


def _summary(runs: Runs) -> dict[str, float | None]:
    """Over all the runs, since one with no feasible design has a hypervolume too: zero."""
    medians = {name: float(np.median(values)) for name, values in runs.measures.items()}
    volumes = runs.measures["hypervolume"]
    best = float(volumes.max())
    mean, deviation = mean_and_deviation(volumes, best)
    return {
        **{name: None if np.isnan(median) else median for name, median in medians.items()},
        "hypervolume_best": best,
        "hypervolume_mean": mean,
        "hypervolume_worst": float(volumes.min()),
        "hypervolume_std": deviation,
    }
