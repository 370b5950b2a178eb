"""Gathers and sparse products over the rows of (rows, candidates) arrays, with indices fixed on the host."""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from scipy.sparse import csc_array, sparray


def take(rows: ArrayLike, index: ArrayLike) -> jax.Array:
    """`rows[index]`, without the bounds checks that stop the gather from vectorising."""
    rows = jnp.asarray(rows)
    if isinstance(index, np.ndarray) and np.array_equal(index, np.arange(len(rows))):
        return rows
    return rows.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def column(values: np.ndarray, like: jax.Array) -> np.ndarray:
    """One value for each row, in the precision of `like`, ready to broadcast over candidates."""
    with np.errstate(over="ignore"):
        return values.astype(like.dtype)[:, None]


@dataclass(frozen=True, eq=False)
class RowSums:
    """A fixed sparse matrix, to multiply a (rows, candidates) array by.

    Whole rows are gathered and added into place. Sums of padded gathers are slower on a CPU, because XLA
    fuses one such product into the next and then repeats the first for every term of the second.
    """

    size: int
    target: np.ndarray
    source: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, matrix: sparray) -> Self:
        entries = csc_array(matrix).tocoo()
        return cls(entries.shape[0], entries.row.astype(np.int32), entries.col.astype(np.int32), entries.data)

    def __call__(self, rows: jax.Array) -> jax.Array:
        terms = take(rows, self.source)
        if (self.weight != 1).any():
            terms = terms * column(self.weight, rows)
        total = jnp.zeros((self.size, *rows.shape[1:]), rows.dtype)
        return total.at[self.target].add(terms, mode="promise_in_bounds", wrap_negative_indices=False)
