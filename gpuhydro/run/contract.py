"""What the loop requires of the values that an algorithm returns. All of it is checked while the loop is traced."""

import reprlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.arrays import device_numbers
from gpuhydro.core.scores import Scores
from gpuhydro.core.tracing import explained
from gpuhydro.errors import InputError
from gpuhydro.search.algorithm import Request, Wants


def unpack_asked(returned: Any, wants: Wants | None) -> tuple[Any, Request | None, Any]:
    """The candidates, the request if there is one, and the state, from what `ask` returned."""
    if isinstance(returned, Request) or not isinstance(returned, tuple | list) or len(returned) != 2:
        first = "a Request" if wants else "the candidates"
        raise InputError(f"ask must return a pair, {first} and the state, not {_kind(returned)}.")
    asked, state = returned
    if isinstance(asked, Request) != bool(wants):
        raise InputError("ask must return a Request if the algorithm `wants` a derivative, and only then.")
    return (asked.candidates, asked, state) if isinstance(asked, Request) else (asked, None, state)


def candidate_array(candidates: Any, variables: int) -> jax.Array:
    wanted = f"ask must return (population, {variables}) candidates"
    try:
        array = device_numbers(candidates)
    except InputError:
        raise InputError(f"{wanted} as an array of reals, and then the state, not {_kind(candidates)}.") from None
    if array.ndim != 2 or array.shape[1] != variables or not array.size:
        raise InputError(f"{wanted}, not {array.shape}.")
    return array


def chosen_rows(request: Request, scores: Scores, wants: Wants | None) -> tuple[jax.Array, Any]:
    """The positions and the multipliers that a request chooses."""
    if not callable(request.choose):
        raise InputError(f"A Request's choose must be a function of the scores, not {_kind(request.choose)}.")
    with explained("A Request's choose", "the scores"):
        chosen = request.choose(scores)
    if not isinstance(chosen, tuple | list) or len(chosen) != 2:
        raise InputError(f"choose must return a pair, the positions and their multipliers, not {_kind(chosen)}.")
    rows, multipliers = (None if part is None else jnp.asarray(part) for part in chosen)
    if rows is None or rows.ndim != 1 or not jnp.issubdtype(rows.dtype, jnp.integer):
        raise InputError(f"choose must return the positions as (rows,) integers, not {_kind(rows)}.")
    if wants == "jacobian":
        return rows, None
    assert scores.constraints is not None
    shape = (len(rows), scores.constraints.shape[1])
    if multipliers is None or multipliers.shape != shape:
        raise InputError(f"choose must return multipliers of shape (rows, limits) = {shape}, not {_kind(multipliers)}.")
    return rows, multipliers.astype(jnp.float32)


def state_types(state: Any, function: str) -> dict[str, str]:
    """The type and shape of each array in the state that `function` returned, by its place there."""
    types = {}
    for path, leaf in jax.tree.leaves_with_path(state):
        place = f"state{jax.tree_util.keystr(path)}"
        try:
            typed = jax.typeof(leaf)
        except (TypeError, OverflowError):
            raise InputError(
                f"{function} returned {_kind(leaf)} as {place}, which JAX cannot carry. A state holds arrays, 32-bit "
                "numbers and the space, in tuples, lists, dicts and other pytrees. Make anything else a setting."
            ) from None
        types[place] = f"{typed.dtype} of shape {typed.shape}"
    return types


def require_same_state(before: Any, after: Any) -> None:
    """A compiled loop carries one kind of state from each generation to the next."""
    fix = "A state keeps its structure, shapes and dtypes, so have init make it as tell will return it."
    if after is None and before is not None:
        raise InputError("tell must return the state, and it returned None.")
    was, now = state_types(before, "init"), state_types(after, "tell")
    structures: tuple[Any, Any] = jax.tree.structure(before), jax.tree.structure(after)
    if structures[0] != structures[1]:
        raise InputError(f"The state is {structures[0]} from init, but {structures[1]} after ask and tell. {fix}")
    for place in was:
        if was[place] != now[place]:
            raise InputError(f"{place} is {was[place]} from init, but {now[place]} after ask and tell. {fix}")


def _kind(value: Any) -> str:
    if isinstance(value, np.ndarray | jax.Array):
        return f"an array of {value.dtype} of shape {value.shape}"
    if isinstance(value, tuple | list | dict):
        return f"a {type(value).__name__} of length {len(value)}"
    return reprlib.repr(value)
