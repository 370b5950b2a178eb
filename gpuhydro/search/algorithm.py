"""The form of an algorithm, and of its settings."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import jax

from gpuhydro.core.scores import Scores
from gpuhydro.core.spaces import Space
from gpuhydro.errors import InputError, suggest

Settings = Mapping[str, Any]
Wants = Literal["gradient", "jacobian", "prices"]


class Request(NamedTuple):
    """What the `ask` of an algorithm that `wants` derivatives returns in place of its candidates."""

    candidates: jax.Array
    choose: Callable[[Scores], tuple[jax.Array, Any]]
    """From the candidates' scores, the (rows,) positions of those to differentiate and their (rows, constraints)
    multipliers. A Jacobian needs no multipliers."""


class Setting(NamedTuple):
    """A setting's default and range.

    A float is traced, so changing it compiles nothing. Any other value is static, and may set a shape.
    A default of None stands for the problem's own `penalty`.
    """

    default: Any
    least: float = -math.inf
    most: float = math.inf
    help: str = ""


PENALTY = Setting(None, 0, help="Weight of violation in cost x (1 + penalty x violation)")


class Algorithm(NamedTuple):
    """Three pure functions. `settings` maps each setting's name to its default, or to a `Setting`."""

    init: Callable[[jax.Array, Space, Settings], Any]
    ask: Callable[[jax.Array, Any, Settings], tuple[jax.Array | Request, Any]]
    tell: Callable[[jax.Array, Any, jax.Array, Scores, Settings], Any]
    settings: Mapping[str, Any] = MappingProxyType({})
    name: str = "custom"
    summary: str = ""
    wants: Wants | None = None
    """The `derivative` that its scores carry. Its settings then gain `constraints`, their number, and `elapsed`,
    the share of the budget that is spent."""

    @classmethod
    def of(cls, source: Any) -> "Algorithm":
        """Wrap any object with the three functions. It may have changed since its last use, so it compiles anew."""
        functions = [getattr(source, name, None) for name in ("init", "ask", "tell")]
        if not all(map(callable, functions)):
            raise InputError(f"An algorithm is a name, or an object with init, ask and tell; {source!r} is neither.")
        init, ask, tell = (partial(function) for function in functions if function is not None)
        name = str(getattr(source, "name", type(source).__name__))
        return cls(init, ask, tell, getattr(source, "settings", None) or {}, name, wants=getattr(source, "wants", None))

    def specs(self) -> dict[str, Setting]:
        """Every setting as a `Setting`."""
        return {key: spec if isinstance(spec, Setting) else Setting(spec) for key, spec in self.settings.items()}

    def configure(self, changes: Settings, penalty: float) -> dict[str, Any]:
        """The defaults with `changes` checked and applied. A number may be given as text."""
        specs = self.specs()
        for key in changes:
            if key not in specs:
                raise InputError(f"The algorithm '{self.name}' has no setting '{key}'. {suggest(key, specs)}")
        values = {key: float(penalty) if spec.default is None else spec.default for key, spec in specs.items()}
        return values | {key: _checked(key, value, values[key], specs[key]) for key, value in changes.items()}


def _checked(key: str, value: Any, default: Any, spec: Setting) -> Any:
    if isinstance(default, bool) or not isinstance(default, Real):
        return value
    whole = isinstance(default, int)
    try:
        number = math.nan if isinstance(value, bool) and not whole else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not (math.isfinite(number) and spec.least <= number <= spec.most and (number.is_integer() or not whole)):
        ends = (("at least", spec.least), ("at most", spec.most))
        span = " and ".join(f"{words} {end:g}" for words, end in ends if math.isfinite(end))
        wanted = f"{'a whole' if whole else 'a'} number{', ' if span else ''}{span}"
        raise InputError(f"The setting '{key}' cannot be {value!r}. Give {wanted}.")
    if whole and abs(number) >= 2**31:
        raise InputError(f"The setting '{key}' cannot be {value!r}: no run of that size fits in memory.")
    return int(number) if whole else number
