"""Tests and intervals. A sample is the costs of some runs, with infinity for each infeasible one.

For fronts, negated hypervolumes stand for the costs.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats

from gpuhydro.studies import rank_sum
from gpuhydro.studies.permutation import NullDistribution, null_distribution

LEVEL = 0.05
_TIED = 1e-12  # two designs of one cost may differ by the order of a sum
_MANY_PAIRS = 1000  # beyond which each is given less work
_ROUNDING = 1e-12  # of a sum of probabilities, which must not carry one that equals the level below it


class Pair(NamedTuple):
    first: int
    second: int
    p: float
    p_holm: float
    a12: float
    """The chance that a run of the first costs more than one of the second, with ties as half."""

    @property
    def better(self) -> int | None:
        if not significant(self.p_holm) or self.a12 == 0.5:
            return None
        return self.first if self.a12 < 0.5 else self.second


class Friedman(NamedTuple):
    ranks: np.ndarray
    """Each variant's mean rank over the problems, from 1 for the best."""
    p: float
    critical_difference: float
    """Mean ranks that are further apart differ at `LEVEL`, provided that `p` is below it."""

    @property
    def differ(self) -> bool:
        return significant(self.p)


def significant(p: float) -> bool:
    return p < LEVEL - _ROUNDING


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
    tallies = [np.unique(grades, return_counts=True) for grades in _grades(samples)]
    pairs = list(combinations(range(len(samples)), 2))
    effort = rank_sum.THOROUGH if len(pairs) <= _MANY_PAIRS else rank_sum.QUICK
    unadjusted = []
    for first, second in pairs:
        x, y = _tie_groups(tallies[first], tallies[second])
        p = rank_sum.two_sided_p(x, y, effort)
        dearer = x @ (np.cumsum(y) - y / 2)
        unadjusted.append(Pair(first, second, p, p_holm=math.nan, a12=float(dearer / (x.sum() * y.sum()))))
    adjusted = holm(np.array([pair.p for pair in unadjusted])).tolist()
    return [pair._replace(p_holm=p_holm) for pair, p_holm in zip(unadjusted, adjusted, strict=True)]


def _tie_groups(*tallies: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """(samples, grades) how many runs each sample has of each grade that any has, from its own grades and counts."""
    grades, places = np.unique(np.concatenate([own for own, _ in tallies]), return_inverse=True)
    table = np.zeros((len(tallies), len(grades)), np.int64)
    for row, columns, (_, counts) in zip(table, _split(places, [own for own, _ in tallies]), tallies, strict=True):
        row[columns] = counts
    return table


def holm(p: np.ndarray) -> np.ndarray:
    order = np.argsort(p)
    adjusted = np.empty(p.size)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(p.size, 0, -1))
    return np.minimum(adjusted, 1)


def wilson(successes: int, runs: int) -> tuple[float, float]:
    interval = stats.binomtest(successes, runs).proportion_ci(1 - LEVEL, method="wilson")
    return float(interval.low), float(interval.high)


def mean_and_deviation(values: np.ndarray, origin: float) -> tuple[float, float | None]:
    """Measured from `origin`, one of the values, so that equal ones have exactly that mean and no deviation."""
    offsets = values - origin
    deviation = float(offsets.std(ddof=1)) if values.size > 1 else None
    return float(origin + offsets.mean()), deviation


def expected_runtime(to_target: np.ndarray, spent: np.ndarray) -> float:
    """With restarts: all that the runs spent before reaching the target or giving up, for each success."""
    reached = np.isfinite(to_target)
    return float(np.where(reached, to_target, spent).sum() / reached.sum()) if reached.any() else math.inf


def friedman(scores: np.ndarray) -> Friedman:
    """By permutation, from (problems, variants) scores, where less is better. For two variants it is the sign test."""
    ranks = stats.rankdata(scores, axis=1)
    doubled = np.rint(2 * ranks).astype(np.int64)  # which makes mid-ranks whole
    null = null_distribution(doubled)
    as_uneven = null.squares >= (doubled.sum(0) ** 2).sum()
    p = 1.0 if as_uneven.all() else float(null.probabilities[as_uneven].sum())
    return Friedman(ranks.mean(0), p, _critical_difference(null, *scores.shape))


def _critical_difference(null: NullDistribution, problems: int, variants: int) -> float:
    """Nemenyi's, which assumes many problems. It is widened if chance alone would exceed it too often."""
    quantile = stats.studentized_range.ppf(1 - LEVEL, variants, np.inf) / math.sqrt(2)
    nemenyi = float(quantile * math.sqrt(variants * (variants + 1) / (6 * problems)))
    at_least = np.cumsum(np.bincount(null.spread, null.probabilities)[::-1])[::-1]
    widest = max(spread for spread, tail in enumerate(at_least.tolist()) if not significant(tail))
    if nemenyi > widest / (2 * problems):
        return nemenyi
    return (widest + 0.5) / (2 * problems)  # half way to the next spread, so that rounding decides nothing
