"""Split an algorithm's settings into the part that is compiled in and the part that JAX traces."""

import inspect
from collections.abc import Hashable
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.errors import InputError


@dataclass(frozen=True)
class Static:
    """What is compiled in, of one setting. Equal ones share their compiled code."""

    name: str
    structure: Any
    identity: tuple[Hashable, ...]
    leaves: tuple[Any, ...] = field(compare=False)
    """With None in the place of each that is traced."""

    def join(self, traced: list[Any]) -> Any:
        """The setting's value, from the traced leaves that `split` gave."""
        remaining = iter(traced)
        return self.structure.unflatten(next(remaining) if leaf is None else leaf for leaf in self.leaves)


def split(name: str, value: Any) -> tuple[Static, list[Any]]:
    """A setting's static part, and the leaves to trace: its floats and arrays, unless it is a constant like (1, .5)."""
    try:
        leaves, structure = jax.tree.flatten(value)
        hash(structure)
    except (TypeError, ValueError) as error:
        raise InputError(f"The setting '{name}' is a container that JAX cannot take apart: {error}") from error
    constant = not isinstance(value, float | np.floating) and _hashable(value)
    static: list[Any] = []
    traced: list[Any] = []
    for leaf in leaves:
        if isinstance(leaf, float | np.floating) and not constant:
            with np.errstate(over="ignore"):
                traced.append(np.asarray(leaf, np.float32))
            static.append(None)
        elif isinstance(leaf, jax.Array) or (isinstance(leaf, np.ndarray) and _is_numeric(leaf)):
            traced.append(leaf)
            static.append(None)
        else:
            static.append(leaf)
    return Static(name, structure, tuple(map(_identity, static)), tuple(static)), traced


def _is_numeric(array: np.ndarray) -> bool:
    return array.dtype == bool or jnp.issubdtype(array.dtype, jnp.number)


def _hashable(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


def _identity(leaf: Any) -> Hashable:
    """An object that may have changed since its last use equals nothing, so it compiles anew."""
    by_value = type(leaf).__eq__ is not object.__eq__ and _hashable(leaf)
    fixed = leaf is None or inspect.isroutine(leaf) or isinstance(leaf, type | Enum)
    return (type(leaf), leaf) if by_value or fixed else object()
