"""What a problem says about candidates, and how candidates rank."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.errors import InputError

SLACK = 1e-9
"""How far, in SI units, a reported design may exceed a limit."""
_MAX_POSITION_BITS = 13  # which leaves a rough ranking three digits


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


def checked_scores(scores: Any, count: int) -> Scores:
    """What a problem's `evaluate` returned for `count` designs, as arrays. A violation below zero is none."""
    if not isinstance(scores, Scores):
        raise InputError(f"evaluate must return gpuhydro.Scores(cost, violation), not a {type(scores).__name__}.")
    cost, violation = (_for_each_design(name, getattr(scores, name), count) for name in ("cost", "violation"))
    clear = None if scores.clear is None else _for_each_design("clear", scores.clear, count).astype(bool)
    return replace(scores, cost=cost, violation=jnp.where(violation < 0, 0, violation), clear=clear)


def _for_each_design(name: str, values: Any, count: int) -> jax.Array:
    if isinstance(values, Real):  # a constant, unlike a lone array, cannot be a sum over the wrong axis
        return jnp.full(count, float(values))
    is_array = isinstance(values, np.ndarray | jax.Array)
    if is_array and values.shape == (count,) and values.dtype.kind not in "cOSU":
        return jnp.asarray(values)
    found = f"{values.dtype} of shape {values.shape}" if is_array else f"a {type(values).__name__}"
    raise InputError(
        f"The {name} from evaluate must be a real number for each design: shape ({count},) for {count} designs, not "
        f"{found}. Variable i is designs[..., i], and a sum over the variables has axis=-1."
    )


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


def rough_ranking(scores: Scores) -> jax.Array:
    """As `ranking`, but near ties and equal violations go by position. On a CPU it is ten times as fast.

    Each candidate is sorted as one word: whether it is infeasible, the leading bits of its violation or else of its
    cost above the least, and its position. Floats that are not negative sort as their bits do.
    """
    size = len(scores.cost)
    spare = (size - 1).bit_length()
    if spare > _MAX_POSITION_BITS:
        return ranking(scores)
    feasible = scores.violation == 0
    excess = jnp.where(feasible, scores.cost - jnp.where(feasible, scores.cost, jnp.inf).min(), scores.violation)
    bits = jax.lax.bitcast_convert_type(jnp.abs(excess).astype(jnp.float32), jnp.uint32)
    words = (bits | (~feasible).astype(jnp.uint32) << 31) >> spare << spare | jnp.arange(size, dtype=jnp.uint32)
    return (jax.lax.sort(words, is_stable=False) & (1 << spare) - 1).astype(jnp.int32)
