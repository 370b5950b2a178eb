"""Curves of straight pieces, one for each row of a (rows, candidates) array."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.model.network import Points


class Piecewise:
    """Each curve is level beyond its ends, unless it is `extended` along its first and last pieces."""

    def __init__(self, curves: Sequence[Points], extended: Sequence[bool] | bool = False) -> None:
        pieces = max([curve.x.size - 1 for curve in curves] + [1])
        shape = (pieces, len(curves), 1)
        self._start, self._least, self._most, self._slope = np.zeros((4, *shape))
        self._first = np.array([curve.y[0] for curve in curves])[:, None]
        for row, (curve, extend) in enumerate(zip(curves, np.broadcast_to(extended, len(curves)), strict=True)):
            width = np.diff(curve.x)
            own = (slice(width.size), row, 0)
            self._start[own] = curve.x[:-1]
            self._most[own] = width
            self._slope[own] = np.divide(np.diff(curve.y), width, out=np.zeros(width.size), where=width > 0)
            if extend and width.size:
                self._least[0, row] = -np.inf
                self._most[width.size - 1, row] = np.inf

    def __call__(self, x: jax.Array) -> jax.Array:
        along, _ = self._within(x)
        return self._first.astype(x.dtype) + (self._slope.astype(x.dtype) * along).sum(0)

    def slope(self, x: jax.Array) -> jax.Array:
        _, on_piece = self._within(x)
        return jnp.where(on_piece, self._slope.astype(x.dtype), 0).sum(0)

    def _within(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        """(pieces, rows, candidates) how far along each piece `x` has come, and whether it lies on it."""
        start, least, most = (table.astype(x.dtype) for table in (self._start, self._least, self._most))
        along = x - start
        on_piece = (along >= least) & (along < most)
        return jnp.where(on_piece, along, jnp.where(along < least, least, most)), on_piece
