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

Wants = Literal["constraints", "gradient", "jacobian", "prices"]
GRADIENTS = ("gradient", "jacobian")
"""The derivatives that are taken through `evaluate` itself, and so need real variables."""
DERIVATIVES = (*GRADIENTS, "prices")

_ARGUMENTS = {
    "init": ("key", "space", "settings"),
    "ask": ("key", "state", "settings"),
    "tell": ("key", "state", "candidates", "scores", "settings"),
}


class Request(NamedTuple):
    """What the `ask` of an algorithm that `wants` a derivative returns in place of its candidates.

    Args:
        candidates: (population, variables), as any `ask` returns them.
        choose: A function of the candidates' `Scores`. It returns the (rows,) positions of those to differentiate,
            and their (rows, limits) multipliers, in cost for each unit of a constraint. For a Jacobian the multipliers
            may be None. `tell` finds the answer in `scores.derivative`. A second objective counts as a last limit.

    Example:
        def ask(key, points, settings):
            def choose(scores):  # the gradient of a quadratic penalty, at every point
                return jnp.arange(len(points)), 100 * jnp.maximum(scores.constraints, 0)

            return gpuhydro.Request(points, choose), points
    """

    candidates: jax.Array
    choose: Callable[[Scores[Any, Any]], tuple[jax.Array, Any]]


class Algorithm(NamedTuple):
    """A search, as three functions that `solve` and `run_study` call.

    Unless it is `on_host`, they are pure functions in JAX, and are compiled with the problem into one loop.
    Each may read `settings["elapsed"]`, the share of the budget that is spent, from 0 to 1.

    Args:
        init: `init(key, space, settings)` returns the state: a pytree of arrays, whose shapes never change.
        ask: `ask(key, state, settings)` returns (population, variables) candidates, and the state. The candidates are
            in the units of the space, and are rounded and clipped to it before they are scored.
        tell: `tell(key, state, candidates, scores, settings)` returns the state. `scores.cost` and `scores.violation`
            are (population,).
        settings: The default of each setting, by its name.
        name: Its name in results and reports.
        summary: One line that describes it.
        wants: What else its scores carry. "constraints" adds `scores.constraints`, (population, limits), and their
            number as `settings["constraints"]`. "gradient", "jacobian" and "prices" also add `scores.derivative`, for
            which `ask` returns a `Request`.
        on_host: Whether the functions are plain Python, called once a generation. `key` is then the seed's
            `numpy.random.Generator`, arrays are NumPy's, and the state is any object. The population may vary, and
            `ask` ends the run by giving None for its candidates.
        fronts: Whether it can search for a front. `scores.objectives[:, 0]` is then to be minimised too. Every design
            that it asks for is offered to the front that is reported, so it need keep none itself.

    Example:
        def init(key, space, settings):
            return space

        def ask(key, space, settings):
            return space.sample(key, settings["population"]), space

        def tell(key, space, candidates, scores, settings):
            return space

        sampler = gpuhydro.Algorithm(init, ask, tell, settings={"population": 64}, name="sampler")
        result = gpuhydro.solve("two-loop", sampler, seeds=2, evaluations=1000)
    """

    init: Callable[[Any, Space, Settings], Any]
    ask: Callable[[Any, Any, Settings], tuple[Any, Any]]
    tell: Callable[[Any, Any, Any, Any, Settings], Any]
    settings: Mapping[str, Any] = MappingProxyType({})
    name: str = "custom"
    summary: str = ""
    wants: Wants | None = None
    on_host: bool = False
    fronts: bool = False

    @classmethod
    def of(cls, source: Any) -> "Algorithm":
        """Wrap any object that has `init`, `ask` and `tell`. `solve` and `run_study` do this themselves.

        The object may have changed since its last use, so each wrapper compiles anew.

        Args:
            source: The object. Any `settings`, `name`, `wants`, `on_host` and `fronts` that it has are taken too.

        Raises:
            InputError: It lacks one of the three functions.

        Example:
            algorithm = gpuhydro.Algorithm.of(MyOptimiser())  # solving with this again compiles nothing new
        """
        for name in _ARGUMENTS:
            if not callable(getattr(source, name, None)):
                raise InputError(
                    f"An algorithm is a name, or an object with init, ask and tell; {reprlib.repr(source)} is neither. "
                    f"It has no function {name}."
                )
        if isinstance(source, type) and not _takes(source.init, _ARGUMENTS["init"]):  # type: ignore[attr-defined]
            raise InputError(f"{source.__name__} is a class. Give an object of it: {source.__name__}().")
        functions = {name: partial(getattr(source, name)) for name in _ARGUMENTS}
        return cls(
            functions["init"],
            functions["ask"],
            functions["tell"],
            settings=getattr(source, "settings", None) or {},
            name=str(getattr(source, "name", type(source).__name__)),
            wants=getattr(source, "wants", None),
            on_host=getattr(source, "on_host", False),
            fronts=getattr(source, "fronts", False) is True,
        )

    def check(self) -> None:
        """Refuse what does not have the form of an algorithm, such as one with another library's init, ask and tell.

        Raises:
            InputError: A function takes other arguments, or `settings`, `wants` or `on_host` cannot be used.
        """
        for name, arguments in _ARGUMENTS.items():
            if not _takes(getattr(self, name), arguments):
                raise InputError(f"The algorithm '{self.name}' needs a function {name}({', '.join(arguments)}).")
        require_names(self.settings, f"The settings of the algorithm '{self.name}'")
        if self.wants not in (None, *get_args(Wants)):
            raise InputError(f"An algorithm cannot want {self.wants!r}. {suggest(str(self.wants), get_args(Wants))}")
        if not isinstance(self.on_host, bool):
            raise InputError(f"on_host cannot be {reprlib.repr(self.on_host)}. Give True or False.")
        if self.on_host and self.wants in DERIVATIVES:
            raise InputError(
                f"The algorithm '{self.name}' runs on the host, so it can want 'constraints' but not {self.wants!r}. "
                "For derivatives, write it in JAX and leave out on_host."
            )

    def specs(self) -> dict[str, Setting]:
        """Each setting by its name, with its `default`, its range from `least` to `most`, and a line of `help`.

        A setting that was declared by its default alone has no bounds and no help.
        """
        return {key: spec if isinstance(spec, Setting) else Setting(spec) for key, spec in self.settings.items()}

    def configure(self, changes: Settings, penalty: float) -> dict[str, Any]:
        """Check some changes to the settings, and apply them to the defaults.

        Args:
            changes: New values by name. A number may be given as text.
            penalty: The problem's `penalty`, which is the default of a built-in algorithm's setting of that name.

        Returns:
            The value of every setting, by its name.

        Raises:
            InputError: There is no such setting, or a value is not of its default's type or is out of range.

        Example:
            sampler.configure({"population": "128"}, penalty=1.0)  # {"population": 128}
        """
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
