"""The form of an algorithm."""

import inspect
import reprlib
from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, get_args

import jax

from gpuhydro.core.scores import Scores
from gpuhydro.core.spaces import Space
from gpuhydro.errors import InputError, suggest
from gpuhydro.search.settings import Setting, Settings, checked

Wants = Literal["gradient", "jacobian", "prices"]

_ARGUMENTS = {
    "init": ("key", "space", "settings"),
    "ask": ("key", "state", "settings"),
    "tell": ("key", "state", "candidates", "scores", "settings"),
}


class Request(NamedTuple):
    """What the `ask` of an algorithm that `wants` derivatives returns in place of its candidates."""

    candidates: jax.Array
    choose: Callable[[Scores], tuple[jax.Array, Any]]
    """From the candidates' scores, the (rows,) positions of those to differentiate and their (rows, constraints)
    multipliers. A Jacobian needs no multipliers."""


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
        functions = {name: getattr(source, name, None) for name in _ARGUMENTS}
        if missing := [name for name, function in functions.items() if not callable(function)]:
            raise InputError(
                f"An algorithm is a name, or an object with init, ask and tell; {reprlib.repr(source)} is neither. "
                f"It has no function {missing[0]}."
            )
        if isinstance(source, type) and not _takes(functions["init"], _ARGUMENTS["init"]):
            raise InputError(f"{source.__name__} is a class. Give an object of it: {source.__name__}().")
        init, ask, tell = (partial(function) for function in functions.values() if function is not None)
        name = str(getattr(source, "name", type(source).__name__))
        return cls(init, ask, tell, getattr(source, "settings", None) or {}, name, wants=getattr(source, "wants", None))

    def check(self) -> None:
        """Refuse what does not have the form of an algorithm, such as one with another library's init, ask and tell."""
        for name, arguments in _ARGUMENTS.items():
            if not _takes(getattr(self, name), arguments):
                raise InputError(f"The algorithm '{self.name}' needs a function {name}({', '.join(arguments)}).")
        require_names(self.settings, f"The settings of the algorithm '{self.name}'")
        if self.wants not in (None, *get_args(Wants)):
            raise InputError(f"An algorithm cannot want {self.wants!r}. {suggest(str(self.wants), get_args(Wants))}")

    def specs(self) -> dict[str, Setting]:
        """Every setting as a `Setting`."""
        return {key: spec if isinstance(spec, Setting) else Setting(spec) for key, spec in self.settings.items()}

    def configure(self, changes: Settings, penalty: float) -> dict[str, Any]:
        """The defaults with `changes` checked and applied. A number may be given as text."""
        require_names(changes, "settings")
        values = {key: float(penalty) if spec.is_penalty else spec.default for key, spec in self.specs().items()}
        for key, value in changes.items():
            if key not in values:
                raise InputError(f"The algorithm '{self.name}' has no setting '{key}'. {suggest(key, values)}")
            spec = self.settings[key]
            values[key] = checked(key, value, values[key], spec if isinstance(spec, Setting) else None)
        return values


def _takes(function: Any, arguments: tuple[str, ...]) -> bool:
    try:
        inspect.signature(function, follow_wrapped=False).bind(*arguments)
    except TypeError:
        return False
    except ValueError:  # a compiled function may not tell its arguments
        return True
    return True


def require_names(settings: Any, subject: str) -> None:
    if not isinstance(settings, Mapping) or not all(isinstance(key, str) for key in settings):
        raise InputError(f"{subject} must be a dict from names to values, not {reprlib.repr(settings)}.")
