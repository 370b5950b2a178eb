"""What a problem can offer besides `evaluate`.

Each capability is a protocol: a problem has it if it has the methods, and need not inherit from anything here.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Event
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import jax
import numpy as np
from typing_extensions import TypeIs

from gpuhydro.core import defaults
from gpuhydro.core.assessment import Assessment
from gpuhydro.core.scores import Scores

if TYPE_CHECKING:
    from gpuhydro.core.problem import Problem

Capability = TypeVar("Capability")

CONTINUOUS = "continuous"
"""The `encoding` of a problem that is the relaxation of another."""


@dataclass(frozen=True)
class CostHints:
    """What a problem costs to run. These set default budgets and the sharing of work, and change no score.

    Example:
        cost_hints = CostHints(seeds=1, evaluations=5_000, on_host=True)
    """

    seeds: int = defaults.SEEDS
    """The seeds to run where the user names no number."""
    evaluations: int = defaults.EVALUATIONS
    """The most evaluations for each seed where the user names no number."""
    on_host: bool = False
    """Whether `evaluate` calls out for each design in turn, so that spare lanes in a batch are not free."""
    threaded: bool = False
    """Whether `evaluate` uses every core by itself, so that worker processes gain nothing."""
    timed_solver: bool = False
    """Whether `solve_exactly` can take long, and heeds the `seconds` and `stop` of its `Effort`."""
    seconds: float | None = None
    """Roughly what an evaluation takes on a core, where that is so long that each seed is worth a core of its own.

    `evaluations` is then the default budget of `auto` too, and the command line says how long a search will take.
    """
    discontinuous: bool = False
    """Whether a small change to a design can move a limit's value in a jump, as where it shifts a pump's switching.

    `auto` then takes shorter steps, and a search keeps more stand-ins for a best design that fails its check.
    """


class HasFullScores(Protocol):
    """A problem whose `evaluate` leaves out the constraints, to save memory. Others just return them from it."""

    def evaluate_in_full(self, designs: jax.Array) -> Scores:
        """The scores of (count, variables) designs, with their `constraints` and any `solution`."""


class HasSensitivities(Protocol):
    """A problem on `Choices` that can estimate what each other choice would do. `auto` is led by that."""

    def choice_sensitivities(self, designs: jax.Array, multipliers: jax.Array, solution: Any) -> jax.Array:
        """Estimate the effect of changing one variable at a time. This is traced, as `evaluate` is.

        Args:
            designs: (count, variables) designs that were just scored.
            multipliers: (count, limits) a weight for each constraint, in units of cost. A problem with a second
                objective has one more column, its weight, and counts it as a last constraint.
            solution: these designs' rows of `Scores.solution`, or None if the problem gives none.

        Returns:
            (count, 2, variables, choices) the change in cost, and then in multipliers . constraints, if that variable
            alone took that choice. `choices` is the greatest of `space.counts`.
        """


class HasStartingDesign(Protocol):
    """A problem with sensitivities, in which a random design is of little use. `auto` starts from this one."""

    def starting_design(self) -> np.ndarray | None:
        """(variables,) a design that is feasible or nearly so, or None for random ones."""


class Screen(NamedTuple):
    """Scores for a search, from a problem that saves work by remembering it: the cases that matter, or the last flows.

    A design may seem better than it is, but not better than the best so far, whose scores are those of `evaluate` to
    within rounding.
    """

    first_watch: Callable[[int], Any]
    """The pytree of what is remembered, before the first generation of so many designs."""
    evaluate: Callable[[jax.Array, Any], tuple[Scores, Any]]
    """As `evaluate_in_full`, with that pytree before and after."""


class Relaxation(NamedTuple):
    """What a problem's `continuous_relaxation` returns: itself on `Choices`, and its counterpart on a `Box`.

    A gradient method searches the second, and its best design is then rounded to one of the first.

    Example:
        gpuhydro.Relaxation(self, with_real_sizes, lambda sizes: np.interp(sizes, catalogue, range(len(catalogue))))
    """

    discrete: "Problem"
    """The problem on `Choices`, whose designs are reported."""
    continuous: "Problem"
    """The differentiable problem on a `Box`, which is searched."""
    positions: Callable[[np.ndarray], np.ndarray]
    """A function from (count, variables) continuous designs to where each value lies among the choices.

    2.5 is half way from choice 2 to choice 3.
    """


class HasRelaxation(Protocol):
    """A problem that gradient methods search with real variables, which are then rounded."""

    def continuous_relaxation(self) -> Relaxation | None:
        """The relaxation, or None if the problem is differentiable as it is. `InputError` says why it has neither.

        Compiled code is kept for each problem object, so return the same objects each time.
        """


@dataclass(frozen=True)
class Effort:
    """How hard an exact solver is to try. One that is always quick can ignore this."""

    seconds: float | None = None
    """After this long, give the best so far. None leaves the limit to the problem."""
    stop: Event = field(default_factory=Event)
    """Once this is set, give the best so far."""
    only_if_proven: bool = False
    """Whether the answer only serves to report a search's gap, and so is of no use with a caveat."""


class Exact(NamedTuple):
    """What a problem's `solve_exactly` returns. With no `caveat`, it counts as a proof.

    Example:
        gpuhydro.Exact(design, self.assess(design))
    """

    design: np.ndarray
    """(variables,) the best design."""
    assessment: Assessment
    """What `Problem.assess` says of that design."""
    caveat: str | None = None
    """Why this is not proven to be the best, or None if it is."""
    lower_bound: float | None = None
    """Where there is a caveat, a cost that no feasible design is below."""
    none_feasible: bool = False
    """Whether the solver holds that no design is feasible. Otherwise a design that fails proves nothing."""


class HasExactSolver(Protocol):
    """A problem that `exact` and `auto` solve with no search."""

    def solve_exactly(self, effort: Effort) -> Exact | None:
        """The best design, or None if the solver does not apply to this instance."""


class HasIndependentCheck(Protocol):
    """A problem with a second engine, which must agree before a design is reported as feasible."""

    def check_independently(self, design: np.ndarray) -> float:
        """The violation that the engine finds in one (variables,) design: 0 if it holds. This is never traced."""


class HasFiles(Protocol):
    """A problem whose results `save` can write."""

    design_file_names: tuple[str, ...]
    """Known before a search, so that a folder that will not do is refused at once."""

    def design_files(self, design: np.ndarray, assessment: Assessment) -> dict[str, bytes]:
        """The content of each of `design_file_names`, for one (variables,) design."""


def offers(problem: object, capability: Callable[..., Capability]) -> TypeIs[Capability]:
    """Whether a problem has the methods of one of these protocols.

    What a wrapper's `__getattr__` passes on does not count, since that was written for other designs or costs.
    """
    methods = (name for name in vars(capability) if not name.startswith("_"))
    return all(callable(inspect.getattr_static(problem, name, None)) for name in methods)


def knows_objective(problem: object, method: str) -> bool:
    """Whether a capability's method was written for the problem's present `evaluate`.

    It was not if a subclass has since overridden `evaluate` alone, since that may change any cost or violation.
    """
    for owner in (problem, *type(problem).__mro__):
        if method in vars(owner):
            return True
        if "evaluate" in vars(owner):
            return False
    return False


def discrete(problem: "Problem") -> "Problem":
    """The problem whose designs a search of this one reports: itself, unless it is a relaxation."""
    if problem.encoding == CONTINUOUS and offers(problem, HasRelaxation):
        relaxation = problem.continuous_relaxation()
        return relaxation.discrete if relaxation else problem
    return problem
