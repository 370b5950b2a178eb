import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from gpuhydro import Choices, InputError, Scores
from gpuhydro.search import de, ga
from gpuhydro.search.fitness import penalised


def test_de_draws_every_pair_of_other_members_equally():
    draws = itertools.product((np.arange(4) + 0.5) / 4, (np.arange(3) + 0.5) / 3)
    pairs = [tuple(int(rows[2]) for rows in de.other_rows(jnp.full(5, a), jnp.full(5, b))) for a, b in draws]
    assert sorted(pairs) == list(itertools.permutations([0, 1, 3, 4], 2))


def breed(genes, **changes):
    """The next generation as strings of 3 + 1 + 2 bits, where the last member is best and all are equally fit."""
    settings = ga.ALGORITHM.configure({"scaling": 1, **changes}, 1.0)
    state, cost = ga.State(Choices([8, 2, 3]), jnp.array(genes)), jnp.arange(len(genes), 0, -1.0)
    children = ga.tell(jax.random.key(0), state, None, Scores(cost, 0 * cost), settings).genes
    return [f"{a:03b}{b:01b}{c:02b}" for a, b, c in children.tolist()]


@pytest.mark.slow
def test_ga_crosses_at_one_point_and_keeps_the_best():
    elite, *children = breed([[0, 0, 0], [7, 1, 3]] * 150, crossover=1, mutation=0)
    assert elite == "111111"
    assert set(children) == {a * cut + b * (6 - cut) for a, b in ("01", "10") for cut in range(6)}


def test_ga_flips_one_bit_of_a_mutated_child():
    elite, *children = breed([[0, 0, 0]] * 400, mutation=0.5)
    assert elite == "000000"
    assert set(children) == {"000000", *(f"{1 << at:06b}" for at in range(6))}
    assert children.count("000000") == pytest.approx(200, abs=35)


@pytest.mark.parametrize(
    ("cost", "weights"),
    [
        ([1, 2, 2, 2], [2, 2 / 3, 2 / 3, 2 / 3]),
        ([1, 1, 1, 2], [4 / 3, 4 / 3, 4 / 3, 0]),
        ([3, 3], [1, 1]),
        ([np.inf, 5], [0, 2]),
        ([np.inf, np.inf], [1, 1]),
    ],
)
def test_linear_scaling(cost, weights):
    assert ga.scaled_fitness(jnp.array(cost, float), 2.0).tolist() == pytest.approx(weights, abs=1e-6)


def test_a_free_but_infeasible_design_is_still_penalised():
    assert penalised(Scores(jnp.array([2.0, 4]), jnp.array([3.0, 0])), 0.5).tolist() == [5, 4]
    free, feasible = penalised(Scores(jnp.array([0.0, 4]), jnp.array([30.0, 0])), 0.5)
    assert free > feasible > 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"populaton": 5}, "Did you mean 'population'"),
        ({"population": "3"}, "at least 4"),
        ({"population": 10.5}, "whole number"),
        ({"crossover": "nan"}, "at most 1"),
        ({"scale": "big"}, "cannot be 'big'"),
    ],
)
def test_a_bad_setting_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        de.ALGORITHM.configure(changes, 1.0)
