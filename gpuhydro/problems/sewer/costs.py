"""What each part of a sewer costs. Arguments are SI arrays, of NumPy or JAX alike."""

import operator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gpuhydro.core.power import any_power
from gpuhydro.core.rows import look_up
from gpuhydro.files.formula import Formula
from gpuhydro.model.network import Floats


def tolerance(like: Any) -> float:
    """The metres by which two levels may differ, in the precision of `like`, and count as the same."""
    return 1e-5 if like.dtype == np.float32 else 1e-9


@dataclass(frozen=True, eq=False)
class PriceBands:
    """Prices for a metre of pipe. Arrays are (bands, sizes), shallowest first, with a last band repeated to fit."""

    deepest: Floats
    price: Floats


@dataclass(frozen=True, eq=False)
class Costs:
    """Formulas take and price lengths in a unit of `unit` metres."""

    unit: float
    sizes: Floats
    pipe_price: Formula | PriceBands
    manhole_price: Formula | None
    drop_price: Formula | None
    drop_threshold: float
    pump_price: Formula | None

    def pipe(self, diameter: Any, depth: Any) -> Any:
        """The price of a metre of pipe at a mean depth."""
        if isinstance(self.pipe_price, Formula):
            scale = 1 / self.unit
            return _apply(self.pipe_price, E=depth * scale, D=diameter * scale) * scale
        bands = self.pipe_price
        xp = depth.__array_namespace__()
        price = self._by_size(bands.price[0], diameter) + xp.zeros_like(depth)
        for edge, deeper in zip(bands.deepest[:-1], bands.price[1:], strict=True):
            beyond = depth > self._by_size(edge, diameter) + tolerance(depth)
            price = xp.where(beyond, self._by_size(deeper, diameter), price)
        return price

    def real_pipe(self, diameter: Any, depth: Any) -> Any:
        """The same for any diameter. A table's prices are interpolated between its sizes."""
        if isinstance(self.pipe_price, Formula):
            return self.pipe(diameter, depth)
        xp = depth.__array_namespace__()
        sizes = self.sizes.tolist()
        prices = [self.pipe(xp.full_like(depth, size), depth) for size in sizes]
        price = prices[0]
        for (small, large), (low, high) in zip(pairwise(sizes), pairwise(prices), strict=True):
            price = xp.where(diameter > small, low + (high - low) * (diameter - small) / (large - small), price)
        return price

    def unpriced(self, diameter: Any, depth: Any) -> Any:
        """How far a mean depth is below the last band that has a price, or None under a formula."""
        bands = self.pipe_price
        return None if isinstance(bands, Formula) else depth - self._by_size(bands.deepest[-1], diameter)

    def _by_size(self, table: Floats, diameter: Any) -> Any:
        if isinstance(diameter, np.ndarray | np.generic):
            return table[np.searchsorted(self.sizes, diameter)]
        return look_up(table, diameter, self.sizes)

    def manhole(self, depth: Any) -> Any:
        return 0 * depth if self.manhole_price is None else _apply(self.manhole_price, h=depth * (1 / self.unit))

    def drop(self, height: Any) -> Any:
        return self._above(self.drop_threshold, self.drop_price, height)

    def pump(self, flow: Any, lift: Any) -> Any:
        return self._above(0.0, self.pump_price, lift, Q=flow)

    def _above(self, threshold: float, formula: Formula | None, height: Any, **others: Any) -> Any:
        xp = height.__array_namespace__()
        if formula is None:
            return xp.zeros_like(height)
        charged = height > threshold + tolerance(height)
        # Elsewhere the formula gets a harmless height, so that no NaN reaches a gradient.
        return xp.where(
            charged, _apply(formula, h=xp.where(charged, height, threshold + 0.01) * (1 / self.unit), **others), 0
        )


def _apply(formula: Formula, **values: Any) -> Any:
    on_host = isinstance(next(iter(values.values())), np.ndarray | np.generic)
    return formula(values, operator.pow if on_host else any_power)
