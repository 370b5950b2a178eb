"""An algorithm's settings: their ranges, the values that a run adds, and their form in JSON."""

import math
import re
import reprlib
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.errors import InputError

Settings = Mapping[str, Any]

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class Setting(NamedTuple):
    """A setting's default and range."""

    default: Any
    least: float = -math.inf
    most: float = math.inf
    help: str = ""
    is_penalty: bool = False
    """Whether the problem's own `penalty` stands in for the default."""


PENALTY = Setting(None, 0, help="Weight of violation in cost x (1 + penalty x violation)", is_penalty=True)


@jax.tree_util.register_pytree_node_class
class _WithElapsed(dict[str, Any]):
    """Settings that answer to `["elapsed"]` without listing it, so that `f(**settings)` gets only those declared."""

    def __init__(self, declared: Settings, elapsed: Any) -> None:
        super().__init__(declared)
        self._elapsed = elapsed

    def __missing__(self, name: str) -> Any:
        if name == "elapsed":
            return self._elapsed
        raise KeyError(name)

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (dict(self), self._elapsed), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[Any, ...]) -> "_WithElapsed":
        return cls(*children)


def with_run_values(declared: Settings, elapsed: Any, limits: int | None) -> Settings:
    """What init, ask and tell get. `limits` is None unless the scores have constraints. A declared name always wins."""
    if limits is None:
        return _WithElapsed(declared, elapsed)
    settings = dict(declared)
    settings.setdefault("constraints", limits)
    settings.setdefault("elapsed", elapsed)
    return settings


def checked(key: str, value: Any, default: Any, spec: Setting | None) -> Any:
    """A value in place of the default, which it must match if that is a number. A user's setting has no `spec`."""
    if isinstance(default, bool) or not isinstance(default, Real):
        return value
    whole = isinstance(default, Integral)
    number = math.nan if isinstance(value, bool) and not whole else _number(value)
    if math.isnan(number) and isinstance(value, float) and math.isnan(default):
        return value
    if not _in_range(number, spec) or (whole and not number.is_integer()):
        raise InputError(f"The setting '{key}' cannot be {reprlib.repr(value)}. Give {_wanted(whole, spec)}.")
    if not whole:
        return number
    if spec and abs(number) >= 2**31:
        raise InputError(f"The setting '{key}' cannot be {value!r}: no run of that size fits in memory.")
    return int(value if isinstance(value, Integral) else number)


def _in_range(number: float, spec: Setting | None) -> bool:
    if spec is None:
        return not math.isnan(number)
    return math.isfinite(number) and spec.least <= number <= spec.most


def _wanted(whole: bool, spec: Setting | None) -> str:
    kind = "a whole number" if whole else "a number"
    ends = (("at least", spec.least), ("at most", spec.most)) if spec else ()
    span = " and ".join(f"{words} {end:g}" for words, end in ends if math.isfinite(end))
    return f"{kind}, {span}" if span else kind


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def described(value: Any) -> Any:
    """A setting as JSON, the same in every process. A number that JSON cannot hold is null."""
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if hasattr(value, "tolist") and not isinstance(value, type):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): described(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [described(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(described, value), key=repr)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    leaves = jax.tree.leaves_with_path(value)
    if any(path and isinstance(leaf, np.ndarray | jax.Array) for path, leaf in leaves):  # `repr` would shorten those
        return {jax.tree_util.keystr(path, simple=True, separator="."): described(leaf) for path, leaf in leaves}
    return without_addresses(repr(value))


def without_addresses(text: str) -> str:
    """A function's `repr` holds its place in memory, which differs in the next process."""
    return _ADDRESS.sub("", text)
