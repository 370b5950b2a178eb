"""What the built-in kinds of problem share: loading, encodings, copying, and room for a subclass's `evaluate`."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax.typing import ArrayLike

from gpuhydro.core import program_cache
from gpuhydro.core.arrays import device_numbers
from gpuhydro.core.assessment import Assessment, Check
from gpuhydro.core.capabilities import CONTINUOUS, knows_objective
from gpuhydro.core.memo import MEMO, remembered
from gpuhydro.core.problem import FileProblem
from gpuhydro.core.scores import SLACK, Scores
from gpuhydro.core.scoring import Evaluation, evaluation_in_float64, further_objectives, in_float64
from gpuhydro.core.spaces import Space
from gpuhydro.core.tiles import tiled
from gpuhydro.errors import InputError, path_argument
from gpuhydro.files.toml import TomlFile
from gpuhydro.problems.sources import Opened, open_problem
from gpuhydro.problems.stated import stated

_SAME_COST = 1e-6  # a design file rounds its numbers, so its cost may differ by this share from its design's


class Scorers(NamedTuple):
    """One kernel, compiled twice for (..., variables) designs."""

    lean: Callable[[jax.Array], Scores]
    """Without the constraints and the solution, which take far more memory than the other scores."""
    full: Callable[[jax.Array], Scores]

    @classmethod
    def of(cls, kernel: Callable[[jax.Array], Scores], variables: int, rows: int, width: int | None = None) -> Self:
        """The arguments are those of `tiled`."""

        def lean(tile: jax.Array) -> Scores:
            return replace(kernel(tile), constraints=None, solution=None)

        return cls(tiled(lean, variables, rows, width), tiled(kernel, variables, rows, width))


class WaterProblem(FileProblem):
    """A kind is built in two steps: `_read` takes in the files, and `_compile` makes the scorers for an encoding.

    A pickle holds the files, the class, and each attribute that those steps did not set; opening it runs them again.
    `copy.copy` shares what they made, and `_replaced` gives a copy that is compiled anew.
    """

    space: Space
    _scorers: Scorers
    _file_best_known_cost: float | None

    def __init__(self, problem: str | Path | Mapping[str, Any] | Opened, encoding: str | None = None) -> None:
        """Load a problem of this kind. The arguments are those of `load_problem`."""
        toml, self.name = open_problem(problem)
        if toml.data.get("kind") != self.kind:
            fix = f"{type(self).__name__} needs kind = '{self.kind}'. load_problem takes any kind"
            raise toml.error(f"the kind is {toml.data.get('kind')!r}, and {fix}.", "kind")
        self.encoding = self._known_encoding(encoding)
        self._toml = toml
        self._built: dict[str, Any] = {}
        self._build(lambda: self._read(toml))
        self._build(self._compile)

    @property
    def _stated(self) -> dict[str, dict[str, Any]]:
        """The problem file's values, which a report gives as its assumptions."""
        return stated(self._toml)

    @abstractmethod
    def _known_encoding(self, encoding: str | None) -> str | None:
        """The encoding that a user's name stands for, or an error if this kind has no such encoding."""

    @abstractmethod
    def _read(self, toml: TomlFile) -> None:
        """Set every attribute that the files alone determine."""

    @abstractmethod
    def _compile(self) -> None:
        """Set `space`, `_scorers` and whatever else depends on the encoding."""

    @abstractmethod
    def _assess(self, design: np.ndarray, full: Scores) -> Assessment:
        """The account of one design by the kind's own model, given its full scores in float64."""

    @abstractmethod
    def _assess_file(self, path: Path) -> Assessment:
        """As `assess_file`, for a problem whose encoding is not continuous."""

    def evaluate(self, designs: ArrayLike) -> Scores:
        """Score designs. It works under `jit`, `vmap` and, on a `Box`, `grad`.

        Args:
            designs: (..., variables) whole numbers for `Choices`, or reals for a `Box`.

        Returns:
            Scores of shape (...), in float32 unless JAX's 64-bit mode is on. A violation of 0 is feasible. A design
            that cannot be solved, or lies outside `space`, has an infinite one and a `status` that says why.

        Example:
            scores = problem.evaluate(problem.sample(jax.random.key(0), 4096))
        """
        return self._scorers.lean(device_numbers(designs))

    def evaluate_in_full(self, designs: ArrayLike) -> Scores:
        """As the built-in `evaluate`, with what gradient methods need besides. That takes far more memory.

        Args:
            designs: (..., variables), as for `evaluate`.

        Returns:
            Scores with (..., limits) `constraints`, which are above 0 where a limit is broken, if the encoding has any.

        Example:
            worst = problem.evaluate_in_full(designs).constraints.max(axis=-1)
        """
        return self._scorers.full(device_numbers(designs))

    def assess(self, design: ArrayLike) -> Assessment:
        """Check one design in float64, and then in the kind's independent engine. Real sizes are only scored.

        Args:
            design: (variables,) numbers within `space`.

        Returns:
            Its `cost`, whether it is `feasible`, its `violations` and its `tables`, in the units of the user's files.

        Example:
            problem.assess(result.best.design).feasible
        """
        values = self.space.member(design)
        if self.encoding == CONTINUOUS:  # real sizes cannot be built, so there are no tables or engine to check
            (cost,), (violation,) = in_float64(self, values[None])
            found = Assessment(float(cost), float(violation))
        else:
            found = self._as_evaluated(self._assess(values, self._evaluation(values).full), values)
        return replace(found, objectives=further_objectives(self, values))

    def assess_file(self, path: str | Path) -> Assessment:
        """As `assess`, for a design in a file.

        Args:
            path: a table such as the design.csv that `save` writes.

        Example:
            problem.assess_file("results/design.csv").violations
        """
        return self.with_encoding(None)._assess_file(path_argument(path, "a design file"))

    def with_encoding(self, encoding: str | None) -> Self:
        """The same problem, of the same class, in another encoding.

        Args:
            encoding: as for `load_problem`. None is the kind's usual one.

        Example:
            real_sizes = problem.with_encoding("continuous")
        """
        encoding = self._known_encoding(encoding)
        if encoding == self.encoding:
            return self
        return self._variant(encoding, lambda: self._replaced(encoding=encoding))

    def _variant(self, key: Hashable, make: Callable[[], Self]) -> Self:
        """A changed copy, which is made and compiled once unless this problem's attributes change."""
        attributes = tuple((name, id(value)) for name, value in self._own_attributes().items())
        return remembered(self, (key, attributes), make)

    @property
    def customised(self) -> bool:
        """Whether a subclass's `evaluate` has a part in the scores."""
        return not knows_objective(self, "evaluate_in_full")

    @property
    def best_known_cost(self) -> float | None:
        """For reporting gaps. It can be set, and is otherwise the problem file's, or None if `customised`."""
        return vars(self).get("best_known_cost", None if self.customised else self._file_best_known_cost)

    @best_known_cost.setter
    def best_known_cost(self, cost: float | None) -> None:
        vars(self)["best_known_cost"] = cost

    def _program_recipe(self) -> bytes | None:
        built_in = type(self).__module__.startswith("gpuhydro.") and not self.customised
        if not built_in or self.cost_hints.on_host:  # a call-back cannot be exported
            return None
        return remembered(self, "recipe", lambda: program_cache.recipe_of(self, list(self.inputs.values())))

    def _evaluation(self, design: np.ndarray) -> Evaluation:
        """One design's evaluation in float64, with no axis for designs."""
        return jax.tree.map(lambda rows: rows[0], evaluation_in_float64(self, design[None]))

    def _as_evaluated(self, found: Assessment, design: np.ndarray) -> Assessment:
        """The kind's own account, with the cost and any added violation that a subclass's `evaluate` gives `design`.

        A design file can hold what no design of the space does. Then `design` is the nearest, and the cost is scaled.
        """
        if knows_objective(self, "evaluate_in_full"):
            return found
        scores, full = self._evaluation(design)
        cost = float(scores.cost)
        built_in_cost = float(full.cost)
        source = f"{type(self).__name__}.evaluate"
        warnings = list(found.warnings)
        if not math.isclose(cost, built_in_cost, rel_tol=_SAME_COST):
            warnings.append(f"The cost is that of {source}. Any costs in the tables are the built-in ones.")
        if not math.isclose(found.cost, built_in_cost, rel_tol=_SAME_COST):
            if not 0 < built_in_cost < math.inf:
                raise InputError(f"{source} cannot score this design, which is outside the problem's space.")
            cost *= found.cost / built_in_cost
            warnings.append(f"{source} scored the nearest design of the space, and its cost was scaled to this one.")
        found = replace(found, cost=cost, warnings=warnings)

        added = float(scores.violation) - float(full.violation)
        if not added > SLACK * max(float(full.violation), 1):  # also where both are infinite
            return found
        check = Check(source, "added_violation", added if math.isfinite(added) else None, 0.0, "", "solver")
        violations = [check, *found.violations]
        return replace(found, violation=found.violation + added, violations=violations, confirmed_by=None)

    def _replaced(self, **attributes: Any) -> Self:
        """A copy with these attributes, compiled anew. Pickles of it keep them."""
        changed = copy.copy(self)
        vars(changed).update(attributes)
        changed._build(changed._compile)
        return changed

    def _build(self, step: Callable[[], None]) -> None:
        """Run a step, and note what it set."""
        before = dict(vars(self))
        step()
        made = {name: value for name, value in vars(self).items() if name not in before or before[name] is not value}
        self._built = self._built | made

    def _own_attributes(self) -> dict[str, Any]:
        """Those that building the problem again would not give."""
        built = {name for name, value in self._built.items() if vars(self).get(name) is value}
        return {name: value for name, value in vars(self).items() if name not in {*built, "_built", MEMO}}

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return self._own_attributes()

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        self._built = {}
        vars(self).update(attributes)
        for step in (lambda: self._read(self._toml), self._compile):
            self._build(step)
            vars(self).update(attributes)
