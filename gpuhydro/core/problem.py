"""What every problem offers to a search, and to whoever reports its result."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType

import jax
import numpy as np
from jax.typing import ArrayLike

from gpuhydro.core.arrays import one_row
from gpuhydro.core.assessment import Assessment, Columns
from gpuhydro.core.capabilities import CostHints, HasIndependentCheck, Screen, offers
from gpuhydro.core.objectives import COST
from gpuhydro.core.scores import Scores
from gpuhydro.core.scoring import further_objectives, in_float64, independent_violation
from gpuhydro.core.spaces import Box, Space
from gpuhydro.errors import InputError


class Problem(ABC):
    """A search space and a way to score its designs. A subclass sets `space` and defines `evaluate`.

    It may also have any of the capabilities in `gpuhydro.core.capabilities`. Compiled code is kept with the object,
    so to change an attribute that `evaluate` reads once it has been used, change it on a `copy.copy`.

    Example:
        class Tank(gpuhydro.Problem):
            space = gpuhydro.Box([1, 1], [10, 10])  # radius and height, in m

            def evaluate(self, designs):
                radius, height = designs[..., 0], designs[..., 1]
                shortfall = 100 - jnp.pi * radius**2 * height
                return gpuhydro.Scores(radius * (radius + height), jnp.maximum(shortfall, 0))
    """

    space: Space
    """What its designs are: `Choices` or a `Box`."""
    name: str = "problem"
    """What reports and studies call it."""
    encoding: str | None = None
    """What the variables mean, where a problem has several ways to describe a design."""
    penalty: float = 1.0
    """Methods that need one number use cost x (1 + penalty x violation)."""
    best_known_cost: float | None = None
    """Only for reporting gaps and success rates. No search reads it."""
    objectives: tuple[str, ...] = (COST,)
    """With a second name, the problem is solved for a front, and `evaluate` gives that one in `Scores.objectives`."""
    maximised: tuple[str, ...] = ()
    """The objectives of which more is better. `evaluate` gives their negatives, and results their own values."""
    best_known_front: np.ndarray | None = None
    """(points, 2) costs and values. Like `best_known_cost`, it is only for reporting."""
    cost_unit: str = ""
    """Printed after each cost, such as "$"."""
    cost_hints: CostHints = CostHints()
    """What it costs to run, which sets default budgets and the sharing of work."""

    @abstractmethod
    def evaluate(self, designs: ArrayLike) -> Scores:
        """Score designs. Every search, check and report takes its costs and violations from here.

        It works under `jit`, `vmap` and `grad`, so write it in `jax.numpy`.

        Args:
            designs: (..., variables) whole numbers for `Choices`, or reals for a `Box`.

        Returns:
            Scores of shape (...), in float32 unless JAX's 64-bit mode is on.

        Example:
            scores = problem.evaluate(problem.sample(jax.random.key(0), 4096))
            share_feasible = (scores.violation == 0).mean()
        """

    def _screen(self, warm: bool) -> Screen | None:
        """What a compiled search may use in place of `evaluate`. If `warm`, each row will be much like its last."""
        return None

    def _check_each(self, designs: np.ndarray) -> np.ndarray:
        """(count,) the violations that any independent check finds in (count, variables) designs."""
        return np.array([independent_violation(self, design) for design in designs])

    def _joined_variables(self) -> np.ndarray:
        """(2, pairs) the variables that are best changed together. Here each is joined to the next."""
        every = np.arange(self.space.variables, dtype=np.int32)
        return np.array([every[:-1], every[1:]])

    def _design_columns(self, design: np.ndarray) -> Columns:
        """One (variables,) design as a table."""
        return {"variable": list(range(design.size)), "value": design.tolist()}

    def _program_recipe(self) -> bytes | None:
        """What stands for it among `traced` programs. Nothing can for a user's code, which may change unseen."""
        return None

    def sample(self, key: jax.Array, count: int) -> jax.Array:
        """Draw designs uniformly from the space.

        Args:
            key: a random key, such as `jax.random.key(0)`.
            count: the number of designs.

        Returns:
            (count, variables) designs.

        Example:
            designs = problem.sample(jax.random.key(0), 4096)
        """
        require_space(self)
        return self.space.sample(key, count)

    def assess(self, design: ArrayLike) -> Assessment:
        """Check one design in float64, and then in the problem's independent engine if it has one.

        Args:
            design: (variables,) numbers.

        Returns:
            Its cost and violation, and whether it is feasible. A built-in problem adds its limits and tables.

        Raises:
            InputError: the design has another shape, or is not in the space. Your own problem on a `Box` is
                given a design that is past its bounds as it is.

        Example:
            problem.assess(result.best.design).feasible
        """
        require_space(self)
        if isinstance(self.space, Box):  # a user's `evaluate` is its own judge of what lies past the bounds
            values = one_row(design, self.space.variables, f"A design is {self.space.variables} numbers")
        else:
            values = self.space.member(design)
        (cost,), (violation,) = in_float64(self, values[None])
        found = Assessment(float(cost), float(violation), objectives=further_objectives(self, values))
        if violation > 0 or not offers(self, HasIndependentCheck):
            return found
        violation = independent_violation(self, values)
        return replace(found, violation=violation, confirmed_by=None if violation else "the independent check")


def require_space(problem: Problem) -> None:
    """Refuse a user's problem that does not say what its designs are."""
    if not isinstance(getattr(problem, "space", None), Space):
        raise InputError(
            f"The problem {type(problem).__name__} must set `space` to gpuhydro.Choices(counts) or "
            "gpuhydro.Box(lower, upper)."
        )


def refuse_class(given: object) -> None:
    """Name the slip of a user who gives a subclass of `Problem` in place of an object of it."""
    if isinstance(given, type) and issubclass(given, Problem):
        raise InputError(f"{given.__name__} is a class. Give an object of it: {given.__name__}().")


class FileProblem(Problem):
    """A problem that was read from a problem file, and whose designs are files too."""

    kind: str
    """The `kind` of its problem file, such as "pipe-sizing"."""
    title: str = ""
    """That of its network file, if it has one, for reports."""
    inputs: Mapping[Path, str] = MappingProxyType({})
    """The SHA-256 of each file read."""
    notes: tuple[str, ...] = ()
    """What the user should know about the way in which the files were understood."""
    left_out: tuple[str, ...] = ()
    """A sentence for each thing in the user's files that bears on the answer and is not used."""
    placeholders: tuple[str, ...] = ()
    """A sentence for each value that `init` made up and that the user has not replaced."""
    design_file_names: tuple[str, ...] = ("design.csv",)
    """The files that `save` writes for a design."""

    @property
    @abstractmethod
    def customised(self) -> bool:
        """Whether a user's code has a part in the scores, so that the files alone do not determine them."""

    @abstractmethod
    def assess_file(self, path: str | Path) -> Assessment:
        """Check the design in a design file, such as the `design.csv` that `save` writes."""

    def assess_as_given(self) -> Assessment:
        """Check the network as it stands, with nothing done to it."""
        raise InputError(f"A {self.kind} problem needs a design to check. Name its file, such as design.csv.")

    @abstractmethod
    def design_files(self, design: np.ndarray, assessment: Assessment) -> dict[str, bytes]:
        """The content of each of `design_file_names`, for one (variables,) design."""


def has_user_code(problem: Problem) -> bool:
    """Whether a user wrote any of what scores this problem's designs."""
    return not isinstance(problem, FileProblem) or problem.customised
