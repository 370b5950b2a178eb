"""Search spaces. They hold no arrays that JAX traces, so an algorithm can keep one in its state."""

import operator
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from gpuhydro.core.arrays import device_numbers, one_row
from gpuhydro.errors import InputError

_MAX_CHOICES = 2**31 - 1
_OVERSHOOT = 0.1
"""How far past a bound a value is still clipped, as a share of the variable's size. An optimiser's step overshoots
by less, and a value in the wrong unit by more."""


@jax.tree_util.register_static
@dataclass(frozen=True, init=False)
class Choices:
    """Variable i is a whole number from 0 to `counts[i] - 1`.

    Args:
        counts: (variables,) the number of choices for each variable.

    Example:
        gpuhydro.Choices([6] * 34)  # 34 pipes, each of one of six sizes
    """

    counts: tuple[int, ...]
    """(variables,) the number of choices for each variable."""

    def __init__(self, counts: Iterable[int]) -> None:
        numbers = _for_each_variable(counts, "Choices needs a count")
        if min(numbers, default=0) < 1:
            raise InputError("Choices needs at least one variable, and at least one choice for each.")
        if not all(count.is_integer() and count <= _MAX_CHOICES for count in numbers):
            raise InputError(f"Choices needs whole numbers of choices, up to {_MAX_CHOICES:,} for each variable.")
        object.__setattr__(self, "counts", tuple(map(int, numbers)))

    @property
    def variables(self) -> int:
        """The number of values in a design."""
        return len(self.counts)

    def nearest(self, candidates: jax.Array) -> jax.Array:
        """The closest designs in the space: each value is rounded, and then clipped to its choices.

        Args:
            candidates: (..., variables) numbers.

        Returns:
            (..., variables) designs, in int32.

        Example:
            gpuhydro.Choices([6, 6]).nearest([2.7, 9])  # [3, 5]
        """
        candidates = device_numbers(candidates)
        whole = jnp.rint(candidates) if jnp.issubdtype(candidates.dtype, jnp.floating) else candidates
        return jnp.clip(whole.astype(jnp.int32), 0, np.array(self.counts, np.int32) - 1)

    def admit(self, tile: jax.Array) -> tuple[jax.Array, jax.Array]:
        """For an evaluator: convert a tile of candidates, and tell which of them are in the space.

        Args:
            tile: (variables, candidates) numbers. The candidates are on the last axis.

        Returns:
            The tile in int32, and (candidates,) whether each has only whole numbers that are in range.
        """
        chex.assert_shape(tile, (self.variables, None))
        inside = (tile >= 0) & (tile < np.array(self.counts, np.int32)[:, None])
        if jnp.issubdtype(tile.dtype, jnp.floating):
            whole = jnp.rint(tile)
            return whole.astype(jnp.int32), (inside & (whole == tile)).all(0)
        return tile.astype(jnp.int32), inside.all(0)

    def member(self, design: ArrayLike) -> np.ndarray:
        """Check that one design is in the space. It does not work under `jit`.

        Args:
            design: (variables,) numbers.

        Returns:
            The design as a NumPy array of int32.

        Raises:
            InputError: it has another shape, or a value that is not the position of a choice.
        """
        last = f"to {self.counts[0] - 1}" if len(set(self.counts)) == 1 else "to one less than each of space.counts"
        what = f"A design is {self.variables} whole numbers from 0 {last}, each the position of a choice"
        values = one_row(design, self.variables, what)
        _require_all((values >= 0) & (values < self.counts) & (np.rint(values) == values), values, what)
        return values.astype(np.int32)

    def from_unit(self, points: jax.Array) -> jax.Array:
        """Turn points of the unit cube into designs. Each choice has an equal share of the cube.

        Args:
            points: (..., variables) numbers from 0 to 1. Any beyond are clipped.

        Returns:
            (..., variables) designs, in int32.

        Example:
            gpuhydro.Choices([6, 6]).from_unit([0.5, 1])  # [3, 5]
        """
        points = _unit_points(points)
        return self.nearest((points * np.array(self.counts, points.dtype)).astype(jnp.int32))

    def sample(self, key: jax.Array, count: int) -> jax.Array:
        """Draw designs uniformly from the space.

        Args:
            key: a random key, such as `jax.random.key(0)`.
            count: the number of designs.

        Returns:
            (count, variables) designs, in int32.

        Example:
            gpuhydro.Choices([6, 6]).sample(jax.random.key(0), 100)
        """
        return self.from_unit(_uniform(key, count, self.variables, jnp.float32))


