"""What a problem says about candidates, and how candidates rank."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

SLACK = 1e-9
"""How far, in SI units, a reported design may exceed a limit."""


class Status(IntEnum):
    """Why a candidate has no finite violation."""

    SOLVED = 0
    CUT_OFF = 1
    NOT_CONVERGED = 2
    INVALID = 3


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Scores:
    """Arrays with one value for each candidate."""

    cost: jax.Array
    violation: jax.Array
    """The sum of every excess over a limit: 0 if feasible, and infinite if the candidate cannot be solved."""
    status: jax.Array | None = None
    """`Status` codes."""
    clear: jax.Array | None = None
    """Whether the candidate is inside every limit by more than rounding error."""
    constraints: jax.Array | None = None
    """(..., limits) each above zero where its limit is broken, and scaled so that 1 is a large excess."""
    derivative: jax.Array | None = None
    """The answer to a `Request`, with a row for each candidate that it chose."""


def without_nans(scores: Scores) -> Scores:
    """The same scores, with any candidate whose cost or violation is not a number ranked last."""
    broken = ~jnp.isfinite(scores.cost) | jnp.isnan(scores.violation)
    cost, violation = (jnp.where(broken, jnp.inf, part) for part in (scores.cost, scores.violation))
    return replace(
        scores, cost=cost, violation=violation, clear=None if scores.clear is None else scores.clear & ~broken
    )


def beats(first: Scores, second: Scores) -> jax.Array:
    """Where `first` ranks strictly ahead: by violation, and then by cost."""
    tied = first.violation == second.violation
    return (first.violation < second.violation) | (tied & (first.cost < second.cost))


def best_index(scores: Scores) -> jax.Array:
    """The position of the candidate that ranks first in a population."""
    return jnp.argmin(jnp.where(scores.violation == scores.violation.min(), scores.cost, jnp.inf))


def either(condition: jax.Array, first: Any, second: Any) -> Any:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(partial(jnp.where, condition), first, second)


def keep_best(designs: jax.Array, scores: Scores, kept: jax.Array, kept_scores: Scores) -> tuple[jax.Array, Scores]:
    """The population's first design and its scores if it beats the one kept so far, and otherwise that one."""
    at = best_index(scores)
    leader = Scores(scores.cost[at], scores.violation[at])
    return either(beats(leader, kept_scores), (designs[at], leader), (kept, kept_scores))


def ranking(scores: Scores) -> jax.Array:
    """The positions of a population's candidates, from first to last."""
    return jnp.lexsort((scores.cost, scores.violation))
