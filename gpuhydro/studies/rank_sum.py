"""The Mann-Whitney test by permutation: of all the ways to deal the runs to two samples, how many are as uneven.

Runs of one cost form a tie group. The ways to share the largest groups between the samples are listed, and the ways
to deal the other runs are counted by their rank sums. Only where those others are too many to count does a normal
curve stand in for them, so the steps that large ties make in the distribution are kept.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr

_LARGE_SHARE = 1 / 12
"""A tie group with less of the remaining runs than this makes no step in the distribution that is worth listing."""
_MAX_COUNTED = 1000  # runs, beyond which the number of deals overflows a float


class Effort(NamedTuple):
    """The most work to spend on one pair of samples."""

    shares: int
    """Ways to share the largest tie groups."""
    additions: int
    """Counted runs, times the cells in their table of rank sums."""


THOROUGH = Effort(50_000, 40_000_000)  # exact for any 50 runs against 50
QUICK = Effort(5_000, 6_000_000)  # and for any 30 against 30


class _Shares(NamedTuple):
    """Each way to share the groups listed so far."""

    places: np.ndarray
    """How many runs the sample still lacks."""
    rank_sum: np.ndarray
    log_ways: np.ndarray


def two_sided_p(first: np.ndarray, second: np.ndarray, effort: Effort = THOROUGH) -> float:
    """Twice the smaller tail, from each sample's number of runs in each tie group, in order of cost."""
    sample = first if first.sum() <= second.sum() else second
    sizes = first + second
    ranks = 2 * np.cumsum(sizes) - sizes + 1  # twice the mid-ranks, which makes them whole
    observed = int(sample @ ranks)
    largest_first = np.argsort(-sizes, kind="stable")
    sizes = sizes[largest_first]
    ranks = ranks[largest_first]
    all_ways = _log_choose(sizes.sum(), sample.sum())

    shares = _Shares(np.array([sample.sum()]), np.zeros(1, np.int64), np.zeros(1))
    while len(sizes) > 1 and not _countable(sizes, ranks, shares, effort):
        is_large = sizes[0] >= _LARGE_SHARE * sizes.sum()
        if not is_large or not (branches := _branch(shares.places, sizes[0], sizes[1:].sum(), effort)):
            break
        parent, taken = branches
        shares = _Shares(
            shares.places[parent] - taken,
            shares.rank_sum[parent] + taken * ranks[0],
            shares.log_ways[parent] + _log_choose(sizes[0], taken),
        )
        sizes = sizes[1:]
        ranks = ranks[1:]

    steps, step = _steps(ranks)
    wanted = observed - shares.rank_sum - shares.places * ranks.min()
    ceiling = wanted // step
    floor = -(-wanted // step)
    if len(sizes) > 1 and _countable(sizes, ranks, shares, effort):
        at_most, at_least = _counted_tails(sizes, steps, shares.places, ceiling, floor)
    else:
        at_most, at_least = _normal_tails(sizes, steps, shares.places, ceiling, floor, effort)
    probabilities = np.exp(shares.log_ways + _log_choose(sizes.sum(), shares.places) - all_ways)
    return min(1.0, 2 * float(min(probabilities @ at_most, probabilities @ at_least)))


def _log_choose(count: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return gammaln(count + 1) - gammaln(chosen + 1) - gammaln(count - chosen + 1)


def _steps(ranks: np.ndarray) -> tuple[np.ndarray, int]:
    """The ranks as whole steps above the least, and the longest step that allows it."""
    above = ranks - ranks.min()
    step = max(int(np.gcd.reduce(above)), 1)
    return above // step, step


def _branch(places: np.ndarray, size: int, others: int, effort: Effort) -> tuple[np.ndarray, np.ndarray] | None:
    """Each way to fill `places` from a group and the other runs: its position in `places`, and the runs of the group.

    None if the ways are too many.
    """
    fewest = np.maximum(places - others, 0)
    branches = np.minimum(places, size) - fewest + 1
    if len(places) > 1 and branches.sum() > effort.shares:  # the first group is always worth it
        return None
    parent = np.repeat(np.arange(len(places)), branches)
    return parent, np.arange(len(parent)) - (np.cumsum(branches) - branches - fewest)[parent]


def _countable(sizes: np.ndarray, ranks: np.ndarray, shares: _Shares, effort: Effort) -> bool:
    runs = int(sizes.sum())
    most = int(shares.places.max())
    if runs > _MAX_COUNTED:
        return False
    greatest_sum = np.sort(np.repeat(_steps(ranks)[0], sizes))[runs - most :].sum()
    return runs * (most + 1) * (int(greatest_sum) + 1) <= effort.additions


def _counted_tails(
    sizes: np.ndarray, steps: np.ndarray, places: np.ndarray, ceiling: np.ndarray, floor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities that the steps of `places` random runs add up to at most `ceiling` and at least `floor`."""
    values = np.sort(np.repeat(steps, sizes)).tolist()
    most = int(places.max())
    width = sum(values[len(values) - most :]) + 1
    ways = np.zeros((most + 1, width))  # to draw so many runs, with such a sum
    ways[0, 0] = 1
    for seen, value in enumerate(values):
        rows = min(seen + 1, most)
        columns = sum(values[seen + 1 - rows : seen]) + 1
        ways[1 : rows + 1, value : value + columns] += ways[:rows, :columns]
    # Each tail is summed from its own end, so that a small one keeps its digits.
    below, above = np.zeros((2, most + 1, width + 1))
    below[:, 1:] = np.cumsum(ways, 1)
    above[:, :-1] = np.cumsum(ways[:, ::-1], 1)[:, ::-1]
    total = below[places, -1]
    return below[places, np.clip(ceiling + 1, 0, width)] / total, above[places, np.clip(floor, 0, width)] / total


def _normal_tails(
    sizes: np.ndarray, steps: np.ndarray, places: np.ndarray, ceiling: np.ndarray, floor: np.ndarray, effort: Effort
) -> tuple[np.ndarray, np.ndarray]:
    """The same by normal curves. Runs on two sides of a large listed group get a curve for each way to share them."""
    ordered = np.sort(steps)
    gaps = np.diff(ordered, append=ordered[-1])
    lower = steps <= ordered[gaps.argmax()]
    below = sizes[lower].sum()
    above = sizes[~lower].sum()
    if gaps.max() <= ordered[-1] / 2 or not (branches := _branch(places, below, above, effort)):
        return _curve_tails(_moments(sizes, steps, places), ceiling, floor)
    parent, taken = branches
    rest = places[parent] - taken
    moments = _moments(sizes[lower], steps[lower], taken) + _moments(sizes[~lower], steps[~lower], rest)
    at_most, at_least = _curve_tails(moments, ceiling[parent], floor[parent])
    log_ways = _log_choose(below, taken) + _log_choose(above, rest)
    probabilities = np.exp(log_ways - _log_choose(below + above, taken + rest))
    return np.bincount(parent, probabilities * at_most), np.bincount(parent, probabilities * at_least)


def _moments(sizes: np.ndarray, steps: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(2, places) the mean and the variance of the sum of so many steps, drawn without replacement."""
    runs = sizes.sum()
    mean = np.average(steps, weights=sizes)
    variance = np.average((steps - mean) ** 2, weights=sizes)
    return np.array([places * mean, variance * places * (runs - places) / max(runs - 1, 1)])


def _curve_tails(moments: np.ndarray, ceiling: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With half a step for continuity, which also makes it exact where the sum cannot vary."""
    mean = moments[0]
    deviation = np.sqrt(moments[1])
    with np.errstate(divide="ignore"):
        return ndtr((ceiling + 0.5 - mean) / deviation), ndtr((mean - floor + 0.5) / deviation)
