"""The null distribution of Friedman's test: the rank sums if each problem's ranks fell to the variants at random."""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

_MAX_VARIANTS = 8  # whose 40,320 orders can be listed
_MAX_VALUES = 20_000_000  # ranks to add up in all, whether listed or drawn
_LEAST_DRAWS = 1_999
_MOST_DRAWS = 199_999
_BATCH_VALUES = 2**20


class NullDistribution(NamedTuple):
    """Outcomes, with the probability of each."""

    squares: np.ndarray
    """The sum of the squared rank sums, with which Friedman's statistic rises."""
    spread: np.ndarray
    """The greatest rank sum less the least."""
    probabilities: np.ndarray


def null_distribution(ranks: np.ndarray) -> NullDistribution:
    """From (problems, variants) whole ranks: every permutation where they can be listed, or else a fixed sample."""
    # In one order, so that the sample does not depend on the order of the study's entries.
    rows = np.array(sorted(np.sort(ranks, axis=1).tolist()))
    if listed := _listed(rows):
        sums, probabilities = listed
        return NullDistribution(*_measures(sums), probabilities)
    # The observed outcome counts as one of the sample, which keeps p above zero and the test valid.
    measures = [_measures(ranks.sum(0)[None]), *map(_measures, _drawn(rows))]
    squares, spread = map(np.concatenate, zip(*measures, strict=True))
    return NullDistribution(squares, spread, np.full(len(squares), 1 / len(squares)))


def _measures(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (sums**2).sum(1), np.ptp(sums, axis=1)


def _listed(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Each distinct set of rank sums with its probability, or None if they are too many."""
    variants = rows.shape[1]
    if variants > _MAX_VARIANTS:
        return None
    orders = np.array(list(permutations(range(variants))))
    sums = rows[:1]
    work = 0
    probabilities: np.ndarray = np.ones(1)
    for row in rows[1:]:
        dealt, _ = _distinct(row[orders])
        work += len(sums) * dealt.size
        if work > _MAX_VALUES // 2:  # a listed value is sorted too
            return None
        # Which variant has which sum changes neither measure.
        sums, merged = _distinct(np.sort((sums[:, None] + dealt).reshape(-1, variants), axis=1))
        probabilities = np.bincount(merged, np.repeat(probabilities / len(dealt), len(dealt)))
    return sums, probabilities


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and each row's place among them. `np.unique` is ten times slower along an axis."""
    order = np.lexsort(rows.T)
    ordered = rows[order]
    is_new = np.append(True, (ordered[1:] != ordered[:-1]).any(1))
    places = np.empty(len(rows), np.intp)
    places[order] = np.cumsum(is_new) - 1
    return ordered[is_new], places


def _drawn(rows: np.ndarray) -> Iterator[np.ndarray]:
    """Batches of (draws, variants) rank sums, the same in every call."""
    generator = np.random.default_rng(0)
    draws = min(max(_MAX_VALUES // rows.size, _LEAST_DRAWS), _MOST_DRAWS)
    batch = max(_BATCH_VALUES // rows.size, 1)
    for done in range(0, draws, batch):
        copies = np.broadcast_to(rows, (min(batch, draws - done), *rows.shape))
        yield generator.permuted(copies, axis=2).sum(1)
