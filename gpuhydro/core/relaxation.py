"""A problem with real sizes in place of commercial ones."""

from collections.abc import Callable
from operator import methodcaller
from pathlib import Path

import jax
import numpy as np
from jax.typing import ArrayLike

from gpuhydro.core.arrays import device_numbers
from gpuhydro.core.assessment import Assessment
from gpuhydro.core.problem import FileProblem, Problem
from gpuhydro.core.scores import Scores
from gpuhydro.core.spaces import Box
from gpuhydro.core.tiles import tiled, unconstrained

CONTINUOUS = "continuous"
_SHARED = ("name", "kind", "title", "inputs", "penalty", "best_known_cost", "_outputs", "_on_host")
_CAVEATS = ("notes", "left_out", "placeholders")
_IDS = ("pipes", "nodes", "diameters_m")


class Relaxation(FileProblem):
    """The `continuous` encoding. It is differentiable, and a search of it ends by rounding to `commercial`.

    `kernel` scores a tile, with its constraints. `positions` turns (count, variables) designs into real numbers
    among each variable's choices in `commercial`: 2.5 is half way from choice 2 to choice 3.
    """

    encoding = CONTINUOUS

    def __init__(
        self,
        commercial: FileProblem,
        space: Box,
        kernel: Callable[[jax.Array], Scores],
        positions: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self.commercial, self.space, self.positions = commercial, space, positions
        shared = (name for name in _SHARED + _CAVEATS + _IDS if hasattr(commercial, name))
        vars(self).update({name: getattr(commercial, name) for name in shared})
        self._recipe = methodcaller("_smooth"), (commercial,)
        self._scores = tiled(unconstrained(kernel), space.variables, space.variables)
        self._with_constraints = tiled(kernel, space.variables, space.variables)

    def evaluate(self, designs: ArrayLike) -> Scores:
        return self._scores(device_numbers(designs))

    def assess_file(self, path: str | Path) -> Assessment:
        return self.commercial.assess_file(path)

    def _constrained(self, designs: jax.Array) -> Scores:
        return self._with_constraints(designs)

    def _files(self, design: np.ndarray, assessment: Assessment) -> dict[str, bytes]:
        return self.commercial._files(design, assessment)


def commercial(problem: Problem) -> Problem:
    """The problem whose designs a search of this one reports."""
    return problem.commercial if isinstance(problem, Relaxation) else problem
