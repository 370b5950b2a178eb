"""The front that a search keeps, and the measures of one, against brute force."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuhydro import Choices, Scores
from gpuhydro.core import pareto
from gpuhydro.core.objectives import dominated_share, hypervolume, non_dominated
from tests.support.fronts import area, front_of

POINTS = st.lists(st.tuples(st.integers(-6, 6), st.integers(-6, 6)), min_size=1, max_size=30)
merged = jax.jit(pareto.merged)


def offered(front, rows):
    """Rows of cost, second objective and violation. A design holds its own two scores."""
    rows = np.array(rows, np.float32)
    scores = Scores(jnp.array(rows[:, 0]), jnp.array(rows[:, 2]), objectives=jnp.array(rows[:, 1:2]))
    return merged(front, jnp.array(rows[:, :2], jnp.int32), scores)


def held(front):
    filled = np.isfinite(front.cost)
    points = np.column_stack([front.cost, front.second])[filled]
    assert np.array_equal(np.asarray(front.designs)[filled], points) and filled[: len(points)].all()
    return list(map(tuple, points.tolist()))


ROWS = st.tuples(st.integers(0, 12), st.integers(0, 12), st.sampled_from([0, 0, 0, 0.5, np.inf]))


@pytest.mark.slow
@given(st.lists(st.lists(ROWS, min_size=6, max_size=6), min_size=1, max_size=5))
def test_a_front_with_room_is_that_of_every_feasible_design_so_far(generations):
    front = pareto.empty(Choices([13, 13]), 16)
    seen = []
    for rows in generations:
        front = offered(front, rows)
        seen += [row[:2] for row in rows if row[2] == 0]
        assert held(front) == front_of(seen)


@given(st.permutations(range(30)))
def test_a_full_front_stays_full_and_keeps_its_ends(order):
    front = pareto.empty(Choices([99, 99]), 5)
    for generation in np.reshape(order, (5, 6)):
        front = offered(front, [(at, 90 - 3 * at, 0) for at in generation])
        assert len(held(front)) == 5 and held(front) == front_of(held(front))
    assert (held(front)[0], held(front)[-1]) == ((0, 90), (29, 3))


def test_of_two_close_points_only_one_is_dropped():
    points = [(0, 100), (30, 51), (31, 50), (60, 20), (65, 18), (100, 0)]
    kept = held(offered(pareto.empty(Choices([101, 101]), 4), [(*point, 0) for point in points]))
    assert sum(point in kept for point in points[1:3]) == sum(point in kept for point in points[3:5]) == 1


@given(POINTS)
def test_dominance_on_the_host(points):
    array = np.array(points, float)
    assert list(map(tuple, array[non_dominated(array)])) == front_of(points)


@given(POINTS)
def test_hypervolume_is_measured_from_a_tenth_beyond_the_worst_corner(points):
    scale = np.array([[-5.0, 5.0], [5.0, -15.0]])
    assert hypervolume(np.array(points, float), scale) == pytest.approx(area(points, (6, 7)) / (10 * 20))


@given(POINTS, POINTS)
def test_the_share_that_is_dominated(points, others):
    beaten = [any(one != other and one[0] <= other[0] and one[1] <= other[1] for one in points) for other in others]
    assert dominated_share(np.array(points, float), np.array(others, float)) == np.mean(beaten)


def test_a_point_that_is_only_matched_is_not_dominated():
    known = np.array([[1.0, 9], [2, 7], [4, 3], [8, 1]])
    assert dominated_share(np.array([[1, 9 - 1e-9], [2, 6], [3, 3], [9, 0]]), known) == 0.5
    assert dominated_share(np.zeros((0, 2)), known) == hypervolume(np.zeros((0, 2)), known) == 0
