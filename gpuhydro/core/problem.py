"""What every problem offers to a search, and to whoever reports its result."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from gpuhydro.core import defaults
from gpuhydro.core.arrays import one_row
from gpuhydro.core.assessment import Assessment
from gpuhydro.core.scores import SLACK, Scores, without_nans
from gpuhydro.core.scoring import checked_scores
from gpuhydro.core.spaces import Box, Space
from gpuhydro.core.tiles import LANES
from gpuhydro.core.tracing import explained
from gpuhydro.errors import InputError

Pricing = Callable[[jax.Array, jax.Array], jax.Array]
"""From (count,) positions among the designs just scored, and their (count, limits) multipliers, the
(count, 2, variables, choices) changes in cost and in multipliers . constraints that each choice alone would make."""


class Exact(NamedTuple):
    """What a problem's own solver found."""

    design: np.ndarray
    assessment: Assessment
    doubt: str | None
    """Why this is not proven to be the best, or None if it is."""
    lower_bound: float | None = None
    """Where there is doubt, a cost that no feasible design is below."""


class Problem(ABC):
    """A search space and a way to score its designs. A subclass sets `space` and defines `evaluate`."""

    space: Space
    name: str = "problem"
    encoding: str | None = None
    penalty: float = 1.0
    """Methods that need one number use cost x (1 + penalty x violation)."""
    best_known_cost: float | None = None
    """Only for reporting gaps and success rates. No search reads it."""
    cost_unit: str = ""
    _budget: tuple[int, int] = (defaults.SEEDS, defaults.EVALUATIONS)
    """The seeds, and the evaluations for each, where the user names none."""
    _on_host: bool = False
    """Whether `evaluate` calls out for each design in turn, so that spare lanes are not free."""
    _threaded: bool = False
    """Whether `evaluate` uses every core by itself."""
    _priced: Callable[[jax.Array], tuple[Scores, Pricing]] | None = None
    """Where the problem can price its choices: scores with their `constraints`, and the means to do so."""

    @abstractmethod
    def evaluate(self, designs: ArrayLike) -> Scores:
        """Score (..., variables) designs, in float32 unless JAX's 64-bit mode is on."""

    def sample(self, key: jax.Array, count: int) -> jax.Array:
        """(count, variables) designs, uniform over the space."""
        require_space(self)
        return self.space.sample(key, count)

    def assess(self, design: ArrayLike) -> Assessment:
        """Check one design in float64."""
        cost, violation = self._rescore([design])
        return Assessment(float(cost[0]), float(violation[0]))

    def _one_design(self, design: ArrayLike) -> np.ndarray:
        """A caller's design as (variables,) numbers. A user's `evaluate` is its own judge of what lies past a `Box`."""
        require_space(self)
        if isinstance(self.space, Box) and not isinstance(self, FileProblem):
            return one_row(design, self.space.variables, f"A design is {self.space.variables} numbers")
        return self.space.member(design)

    def _rescore(self, designs: Iterable[ArrayLike]) -> tuple[np.ndarray, np.ndarray]:
        """Cost and violation in float64, of designs that a caller gave."""
        return self._in_float64(np.array([self._one_design(design) for design in designs]))

    def _in_float64(self, designs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cost and violation in float64. One compiled shape serves, so no design depends on the others."""
        designs = designs.astype(np.float64) if designs.dtype.kind == "f" else designs
        padded = np.pad(designs, ((0, -len(designs) % LANES), (0, 0)), mode="edge")
        with jax.enable_x64(True):
            parts = [self._precise(part) for part in padded.reshape(-1, LANES, designs.shape[1])]
        cost = np.concatenate([part.cost for part in parts], dtype=np.float64)[: len(designs)]
        violation = np.concatenate([part.violation for part in parts], dtype=np.float64)[: len(designs)]
        return cost, np.where(violation <= SLACK, 0.0, violation)

    def _precise(self, designs: np.ndarray) -> Scores:
        """Score one tile, with 64-bit mode on."""
        return self._compiled(designs)

    @cached_property
    def _compiled(self) -> Callable[[np.ndarray], Scores]:
        return jax.jit(lambda designs: without_nans(self._checked(designs)))

    def _checked(self, designs: jax.Array) -> Scores:
        """`evaluate` of traced (count, variables) designs, with a fault in a user's own named."""
        with explained("The problem's evaluate", "the designs"):
            scores = self.evaluate(designs)
        return checked_scores(scores, len(designs))

    def _constrained(self, designs: jax.Array) -> Scores:
        """Scores with their `constraints`. Where a problem gives none, its violation stands in as the only one."""
        scores = self._checked(designs)
        limits = scores.violation[:, None] if scores.constraints is None else scores.constraints
        shape: tuple[int, ...] = getattr(limits, "shape", ())
        if len(shape) != 2 or shape[0] != len(designs) or not shape[1]:
            count, found = len(designs), shape or f"a {type(limits).__name__}"
            raise InputError(f"The constraints of {count} designs must have shape ({count}, limits), not {found}.")
        return replace(scores, constraints=jnp.asarray(limits))

    def _smooth(self) -> "Problem":
        """The problem on which a gradient method runs."""
        if not isinstance(self.space, Box):
            raise InputError("A gradient method needs a problem whose space is a Box. Use a search, such as de.")
        return self

    def _confirm(self, design: np.ndarray) -> float:
        """The violation that an independent engine finds in a design that is feasible in float64."""
        return 0.0

    def _exact(self, only_if_proven: bool = False) -> Exact | None:
        """The answer of the problem's own solver, if it has one."""
        return None


def require_space(problem: Problem) -> None:
    """Refuse a user's problem that does not say what its designs are."""
    if not isinstance(getattr(problem, "space", None), Space):
        raise InputError(
            f"The problem {type(problem).__name__} must set `space` to gpuhydro.Choices(counts) or "
            "gpuhydro.Box(lower, upper)."
        )


class FileProblem(Problem):
    """A problem that was read from a problem file, and whose designs are files too."""

    kind: str
    title: str = ""
    inputs: Mapping[Path, str] = MappingProxyType({})
    """The SHA-256 of each file read."""
    notes: tuple[str, ...] = ()
    """What the user should know about the way in which the files were understood."""
    left_out: tuple[str, ...] = ()
    """A sentence for each thing in the user's files that bears on the answer and is not used."""
    placeholders: tuple[str, ...] = ()
    """A sentence for each value that `init` made up and that the user has not replaced."""
    _outputs: tuple[str, ...] = ("design.csv",)
    _recipe: tuple[Callable[..., Any], tuple[Any, ...]]
    """A function and its arguments that make this problem again, with no file at hand."""

    def __reduce__(self) -> tuple[Any, ...]:
        return *self._recipe, {name: getattr(self, name) for name in ("name", "penalty", "best_known_cost")}

    @abstractmethod
    def assess_file(self, path: str | Path) -> Assessment:
        """Check the design in a design file."""

    @abstractmethod
    def _files(self, design: np.ndarray, assessment: Assessment) -> dict[str, bytes]:
        """The content of each of `_outputs`."""
