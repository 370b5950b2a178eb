"""The one way in which designs are scored."""

from dataclasses import replace
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.scores import Scores
from gpuhydro.errors import InputError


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
