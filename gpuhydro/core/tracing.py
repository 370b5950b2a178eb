"""Trace a user's function, and explain the errors that JAX raises for it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from gpuhydro.errors import InputError

_TRACED = object()


def with_own_constants(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` under tracing, with copies of the NumPy arrays that it closes over.

    JAX 0.10 remembers the precision in which it first met an array, for as long as a program holds that array. A
    search in float32 would then break the check in float64. So no program that is kept may hold the user's own.
    """
    returned: list[Any] = []
    structures = []

    def traced_leaves() -> list[jax.Array]:
        leaves, structure = jax.tree.flatten(function(*arguments))
        returned.extend(_TRACED if isinstance(leaf, jax.core.Tracer) else leaf for leaf in leaves)
        structures.append(structure)
        return [leaf for leaf in leaves if isinstance(leaf, jax.core.Tracer)]

    program = jax.make_jaxpr(traced_leaves)()
    constants = [np.array(constant) if _is_on_host(constant) else constant for constant in program.consts]
    values = iter(jaxpr_as_fun(ClosedJaxpr(program.jaxpr, constants))())
    return jax.tree.unflatten(structures[0], [next(values) if leaf is _TRACED else leaf for leaf in returned])


def _is_on_host(constant: Any) -> bool:
    return not isinstance(constant, jax.Array) and hasattr(constant, "__array__")


@contextmanager
def explained(function: str, traced: str) -> Iterator[None]:
    """Name the cause where `function` treats what is `traced` as plain numbers. Its other errors are its own."""
    try:
        yield
    except (TypeError, IndexError) as error:
        # A traced shape or slice is a plain TypeError or IndexError, which only its text tells from any other.
        of_jax = isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError)
        if not of_jax and "Tracer" not in str(error):
            raise
        raise InputError(
            f"{function} cannot be compiled. It needs the value of {traced}, which JAX only traces. Use jax.numpy for "
            f"NumPy and math, jnp.where for `if`, and whole-number constants for shapes. JAX says: "
            f"{str(error).splitlines()[0]}"
        ) from error
