"""The quick forms of sums and minima, against NumPy's and SciPy's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.sparse import random_array

from gpuhydro.core.power import rough_power
from gpuhydro.core.reductions import UNREACHABLE, tag_of, tagged
from gpuhydro.core.rows import RowSums, least, look_up

ROWS = 37  # more than one kernel folds


@settings(max_examples=30)
@given(arrays(np.float32, (ROWS, 3), elements=st.floats(width=32)))
def test_the_least_tagged_value_names_a_row_that_is_least(values):
    found = least(tagged(values, np.arange(ROWS, dtype=np.int32)[:, None], ROWS))
    comparable = np.where(np.isnan(values), np.inf, values).clip(-UNREACHABLE, UNREACHABLE)
    chosen = comparable[np.asarray(tag_of(found, ROWS)), np.arange(3)]
    np.testing.assert_allclose(chosen, comparable.min(0), rtol=2**-16, atol=3e-30)


@pytest.mark.parametrize(("shape", "density"), [((4, 9), 0.5), ((200, 90), 0.02), ((3, 60), 0.9), ((5, 5), 0)])
def test_a_product_in_layers_is_the_product(shape, density):
    rng = np.random.default_rng(0)
    matrix = random_array(shape, density=density, random_state=rng)
    rows = rng.random((shape[1], 2), np.float32)
    product = RowSums.of(matrix).in_layers(rows)
    np.testing.assert_allclose(product, matrix @ rows, rtol=1e-5)
    back = RowSums.of(matrix).transposed(shape[1]).in_layers(product)
    np.testing.assert_allclose(back, matrix.T @ (matrix @ rows), rtol=1e-5)


@pytest.mark.parametrize("entries", [1, 6, 40])
def test_a_table_of_any_length_is_clipped_at_its_ends(entries):
    table = np.arange(entries, dtype=np.float32) ** 2
    choice = np.arange(-2, entries + 2, dtype=np.int32)[None]
    expected = table[choice.clip(0, entries - 1)]
    np.testing.assert_array_equal(look_up(table, choice), expected)
    np.testing.assert_array_equal(look_up(table, np.float32(3 * choice), keys=3.0 * np.arange(entries)), expected)


@pytest.mark.parametrize("exponent", [0.1, 0.54, 0.9])
def test_a_rough_power_is_within_seven_percent(exponent):
    base = np.geomspace(1e-30, 1e30, 5001, dtype=np.float32)
    np.testing.assert_allclose(rough_power(base, exponent), base**exponent, rtol=0.07)
