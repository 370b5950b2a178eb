"""A search made ready: its algorithm chosen, its settings checked, and its budget shared out."""

from collections.abc import Mapping
from threading import Event
from typing import Any

import numpy as np

from gpuhydro.core.problem import Problem
from gpuhydro.core.relaxation import Relaxation
from gpuhydro.run.loop import Loop
from gpuhydro.run.seeds import Finish, Progress, Schedule
from gpuhydro.search import find_algorithm, rounding

_ROUNDING_SHARE = 0.1


class Plan:
    """A search of real sizes has a second stage, which rounds each seed's best design to those of `problem`."""

    def __init__(self, problem: Problem, algorithm: Any, settings: Mapping[str, Any], evaluations: int) -> None:
        self.algorithm = method = find_algorithm(algorithm, priced=problem._priced is not None)
        searched = problem._smooth() if method.wants in ("gradient", "jacobian") else problem
        self.encoding = searched.encoding
        self.settings = method.configure(settings, problem.penalty)
        self.problem, self._relaxation = searched, None
        loop = Loop.of(searched, method, self.settings)
        if not isinstance(searched, Relaxation):
            self._stages = [Schedule(loop, evaluations)]
            self.marks = self._stages[0].marks
            return
        self.problem, self._relaxation = searched.commercial, searched
        kept = min(int(_ROUNDING_SHARE * evaluations), rounding.ENOUGH * self.problem.space.variables)
        kept = max(kept, rounding.POPULATION)
        self._stages = [
            Schedule(loop, evaluations, kept),
            Schedule(Loop.of(self.problem, rounding.ALGORITHM, {}), kept),
        ]
        self.marks = self._stages[0].marks[-1] + self._stages[1].marks

    def run(self, seeds: range, progress: Progress | None = None, stop: Event | None = None) -> list[Finish]:
        """Each seed's finish. Once `stop` is set, the seeds under way finish where they are, and are still rounded."""
        finishes = list(self._stages[0].run(seeds, progress, stop or Event()))
        if self._relaxation is None:
            return finishes
        origins = self._relaxation.positions(np.array([finish.design for finish in finishes], float))
        rounded = self._stages[1].run(seeds[: len(finishes)], None, Event(), origins)
        return [
            last._replace(
                evaluations=first.evaluations + last.evaluations,
                relaxed_cost=first.cost if first.violation == 0 else np.inf,
            )
            for first, last in zip(finishes, rounded, strict=True)
        ]
