"""Against worked examples, tables and brute force."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gpuhydro.studies import permutation, rank_sum, statistics
from gpuhydro.studies.pages.ranks import cliques
from gpuhydro.studies.verdict import p_value, percent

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
    deals = [sum(ranks) for ranks in itertools.combinations([1.5] * 2 + [4] * 3 + [6] + [8.5] * 4, 5)]
    assert pair.p == pytest.approx(2 * np.mean(np.array(deals) <= 19.5))
    assert pair.a12 == 4.5 / 25


def test_four_of_ten_at_the_optimum_against_none_could_be_chance():
    (pair,) = compare([1] * 4 + [2] * 6, [2] * 10)
    assert (round(pair.p, 3), pair.better) == (0.087, None)


@pytest.mark.parametrize(
    ("runs", "successes"), [(10, (4, 0)), (30, (29, 24)), (1000, (500, 544)), (10_000, (4, 0)), (10_000, (9000, 8700))]
)
def test_two_costs_give_fishers_exact_test(runs, successes):
    (pair,) = compare(*([1] * count + [INF] * (runs - count) for count in successes))
    assert pair.p == pytest.approx(stats.fisher_exact([[count, runs - count] for count in successes]).pvalue)


@given(*[st.lists(st.sampled_from([0, 0, 0, 1, 2, 3, 4, 5, INF]), min_size=1, max_size=7)] * 2)
def test_p_is_twice_the_share_of_all_deals_that_are_as_uneven(first, second):
    ranks = stats.rankdata(first + second)
    deals = np.array(list(itertools.combinations(ranks, len(first)))).sum(1) - ranks[: len(first)].sum()
    expected = min(1, 2 * (deals <= 0).mean(), 2 * (deals >= 0).mean())
    assert compare(first, second)[0].p == pytest.approx(expected)
    tallies = [np.array([sample.count(cost) for cost in sorted({*first, *second})]) for sample in (first, second)]
    assert rank_sum.two_sided_p(*tallies, rank_sum.Effort(10**6, 0)) == pytest.approx(expected)  # by listing alone


@pytest.mark.parametrize(
    ("sizes", "method"), [((50, 50), "exact"), ((5, 200), "exact"), ((10_000, 10_000), "asymptotic")]
)
def test_samples_without_ties_agree_with_scipy(sizes, method):
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=sizes[0]), rng.normal(4 / math.sqrt(sizes[0]), size=sizes[1])
    assert compare(first, second)[0].p == pytest.approx(stats.mannwhitneyu(first, second, method=method).pvalue)


@pytest.mark.parametrize("effort", [rank_sum.THOROUGH, rank_sum.QUICK])
@pytest.mark.parametrize("cheaper", [0, 20])
def test_a_few_dozen_runs_beside_a_tie_of_thousands_agree_with_random_deals(cheaper, effort):
    """Of 60 runs with costs of their own, `cheaper` lie below the tie. The first sample has more of the cheap ones."""
    lone = (np.arange(60) % 8 < 3) ^ (np.arange(60) < cheaper)
    first = np.insert(lone.astype(int), cheaper, 5000 - lone.sum())
    sizes = np.insert(np.ones(60, int), cheaper, 10_000 - 60)
    ranks = np.cumsum(sizes) - (sizes - 1) / 2
    rng = np.random.default_rng(0)
    # The number of lone runs that the first sample gets, and then which they are.
    taken = rng.permuted(np.arange(60) < rng.hypergeometric(60, 9940, 5000, (200_000, 1)), axis=1)
    deals = taken @ np.delete(ranks, cheaper) + (5000 - taken.sum(1)) * ranks[cheaper]
    expected = 2 * np.mean(deals <= first @ ranks)
    assert rank_sum.two_sided_p(first, sizes - first, effort) == pytest.approx(expected, rel=0.07)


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
    assert statistics.expected_runtime(np.array([100, 300, INF, INF]), spent) == 1200
    assert statistics.expected_runtime(np.full(4, INF), spent) == INF


def test_friedman_by_hand():
    """With the tied problem held, 216 shuffles remain."""
    scores = np.array([[5, 5, 9], [1, 2, 3], [10, 30, 20], [1, 4, 8]])
    test = statistics.friedman(scores)
    assert test.ranks * 4 == pytest.approx([4.5, 8.5, 11])
    assert test.p == pytest.approx(np.mean((shuffled_sums(scores) ** 2).sum(1) >= 4.5**2 + 8.5**2 + 11**2))
    assert test.critical_difference == pytest.approx(2.343 * math.sqrt(12 / 24), abs=1e-3)  # Nemenyi's q for three
    assert statistics.friedman(np.array([[1, 2]] * 6 + [[3, 3]])).p == pytest.approx(2 / 64)
    assert statistics.friedman(np.ones((4, 3))).p == 1


def shuffled_sums(scores):
    """The rank sums of every shuffle of every problem but the first."""
    first, *others = stats.rankdata(scores, axis=1)
    return first + np.array(list(itertools.product(*map(itertools.permutations, others)))).sum(1)


def test_five_variants_in_one_order_on_three_problems():
    assert statistics.friedman(np.tile(np.arange(5), (3, 1))).p == pytest.approx(1 / 120**2)


@given(st.sampled_from([(3, 2), (5, 2), (9, 2), (3, 3), (5, 3), (3, 4)]), st.integers(0, 1000))
def test_friedman_and_its_critical_difference_hold_over_every_shuffle(shape, seed):
    scores = np.random.default_rng(seed).integers(6, size=shape) + np.arange(shape[1])
    test, sums = statistics.friedman(scores), shuffled_sums(scores)
    assert test.p == pytest.approx(np.mean((sums**2).sum(1) >= ((test.ranks * len(scores)) ** 2).sum() - 1e-9))
    assert np.mean(np.ptp(sums, axis=1) / len(scores) > test.critical_difference) < 0.05


def test_four_wins_of_four_are_within_the_critical_difference():
    """Nemenyi's is 0.98, but a coin does as well once in eight."""
    test = statistics.friedman(np.array([[1, 2]] * 4))
    assert (test.p, test.critical_difference > 1) == (0.125, True)


def test_drawn_shuffles_agree_with_listed_ones_in_any_order_of_the_entries(monkeypatch):
    scores = np.random.default_rng(0).random((6, 4)) + np.linspace(0, 0.5, 4)
    listed = statistics.friedman(scores)
    monkeypatch.setattr(permutation, "_MAX_VARIANTS", 0)
    drawn = statistics.friedman(scores)
    assert drawn.p == pytest.approx(listed.p, abs=0.003) and drawn.p != listed.p
    assert statistics.friedman(scores[::-1, ::-1]).p == drawn.p


def test_many_problems_and_variants_approach_chi_squared():
    scores = np.random.default_rng(0).random((40, 12))
    assert statistics.friedman(scores).p == pytest.approx(stats.friedmanchisquare(*scores.T).pvalue, abs=0.01)


def test_a_p_is_not_rounded_across_the_level():
    assert [p_value(p) for p in (0.0497, 0.05, 0.0494)] == ["p < 0.05", "p = 0.050", "p = 0.049"]


def test_bars_join_only_what_is_within_the_critical_difference():
    assert cliques(np.array([1, 1.5, 2.2, 2.4, 5]), 1.0) == [(0, 1), (1, 3)]


def test_only_none_and_all_are_shown_as_such():
    assert [percent(share) for share in (0, 1e-4, 0.5, 0.9999, 1)] == ["0%", "0.01%", "50.0%", "99.99%", "100%"]