@jax.tree_util.register_static
@dataclass(frozen=True, init=False)
class Box:
    """Variable i is a real number from `lower[i]` to `upper[i]`.

    Args:
        lower: (variables,) finite bounds, in any unit that `evaluate` expects.
        upper: (variables,) finite bounds, none below its lower one.

    Example:
        gpuhydro.Box([0, 0], [4, 4])  # two doses, in mg/L
    """

    lower: tuple[float, ...]
    """(variables,) the least value of each variable."""
    upper: tuple[float, ...]
    """(variables,) the greatest value of each variable."""

    def __init__(self, lower: Iterable[float], upper: Iterable[float]) -> None:
        object.__setattr__(self, "lower", _for_each_variable(lower, "Box needs a lower bound"))
        object.__setattr__(self, "upper", _for_each_variable(upper, "Box needs an upper bound"))
        if not self.lower or len(self.lower) != len(self.upper):
            raise InputError("Box needs at least one variable, and a lower and an upper bound for each.")
        if not all(-np.inf < low <= high < np.inf for low, high in zip(self.lower, self.upper, strict=True)):
            raise InputError("Box needs finite bounds, with no lower bound above its upper one.")

    @property
    def variables(self) -> int:
        """The number of values in a design."""
        return len(self.lower)

    @property
    def _reach(self) -> np.ndarray:
        """(2, variables) the least and the greatest value that count as in the box."""
        bounds = np.array([self.lower, self.upper])
        margin = _OVERSHOOT * np.maximum(bounds[1] - bounds[0], np.abs(bounds).max(0))
        return bounds + np.array([-margin, margin])

    @property
    def widths(self) -> np.ndarray:
        """(variables,) each upper bound less its lower one, in float32."""
        return np.subtract(self.upper, self.lower).astype(np.float32)

    def nearest(self, candidates: jax.Array) -> jax.Array:
        """The closest designs in the space: each value is clipped to its bounds.

        Args:
            candidates: (..., variables) numbers.

        Returns:
            (..., variables) designs, as floats.

        Example:
            gpuhydro.Box([0, 0], [4, 4]).nearest([2.5, 9])  # [2.5, 4]
        """
        candidates = device_numbers(candidates)
        reals = candidates.astype(jnp.result_type(candidates, jnp.float32))
        return jnp.clip(reals, np.array(self.lower, reals.dtype), np.array(self.upper, reals.dtype))

    def admit(self, tile: jax.Array) -> tuple[jax.Array, jax.Array]:
        """For an evaluator: clip a tile of candidates to the box, and tell which of them count as in it.

        A value counts if it overshoots by at most a tenth of its range, or of its larger bound if that is more.

        Args:
            tile: (variables, candidates) numbers. The candidates are on the last axis.

        Returns:
            The clipped tile as floats, and (candidates,) whether each counts as in the box.
        """
        chex.assert_shape(tile, (self.variables, None))
        reals = tile.astype(jnp.result_type(float))
        lower, upper = np.array([self.lower, self.upper], reals.dtype)[..., None]
        least, most = self._reach.astype(reals.dtype)[..., None]
        inside = ((reals >= least) & (reals <= most)).all(0)
        # `clip` would halve the gradient of a design that is on a bound.
        return jnp.where(reals < lower, lower, jnp.where(reals > upper, upper, reals)), inside

    def member(self, design: ArrayLike) -> np.ndarray:
        """Check that one design counts as in the box, as `admit` would. It does not work under `jit`.

        Args:
            design: (variables,) numbers.

        Returns:
            The design clipped to the box, as a NumPy array of float64.

        Raises:
            InputError: it has another shape, or a value that is too far past its bounds.
        """
        what = f"A design is {self.variables} numbers, each from its space.lower to its space.upper"
        values = one_row(design, self.variables, what)
        least, most = self._reach
        _require_all((values >= least) & (values <= most), values, what)
        return values.clip(self.lower, self.upper)

    def from_unit(self, points: jax.Array) -> jax.Array:
        """Turn points of the unit cube into designs. 0 is the lower bound, and 1 the upper.

        Args:
            points: (..., variables) numbers from 0 to 1. Any beyond are clipped.

        Returns:
            (..., variables) designs, as floats.

        Example:
            gpuhydro.Box([0, 0], [4, 4]).from_unit([0.5, 1])  # [2, 4]
        """
        points = _unit_points(points)
        lower, upper = np.array([self.lower, self.upper], points.dtype)
        return self.nearest(lower + points * (upper - lower))

    def sample(self, key: jax.Array, count: int) -> jax.Array:
        """Draw designs uniformly from the space.

        Args:
            key: a random key, such as `jax.random.key(0)`.
            count: the number of designs.

        Returns:
            (count, variables) designs, as floats.

        Example:
            gpuhydro.Box([0, 0], [4, 4]).sample(jax.random.key(0), 100)
        """
        return self.from_unit(_uniform(key, count, self.variables, float))


Space = Choices | Box


def _for_each_variable(values: Any, needs: str) -> tuple[float, ...]:
    try:
        if not isinstance(values, str):
            return tuple(float(value) for value in values)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{needs} for each variable, in a list of numbers, not {reprlib.repr(values)}.")


def _require_all(inside: np.ndarray, values: np.ndarray, what: str) -> None:
    if not inside.all():
        at = int(inside.argmin())
        raise InputError(f"{what}. Variable {at} cannot be {values[at]:.16g}.")


def _unit_points(points: ArrayLike) -> jax.Array:
    """As floats: in the type of whole corners such as [0, 1], the bounds would be cut to whole numbers too."""
    array = device_numbers(points)
    return array.astype(jnp.result_type(array, jnp.float32))


def _uniform(key: jax.Array, count: int, variables: int, dtype: Any) -> jax.Array:
    if not isinstance(key, jax.Array | np.ndarray):
        raise InputError(f"sample needs a key of JAX, such as jax.random.key(0), not {reprlib.repr(key)}.")
    if not hasattr(count, "__index__") or operator.index(count) < 0:
        raise InputError(f"sample needs a count that is a whole number of at least 0, not {reprlib.repr(count)}.")
    return jax.random.uniform(key, (count, variables), dtype)
