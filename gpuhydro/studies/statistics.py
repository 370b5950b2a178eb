"""Tests and intervals. A sample is the costs of some runs, with infinity for each infeasible one."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats

LEVEL = 0.05
_TIED = 1e-12  # two designs of one cost may differ by the order of a sum
_MAX_EXACT = 200


class Pair(NamedTuple):
    first: int
    second: int
    p: float
    p_holm: float
    a12: float
    """The chance that a run of the first costs more than one of the second, with ties as half."""

    @property
    def better(self) -> int | None:
        if self.p_holm >= LEVEL or self.a12 == 0.5:
            return None
        return self.first if self.a12 < 0.5 else self.second


class Friedman(NamedTuple):
    ranks: np.ndarray
    """Each variant's mean rank over the problems, from 1 for the best."""
    p: float
    critical_difference: float
    """Nemenyi's: mean ranks that are further apart differ at `LEVEL`."""


def _grades(samples: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Whole numbers in the order of the costs, equal for ties. Infeasible runs tie for last."""
    values, places = np.unique(np.concatenate(samples), return_inverse=True)
    apart = ~np.isclose(values[1:], values[:-1], rtol=_TIED, atol=0)
    return _split(np.append(0, np.cumsum(apart))[places], samples)


def _split(joined: np.ndarray, samples: Sequence[np.ndarray]) -> list[np.ndarray]:
    return np.split(joined, np.cumsum([len(sample) for sample in samples])[:-1])


def mean_ranks(samples: Sequence[np.ndarray]) -> np.ndarray:
    """Each sample's mean rank among all the runs."""
    ranks = stats.rankdata(np.concatenate(_grades(samples)))
    return np.array([part.mean() for part in _split(ranks, samples)])


def compare(samples: Sequence[np.ndarray]) -> list[Pair]:
    """Every pair by the two-sided Mann-Whitney test, with Holm's correction over all of them."""
    grades, found = _grades(samples), []
    for first, second in combinations(range(len(samples)), 2):
        x, y = grades[first], grades[second]
        if min(x.min(), y.min()) == max(x.max(), y.max()):
            found.append((first, second, 1.0, 0.5))
            continue
        test = stats.mannwhitneyu(x, y, method="auto" if max(x.size, y.size) <= _MAX_EXACT else "asymptotic")
        found.append((first, second, float(test.pvalue), float(test.statistic) / (x.size * y.size)))
    adjusted = holm(np.array([row[2] for row in found])).tolist()
    return [
        Pair(first, second, p, p_holm, a12) for (first, second, p, a12), p_holm in zip(found, adjusted, strict=True)
    ]


def holm(p: np.ndarray) -> np.ndarray:
    order, adjusted = np.argsort(p), np.empty(p.size)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(p.size, 0, -1))
    return np.minimum(adjusted, 1)


def wilson(successes: int, runs: int) -> tuple[float, float]:
    interval = stats.binomtest(successes, runs).proportion_ci(1 - LEVEL, method="wilson")
    return float(interval.low), float(interval.high)


def expected_evaluations(to_target: np.ndarray, evaluations: np.ndarray) -> float:
    """With restarts: all that the runs spent before reaching the target or giving up, for each success."""
    reached = np.isfinite(to_target)
    return float(np.where(reached, to_target, evaluations).sum() / reached.sum()) if reached.any() else math.inf


def friedman(scores: np.ndarray) -> Friedman:
    """From (problems, variants) scores, where less is better. For two variants it is the sign test."""
    ranks = stats.rankdata(scores, axis=1)
    problems, variants = scores.shape
    if (ranks == ranks[:, :1]).all():
        p = 1.0
    elif variants == 2:
        p = stats.binomtest(int((ranks[:, 0] == 1).sum()), int((ranks[:, 0] != 1.5).sum())).pvalue
    else:
        p = stats.friedmanchisquare(*ranks.T).pvalue
    spread = stats.studentized_range.ppf(1 - LEVEL, variants, np.inf) / math.sqrt(2)
    return Friedman(ranks.mean(0), float(p), float(spread * math.sqrt(variants * (variants + 1) / (6 * problems))))
