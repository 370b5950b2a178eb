"""What a problem says about candidates, and how candidates rank."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from typing import Any, Generic, TypeAlias, cast

import jax
import jax.numpy as jnp
from typing_extensions import TypeVar

from gpuhydro.core.tiles import on_cpu

SLACK = 1e-9
"""How far, in SI units, a reported design may exceed a limit."""
_MAX_POSITION_BITS = 13  # which leaves a rough ranking three digits

Constraints = TypeVar("Constraints", bound=jax.Array | None, default=jax.Array | None, covariant=True)
Derivative = TypeVar("Derivative", bound=jax.Array | None, default=jax.Array | None, covariant=True)
Tree = TypeVar("Tree")
_ABSENT: Any = None


class Status(IntEnum):
    """Whether a design or a simulation was solved, and why not. Any but `SOLVED` makes a violation infinite.

    Example:
        unsolved = problem.evaluate(designs).status != gpuhydro.Status.SOLVED
    """

    SOLVED = 0
    """The results are sound. They may still break a limit."""
    CUT_OFF = 1
    """No source reaches some demand."""
    NOT_CONVERGED = 2
    """The flows, or the statuses of links, did not settle."""
    INVALID = 3
    """An input cannot be used, such as a design that lies outside the space."""
    CHATTERING = 4
    """In a run through time, a pump, valve or tank switches every few seconds."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Scores(Generic[Constraints, Derivative]):
    """What `Problem.evaluate` returns: a pytree of arrays, whose leading axes are those of the designs.

    Only `cost` and `violation` are required. The type's parameters tell a type checker what else is there. They play no
    part when the program runs, so any two with the same fields are the same pytree.

    Example:
        Scores(cost=designs.sum(-1), violation=jnp.maximum(1 - designs[..., 0], 0))
    """

    cost: jax.Array
    """(...) what is minimised, in the problem's `cost_unit`."""
    violation: jax.Array
    """(...) the sum of every excess over a limit: 0 if feasible, and infinite if the candidate cannot be solved."""
    status: jax.Array | None = None
    """(...) `Status` codes."""
    clear: jax.Array | None = None
    """(...) whether the candidate is inside every limit by more than rounding error."""
    constraints: Constraints = _ABSENT
    """(..., limits) each above zero where its limit is broken, and scaled so that 1 is a large excess."""
    derivative: Derivative = _ABSENT
    """The answer to a `Request`, with a row for each candidate that it chose. `Algorithm.wants` sets its shape.

    "gradient" gives (rows, variables), "jacobian" (rows, 1 + limits, variables), and "prices"
    (rows, 2, variables, choices).
    """
    objectives: jax.Array | None = None
    """(..., objectives) what else is to be minimised. The first is traded against cost, if the problem names it."""
    solution: Any = None
    """A pytree of (..., n) arrays, such as flows, that the problem wants back in its `choice_sensitivities`."""


ConstrainedScores: TypeAlias = Scores[jax.Array, jax.Array | None]
"""Scores that have `constraints`."""
GradientScores: TypeAlias = Scores[jax.Array, jax.Array]
"""Constrained scores whose `derivative` is (rows, variables): the gradient of cost + multipliers . constraints."""
JacobianScores: TypeAlias = Scores[jax.Array, jax.Array]
"""Constrained scores whose `derivative` is (rows, 1 + limits, variables): of the cost, then of each constraint."""
SensitivityScores: TypeAlias = Scores[jax.Array, jax.Array]
"""Constrained scores whose `derivative` is (rows, 2, variables, choices): the change in cost, and then in
multipliers . constraints, if one variable alone took that choice."""


def without_nans(scores: Scores[Constraints, Derivative]) -> Scores[Constraints, Derivative]:
    """The same scores, with any candidate whose cost or violation is not a number ranked last."""
    broken = ~jnp.isfinite(scores.cost) | jnp.isnan(scores.violation)
    return replace(
        scores,
        cost=jnp.where(broken, jnp.inf, scores.cost),
        violation=jnp.where(broken, jnp.inf, scores.violation),
        clear=None if scores.clear is None else scores.clear & ~broken,
    )


def feasible_cost(scores: Scores) -> jax.Array:
    """The cost, or infinity where the candidate is infeasible."""
    return jnp.where(scores.violation == 0, scores.cost, jnp.inf)


def outranks(first: Scores, second: Scores) -> jax.Array:
    """Where `first` is strictly better by Deb's feasibility rules: the lesser violation, and then the lesser cost."""
    tied = first.violation == second.violation
    return (first.violation < second.violation) | (tied & (first.cost < second.cost))


def best_index(scores: Scores) -> jax.Array:
    """The position of the candidate that ranks first in a population."""
    least_violating = scores.violation == scores.violation.min()
    return jnp.argmin(jnp.where(least_violating, scores.cost, jnp.inf))


def either(condition: jax.Array, first: Any, second: Any) -> Any:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(partial(jnp.where, condition), first, second)


def when(condition: jax.Array, make: Callable[[], Tree], otherwise: Tree) -> Tree:
    """As `either`, for one condition. A CPU then skips `make`, and does not repeat the condition for each leaf.

    A GPU would have to wait for the host to branch.
    """
    if on_cpu():
        return cast(Tree, jax.lax.cond(condition, make, lambda: otherwise))
    return cast(Tree, either(condition, make(), otherwise))


def keep_best(designs: jax.Array, scores: Scores, kept: jax.Array, kept_scores: Scores) -> tuple[jax.Array, Scores]:
    """The population's best design and its scores if it outranks the one kept so far, and otherwise that one."""
    at = best_index(scores)
    leader = Scores(scores.cost[at], scores.violation[at])
    return either(outranks(leader, kept_scores), (designs[at], leader), (kept, kept_scores))


def ranking(scores: Scores) -> jax.Array:
    """The positions of a population's candidates, from first to last."""
    return jnp.lexsort((scores.cost, scores.violation))


def rough_ranking(scores: Scores) -> jax.Array:
    """As `ranking`, but near ties and equal violations go by position. On a CPU it is ten times as fast.

    Each candidate is sorted as one word: whether it is infeasible, the leading bits of its violation or else of its
    cost above the least, and its position. Floats that are not negative sort as their bits do.
    """
    size = len(scores.cost)
    position_bits = (size - 1).bit_length()
    if position_bits > _MAX_POSITION_BITS:
        return ranking(scores)
    feasible = scores.violation == 0
    least_cost = jnp.where(feasible, scores.cost, jnp.inf).min()
    excess = jnp.where(feasible, scores.cost - least_cost, scores.violation)
    magnitude = jax.lax.bitcast_convert_type(jnp.abs(excess).astype(jnp.float32), jnp.uint32)
    infeasible_bit = (~feasible).astype(jnp.uint32) << 31
    leading = (magnitude | infeasible_bit) >> position_bits << position_bits
    words = jax.lax.sort(leading | jnp.arange(size, dtype=jnp.uint32), is_stable=False)
    position_mask = (1 << position_bits) - 1
    return (words & position_mask).astype(jnp.int32)
