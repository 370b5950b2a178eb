import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse import csr_array

from gpuhydro import Box, Choices, InputError, Scores
from gpuhydro.core import random
from gpuhydro.core.power import power
from gpuhydro.core.rows import RowSums, greatest, pack
from gpuhydro.core.scores import best_index, outranks, ranking, rough_ranking, without_nans
from gpuhydro.core.tiles import tiled

pytestmark = pytest.mark.optimised


@pytest.mark.parametrize("exponent", [0.129, 0.54, 0.852, 0.9, -1.852])
def test_float32_power_and_its_derivative(exponent):
    base = np.geomspace(1e-10, 1e10, 20_001).astype(np.float32)
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(lambda x: power(x, exponent))))(base)
    exact = base.astype(float) ** exponent
    np.testing.assert_allclose(value, exact, rtol=5e-6)
    np.testing.assert_allclose(slope, exponent * exact / base, rtol=5e-6)


def test_row_sums_equal_a_dense_product():
    rng = np.random.default_rng(0)
    matrix, rows = rng.integers(-1, 2, (7, 9)) * (np.arange(7) != 3)[:, None], rng.normal(size=(9, 4))
    np.testing.assert_allclose(RowSums.of(csr_array(matrix))(jnp.asarray(rows)), matrix @ rows, atol=1e-5)


@given(st.lists(st.tuples(st.sampled_from([0, 0.5, 2, np.inf]), st.integers(-3, 3)), min_size=6, max_size=6))
def test_ranks_go_by_violation_and_then_cost(pairs):
    violation, cost = jnp.array(pairs).T
    scores = Scores(cost, violation)
    assert [pairs[at] for at in ranking(scores)] == sorted(pairs)
    assert pairs[best_index(scores)] == min(pairs)
    assert outranks(scores, Scores(cost[::-1], violation[::-1])).tolist() == [
        a < b for a, b in zip(pairs, pairs[::-1], strict=True)
    ]


@pytest.mark.parametrize("size", [1, 100, 128, 8192, 8193])
@pytest.mark.parametrize("offset", [-50, 6e6])
def test_a_rough_ranking_is_right_to_three_digits_of_the_excess(size, offset):
    rng = np.random.default_rng(size)
    cost = (offset + rng.uniform(0, 100, size)).astype(np.float32)
    violation = (rng.choice([0, 0, 1e-6, 1, np.inf], size) * rng.uniform(1, 2, size)).astype(np.float32)
    order, exact = np.asarray(rough_ranking(Scores(cost, violation))), np.lexsort((cost, violation))
    assert sorted(order) == list(range(size))
    excess = np.where(violation == 0, cost - cost[exact[0]], 0)
    for values in (violation, excess):
        np.testing.assert_allclose(values[order], values[exact], rtol=1e-3)


@pytest.mark.parametrize("rows", [1, 2, 16, 17, 300])
def test_the_greatest_magnitude_is_found_in_any_row(rows):
    values = np.random.default_rng(rows).uniform(-1, 1, (rows, rows)) - 3 * np.eye(rows)
    np.testing.assert_allclose(jax.jit(greatest)(values), np.abs(values).max(0), rtol=1e-6)


def test_a_gpu_takes_the_same_items_in_fewer_steps(monkeypatch):
    levels = [list(range(100 * at, 100 * at + size)) for at, size in enumerate([90, 9, 5, 3, 2, 2, 1, 1])]
    narrow = pack(levels, 4)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    wide = pack(levels, 4)
    assert len(wide) < len(narrow)
    for steps in (narrow, wide):
        assert list(dict.fromkeys(steps.ravel())) == [item for level in levels for item in level]
        assert (steps // 100 == steps[:, :1] // 100).all()


def test_random_numbers_are_uniform_and_unrelated_across_seeds_generations_and_places():
    def draws(seed, generation):
        return jax.vmap(lambda key: random.uniform(key, (32,)))(random.keys(jax.random.key(seed), generation, 2))

    numbers = np.asarray(jax.vmap(jax.vmap(draws, (None, 0)), (0, None))(jnp.arange(64), jnp.arange(64)))
    assert 0 <= numbers.min() < numbers.max() < 1
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > 1e-3
    for axis in range(numbers.ndim):
        cells = np.moveaxis((16 * numbers).astype(int), axis, 0)
        assert stats.chisquare(np.bincount((16 * cells[::2] + cells[1::2]).ravel(), minlength=256)).pvalue > 1e-3


def test_every_order_of_a_shuffle_is_as_likely():
    values = jnp.tile(jnp.array([7, 0, 5, 2, 3]), (12_000, 1))
    shuffled = np.asarray(random.shuffle(jax.random.key(0), values, 8, last=values == 5))
    orders, counts = np.unique(shuffled, axis=0, return_counts=True)
    assert (np.sort(orders[:, :4]) == [0, 2, 3, 7]).all()
    assert len(orders) == 24
    assert stats.chisquare(counts).pvalue > 1e-3


def test_a_nan_ranks_last():
    scores = without_nans(Scores(jnp.array([jnp.nan, 1, 5]), jnp.array([0, jnp.nan, 9])))
    assert scores.violation.tolist() == [np.inf, np.inf, 9]


@pytest.mark.parametrize("shape", [(), (0,), (1,), (256,), (257,), (1000,), (3, 5, 40)])
def test_tiles_cover_any_leading_shape(shape):
    designs = np.random.default_rng(0).integers(100, size=(*shape, 3), dtype=np.int32)
    np.testing.assert_array_equal(
        tiled(lambda tile: tile[0] - tile[2], 3, 3)(designs), designs[..., 0] - designs[..., 2]
    )


def test_a_kernel_runs_at_the_top_and_inside_any_transformation():
    designs = jnp.arange(6.0).reshape(2, 3)

    def kernel():
        return tiled(lambda tile: tile[0] * tile[2], 3, 3)

    made, inside = kernel(), []
    jax.jit(lambda: inside.append(kernel()))()
    calls = (made, *inside, jax.jit(made), jax.vmap(made), jax.jit(lambda _: made(designs)), jax.jit(*inside))
    assert [call(designs).tolist() for call in calls] == [[0, 15]] * len(calls)
    assert jax.grad(made)(designs[1]).tolist() == [5, 0, 3]


def test_vmap_joins_the_candidates():
    widths = tiled(lambda tile: jnp.full(tile.shape[1], tile.shape[1]), 3, 3)
    assert (jax.vmap(jax.vmap(widths))(jnp.zeros((4, 16, 3))) == 64).all()


def test_samples_are_uniform_over_the_space():
    designs = np.asarray(Choices([1, 3, 10]).sample(jax.random.key(0), 30_000))
    for values, count in zip(designs.T, (1, 3, 10), strict=True):
        assert np.bincount(values) / 30_000 == pytest.approx(np.full(count, 1 / count), abs=0.01)
    points = np.asarray(Box([-2, 5], [2, 6]).sample(jax.random.key(0), 30_000))
    np.testing.assert_allclose(np.quantile(points, [0, 0.25, 1], axis=0), [[-2, 5], [-1, 5.25], [2, 6]], atol=0.04)


@pytest.mark.parametrize(
    "make", [lambda: Choices([]), lambda: Choices([2, 0]), lambda: Box([1], [0]), lambda: Box([0], [1, 2])]
)
def test_an_empty_space_is_refused(make):
    with pytest.raises(InputError):
        make()
