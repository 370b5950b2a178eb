"""What the loop requires of the values that an algorithm returns."""

import reprlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.arrays import device_numbers
from gpuhydro.core.scores import ConstrainedScores
from gpuhydro.core.tracing import explained
from gpuhydro.errors import InputError
from gpuhydro.search.algorithm import DERIVATIVES, Request, Wants


def unpack_asked(returned: Any, wants: Wants | None) -> tuple[Any, Request | None, Any]:
    """The candidates, the request if there is one, and the state, from what `ask` returned."""
    if isinstance(returned, Request) or not isinstance(returned, tuple | list) or len(returned) != 2:
        first = "a Request" if wants in DERIVATIVES else "the candidates"
        raise InputError(f"ask must return a pair, {first} and the state, not {_kind(returned)}.")
    asked, state = returned
    if isinstance(asked, Request) != (wants in DERIVATIVES):
        raise InputError("ask must return a Request if the algorithm `wants` a derivative, and only then.")
    if isinstance(asked, Request):
        return asked.candidates, asked, state
    return asked, None, state


def candidate_array(candidates: Any, variables: int, convert: Callable[[Any], Any] = device_numbers) -> Any:
    """What `ask` gave, as the (population, variables) array that `convert` makes of it."""
    wanted = f"ask must return (population, {variables}) candidates"
    try:
        array = convert(candidates)
    except InputError:
        raise InputError(f"{wanted} as an array of reals, and then the state, not {_kind(candidates)}.") from None
    if array.ndim != 2 or array.shape[1] != variables or not array.size:
        raise InputError(f"{wanted}, not {array.shape}.")
    return array


def chosen_rows(
    request: Request, scores: ConstrainedScores, wants: Wants | None, for_front: bool
) -> tuple[jax.Array, Any]:
    """The positions and the multipliers that a request chooses. A front's second objective has one too."""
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
    shape = (len(rows), scores.constraints.shape[1] + for_front)
    if multipliers is None or multipliers.shape != shape:
        wanted = f"(rows, limits{' + 1' * for_front}) = {shape}"
        raise InputError(f"choose must return multipliers of shape {wanted}, not {_kind(multipliers)}.")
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
                "numbers and the space, in tuples, lists, dicts and other pytrees. Make anything else a setting, "
                "or give the algorithm on_host=True."
            ) from None
        types[place] = f"{typed.dtype} of shape {typed.shape}"
    return types


def require_state(before: Any, after: Any) -> None:
    if after is None and before is not None:
        raise InputError("tell must return the state, and it returned None.")


def require_same_state(before: Any, after: Any) -> None:
    """A compiled loop carries one kind of state from each generation to the next."""
    require_state(before, after)
    fix = "A state keeps its structure, shapes and dtypes, so have init make it as tell will return it."
    old_types = state_types(before, "init")
    new_types = state_types(after, "tell")
    old_structure: Any = jax.tree.structure(before)
    new_structure: Any = jax.tree.structure(after)
    if old_structure != new_structure:
        raise InputError(f"The state is {old_structure} from init, but {new_structure} after ask and tell. {fix}")
    for place, old_type in old_types.items():
        if new_types[place] != old_type:
            raise InputError(f"{place} is {old_type} from init, but {new_types[place]} after ask and tell. {fix}")


def _kind(value: Any) -> str:
    if isinstance(value, np.ndarray | jax.Array):
        return f"an array of {value.dtype} of shape {value.shape}"
    if isinstance(value, tuple | list | dict):
        return f"a {type(value).__name__} of length {len(value)}"
    return reprlib.repr(value)
