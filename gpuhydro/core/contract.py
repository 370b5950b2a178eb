"""What scoring requires of the values that a problem returns."""

from dataclasses import replace
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.objectives import second_of
from gpuhydro.core.scores import Scores
from gpuhydro.core.spaces import Choices
from gpuhydro.errors import InputError


def with_second(problem: object, scores: Scores, method: str) -> Scores:
    """The scores that `method` returned, which must have any second objective that the problem names."""
    if (second := second_of(problem)) and scores.objectives is None:
        raise InputError(f"The problem names the objective '{second.name}', so {method} must give Scores.objectives.")
    return scores


def constraints_of(scores: Scores) -> jax.Array:
    """(count, limits). Where a problem gives none, its violation is the only one."""
    if scores.constraints is None:
        return scores.violation[:, None]
    return _table("constraints", "limits", scores.constraints, len(scores.cost))


def checked_scores(scores: Any, count: int) -> Scores:
    """What a problem returned for `count` designs, as arrays. A violation below zero is none."""
    if not isinstance(scores, Scores):
        raise InputError(f"evaluate must return gpuhydro.Scores(cost, violation), not a {type(scores).__name__}.")
    cost = _for_each_design("cost", scores.cost, count)
    violation = _for_each_design("violation", scores.violation, count)
    clear = None if scores.clear is None else _for_each_design("clear", scores.clear, count).astype(bool)
    objectives = None if scores.objectives is None else _table("objectives", "objectives", scores.objectives, count)
    for part in jax.tree.leaves(scores.solution):
        if getattr(part, "shape", ())[:1] != (count,):
            raise InputError(f"Each part of the solution of {count} designs needs {count} rows, not {_kind(part)}.")
    violation = jnp.where(violation < 0, 0, violation)
    return replace(scores, cost=cost, violation=violation, clear=clear, objectives=objectives)


def checked_sensitivities(table: Any, count: int, space: Choices) -> jax.Array:
    """What `choice_sensitivities` returned for `count` designs."""
    wanted = (count, 2, space.variables, max(space.counts))
    if getattr(table, "shape", None) != wanted:
        raise InputError(
            f"choice_sensitivities must return shape (count, 2, variables, choices) = {wanted}, not {_kind(table)}."
        )
    return jnp.asarray(table)


def checked_violation(found: Any) -> float:
    """What `check_independently` returned. NaN counts as infinite, and a value below zero as none."""
    values = np.asarray(found)
    if values.shape or values.dtype.kind not in "iuf":
        raise InputError(f"check_independently must return the violation, 0 if the design holds, not {found!r}.")
    return np.inf if np.isnan(values) else max(float(values), 0.0)


def _for_each_design(name: str, values: Any, count: int) -> jax.Array:
    if isinstance(values, Real):  # a constant, unlike a lone array, cannot be a sum over the wrong axis
        return jnp.full(count, float(values))
    is_array = isinstance(values, np.ndarray | jax.Array)
    if is_array and values.shape == (count,) and values.dtype.kind not in "cOSU":
        return jnp.asarray(values)
    raise InputError(
        f"The {name} from evaluate must be a real number for each design: shape ({count},) for {count} designs, not "
        f"{_kind(values)}. Variable i is designs[..., i], and a sum over the variables has axis=-1."
    )


def _table(name: str, columns: str, values: Any, count: int) -> jax.Array:
    """`values`, which must have a row for each design and at least one column."""
    shape: tuple[int, ...] = getattr(values, "shape", ())
    if len(shape) != 2 or shape[0] != count or not shape[1]:
        found = shape or f"a {type(values).__name__}"
        raise InputError(f"The {name} of {count} designs must have shape ({count}, {columns}), not {found}.")
    return jnp.asarray(values)


def _kind(values: Any) -> str:
    if isinstance(values, np.ndarray | jax.Array):
        return f"{values.dtype} of shape {values.shape}"
    return f"a {type(values).__name__}"
