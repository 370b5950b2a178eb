"""Against worked examples, tables and brute force."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuhydro.report.ranks import cliques
from gpuhydro.studies import statistics
from gpuhydro.studies.verdict import percent

INF = math.inf


def compare(*samples):
    return statistics.compare([np.array(sample, float) for sample in samples])


def test_a_small_sample_without_ties_gets_the_exact_test():
    """U is 1, and 2 of the 35 ways to choose 3 ranks of 7 are as low."""
    (pair,) = compare([1, 2, 4], [3, 5, 6, 7])
    assert (pair.p, pair.a12, pair.better) == (pytest.approx(4 / 35), pytest.approx(1 / 12), None)


def test_ties_and_infeasible_runs_by_hand():
    """Ranks: 1 has 1.5, 2 has 4, 3 has 6, and the four infeasible runs 8.5. The first sum is 19.5, so U is 4.5."""
    (pair,) = compare([1, 1, 2, 2, INF], [2, 3, INF, INF, INF])
    variance = 25 / 12 * (11 - (6 + 24 + 60) / 90)
    assert pair.p == pytest.approx(math.erfc((12.5 - 4.5 - 0.5) / math.sqrt(2 * variance)))
    assert pair.a12 == 4.5 / 25


@pytest.mark.parametrize("samples", [([INF] * 30, [INF] * 30), ([0.1 + 0.2] * 30, [0.3] * 30), ([5], [5])])
def test_equal_samples_do_not_differ(samples):
    assert compare(*samples) == [(0, 1, 1, 1, 0.5)]


def test_a_cheap_method_that_is_mostly_infeasible_loses():
    assert compare([1] * 5 + [INF] * 25, range(10, 40))[0].better == 1


@given(st.lists(st.lists(st.sampled_from([-1, 0, 1, 2.5, INF]), min_size=1, max_size=9), min_size=2, max_size=4))
def test_a12_counts_pairs_of_runs(samples):
    for pair in compare(*samples):
        duels = [(x > y) + (x == y) / 2 for x, y in itertools.product(samples[pair.first], samples[pair.second])]
        assert pair.a12 == pytest.approx(np.mean(duels))
        assert 0 < pair.p <= pair.p_holm <= 1


def test_holm_steps_down_and_never_falls():
    assert statistics.holm(np.array([0.01, 0.04, 0.03, 0.005])) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert statistics.holm(np.array([0.6, 0.9])).tolist() == [1, 1]


@pytest.mark.parametrize(
    ("successes", "runs", "ends"), [(81, 263, (0.2553, 0.3662)), (0, 20, (0, 0.1611)), (29, 29, (0.8830, 1))]
)
def test_wilson_intervals_match_the_formula_worked_out(successes, runs, ends):
    assert statistics.wilson(successes, runs) == pytest.approx(ends, abs=1e-4)


def test_expected_evaluations_charge_for_failures():
    spent = np.full(4, 1000)
    assert statistics.expected_evaluations(np.array([100, 300, INF, INF]), spent) == 1200
    assert statistics.expected_evaluations(np.full(4, INF), spent) == INF


def test_friedman_by_hand():
    """Rank sums 4.5, 8.5 and 11 give 5.375, over 1 - 6/96 for the tie. Two degrees of freedom have p = exp(-x/2)."""
    test = statistics.friedman(np.array([[1, 2, 3], [10, 30, 20], [5, 5, 9], [1, 4, 8]]))
    assert test.ranks * 4 == pytest.approx([4.5, 8.5, 11])
    assert test.p == pytest.approx(math.exp(-5.375 / (1 - 6 / 96) / 2))
    assert test.critical_difference == pytest.approx(2.343 * math.sqrt(12 / 24), abs=1e-3)  # Nemenyi's q for three
    assert statistics.friedman(np.array([[1, 2]] * 6 + [[3, 3]])).p == pytest.approx(2 / 64)
    assert statistics.friedman(np.ones((4, 3))).p == 1


def test_bars_join_only_what_is_within_the_critical_difference():
    assert cliques(np.array([1, 1.5, 2.2, 2.4, 5]), 1.0) == [(0, 1), (1, 3)]


def test_only_none_and_all_are_shown_as_such():
    assert [percent(share) for share in (0, 1e-4, 0.5, 0.9999, 1)] == ["0%", "0.01%", "50.0%", "99.99%", "100%"]
