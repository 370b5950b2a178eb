"""What a network works under besides its pipes: demands, source heads, statuses and settings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import RowSums, take
from gpuhydro.model.network import Network

Rows = np.ndarray | jax.Array
"""(rows, scenarios) values. NumPy's are worked on while tracing and compiled in, and JAX's are inputs."""


class Conditions(NamedTuple):
    """A column for each scenario, or one for all.

    The candidates of a solve are one run for each scenario: a few loads with many designs each, or a scenario for
    every candidate.
    """

    demand: Rows
    """By node, in m3/s as EPANET counts them: see `Network.flow_bias`."""
    source_head: Rows
    """By node, in m. It counts only at sources."""
    closed: Rows
    speed: Rows
    """By link, relative to a pump's full speed. Never zero, since such a pump is closed."""
    minor_loss: Rows
    """By link. A throttle valve's is its setting."""
    setting: Rows
    """By link: a pump's speed, a valve's setting, or NaN for none. `NodalSolver` reads it, and not the last two."""

    @classmethod
    def of(cls, loads: Sequence[Network]) -> "Conditions":
        """One scenario for each of these states of a network."""

        def columns(values: list[np.ndarray]) -> np.ndarray:
            return np.stack(values, axis=1)

        return cls(
            demand=columns([load.nodes.demand * load.flow_bias for load in loads]),
            source_head=columns([np.nan_to_num(load.nodes.head) for load in loads]),
            closed=columns([load.links.closed | load.links.starts_closed for load in loads]),
            speed=columns([load.links.speed for load in loads]),
            minor_loss=columns([load.links.minor_loss for load in loads]),
            setting=columns([load.links.speed_or_setting for load in loads]),
        )

    def split(self) -> tuple["Conditions", "Conditions"]:
        """The fields that are compiled in, and those that are traced, each with None for the others."""
        known: list[Any] = [field if isinstance(field, np.ndarray) else None for field in self]
        traced: list[Any] = [None if isinstance(field, np.ndarray) else field for field in self]
        return Conditions(*known), Conditions(*traced)

    def join(self, other: "Conditions") -> "Conditions":
        """The inverse of `split`."""
        return Conditions._make(theirs if ours is None else ours for ours, theirs in zip(self, other, strict=True))


def by_candidate(values: Rows, like: jax.Array) -> Rows:
    """Values by scenario, in the precision of the (rows, candidates) array `like`, and ready to broadcast to it."""
    if jnp.issubdtype(values.dtype, jnp.floating):
        with np.errstate(over="ignore"):
            values = values.astype(like.dtype)
    if isinstance(values, np.ndarray) and (values == values[:, :1]).all():
        return values[:, :1]
    scenarios = values.shape[1]
    if scenarios in (1, like.shape[1]):
        return values
    return jnp.repeat(values, like.shape[1] // scenarios, axis=1)


def rows_of(values: Rows, rows: np.ndarray) -> Rows:
    return values[rows] if isinstance(values, np.ndarray) else take(values, rows)


def multiplied(matrix: RowSums, values: Rows) -> Rows:
    if not isinstance(values, np.ndarray):
        return matrix(values)
    total = np.zeros((matrix.size, values.shape[1]))
    np.add.at(total, matrix.target, values[matrix.source] * matrix.weight[:, None])
    return total


def where(condition: Rows, first: Rows | float, second: Rows | float) -> Rows:
    """`where` of NumPy if nothing is traced, and otherwise of JAX."""
    traced = any(isinstance(part, jax.Array) for part in (condition, first, second))
    return jnp.where(condition, first, second) if traced else np.where(condition, first, second)
