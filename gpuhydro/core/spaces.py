"""Search spaces. They hold no arrays that JAX traces, so an algorithm can keep one in its state."""

from collections.abc import Iterable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.errors import InputError


@jax.tree_util.register_static
@dataclass(frozen=True, init=False)
class Choices:
    """Variable i is a whole number from 0 to `counts[i] - 1`."""

    counts: tuple[int, ...]

    def __init__(self, counts: Iterable[int]) -> None:
        object.__setattr__(self, "counts", tuple(int(count) for count in counts))
        if min(self.counts, default=0) < 1:
            raise InputError("Choices needs at least one variable, and at least one choice for each.")

    @property
    def variables(self) -> int:
        return len(self.counts)

    def nearest(self, candidates: jax.Array) -> jax.Array:
        """The closest designs in the space."""
        whole = jnp.rint(candidates) if jnp.issubdtype(candidates.dtype, jnp.floating) else candidates
        return jnp.clip(whole.astype(jnp.int32), 0, np.array(self.counts, np.int32) - 1)

    def admit(self, tile: jax.Array) -> tuple[jax.Array, jax.Array]:
        """For an evaluator: a (variables, candidates) tile as whole numbers, and which candidates are in the space."""
        whole = jnp.rint(tile) if jnp.issubdtype(tile.dtype, jnp.floating) else tile
        return whole.astype(jnp.int32), ((whole >= 0) & (whole < np.array(self.counts, np.int32)[:, None])).all(0)

    def from_unit(self, points: jax.Array) -> jax.Array:
        """Designs for (..., variables) points of the unit cube. Each choice has an equal share of it."""
        return self.nearest((points * np.array(self.counts, points.dtype)).astype(jnp.int32))

    def sample(self, key: jax.Array, count: int) -> jax.Array:
        """(count, variables) designs, uniform over the space."""
        return self.from_unit(jax.random.uniform(key, (count, self.variables), jnp.float32))


@jax.tree_util.register_static
@dataclass(frozen=True, init=False)
class Box:
    """Variable i is a real number from `lower[i]` to `upper[i]`."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]

    def __init__(self, lower: Iterable[float], upper: Iterable[float]) -> None:
        object.__setattr__(self, "lower", tuple(float(bound) for bound in lower))
        object.__setattr__(self, "upper", tuple(float(bound) for bound in upper))
        if not self.lower or len(self.lower) != len(self.upper):
            raise InputError("Box needs at least one variable, and a lower and an upper bound for each.")
        if not all(-np.inf < low <= high < np.inf for low, high in zip(self.lower, self.upper, strict=True)):
            raise InputError("Box needs finite bounds, with no lower bound above its upper one.")

    @property
    def variables(self) -> int:
        return len(self.lower)

    @property
    def _widths(self) -> np.ndarray:
        return np.subtract(self.upper, self.lower).astype(np.float32)

    def nearest(self, candidates: jax.Array) -> jax.Array:
        """The closest designs in the space."""
        reals = candidates.astype(jnp.result_type(candidates, jnp.float32))
        return jnp.clip(reals, np.array(self.lower, reals.dtype), np.array(self.upper, reals.dtype))

    def admit(self, tile: jax.Array) -> tuple[jax.Array, jax.Array]:
        """For an evaluator: a (variables, candidates) tile clipped to the box, and which candidates have no NaN."""
        reals = tile.astype(jnp.result_type(float))
        lower, upper = np.array([self.lower, self.upper], reals.dtype)[..., None]
        # `clip` would halve the gradient of a design that is on a bound.
        return jnp.where(reals < lower, lower, jnp.where(reals > upper, upper, reals)), ~jnp.isnan(reals).any(0)

    def from_unit(self, points: jax.Array) -> jax.Array:
        """Designs for (..., variables) points of the unit cube."""
        lower, upper = np.array([self.lower, self.upper], points.dtype)
        return self.nearest(lower + points * (upper - lower))

    def sample(self, key: jax.Array, count: int) -> jax.Array:
        """(count, variables) designs, uniform over the space."""
        return self.from_unit(jax.random.uniform(key, (count, self.variables)))


Space = Choices | Box
