import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from gpuhydro.report.maps.layers import diameters
from gpuhydro.report.maps.layout import positions
from gpuhydro.report.profiles import branches

SIZES = st.lists(st.integers(2, 40).map(lambda step: 25.0 * step), min_size=1, max_size=40)


@given(SIZES, SIZES)
def test_every_diameter_is_under_a_key_that_names_it(design, as_given):
    layer = diameters("diameter_mm", design, as_given)

    def key_of(size):
        return [float(word) for word in layer.keys[np.searchsorted(layer.edges, size, "right")].words.split(" to ")]

    assert all(key_of(size)[0] <= size <= key_of(size)[-1] for size in design + as_given)
    assert len(set(design)) > 14 or all(key_of(size) == [size] for size in design)


@pytest.mark.parametrize("side", [5, 40])
def test_a_grid_is_laid_out_as_a_grid(side):
    nodes = np.arange(side**2).reshape(side, side)
    start, end = (
        np.hstack([nodes[:-1].ravel(), nodes[:, :-1].ravel()]),
        np.hstack([nodes[1:].ravel(), nodes[:, 1:].ravel()]),
    )
    points, made_up = positions(np.full((side**2, 2), np.nan), start, end, np.ones(start.size))
    assert made_up
    assert np.corrcoef(pdist(points), pdist(np.argwhere(nodes >= 0)))[0, 1] > 0.98


def test_a_node_without_coordinates_goes_between_its_neighbours():
    known = np.array([[0, 0], [np.nan, np.nan], [10, 0]])
    points, made_up = positions(known, np.array([0, 1]), np.array([1, 2]), np.ones(2))
    assert not made_up
    np.testing.assert_allclose(points, [[0, 0], [5, 0], [10, 0]], atol=0.2)


def test_branches_cover_every_pipe_once_and_the_longest_runs_through():
    start, end = ["a", "b", "c", "d", "x"], ["c", "c", "out", "a", "other"]
    assert branches(start, end, [10, 25, 5, 20, 1]) == [[3, 0, 2], [1], [4]]
