"""A search made ready: its algorithm chosen, its settings checked, and its budget shared out."""

from collections.abc import Mapping
from threading import Event
from typing import Any

import numpy as np

from gpuhydro.core.capabilities import CONTINUOUS, HasRelaxation, HasStartingDesign, Relaxation, offers
from gpuhydro.core.objectives import Second, second_of
from gpuhydro.core.problem import Problem, has_user_code, require_space
from gpuhydro.core.scoring import offers_sensitivities
from gpuhydro.core.spaces import Box
from gpuhydro.core.tiles import on_cpu
from gpuhydro.errors import InputError
from gpuhydro.run import fronts, trimming
from gpuhydro.run.loop import Loop
from gpuhydro.run.seeds import Progress, SeedResult, Stage, make_loop
from gpuhydro.search import find_algorithm, is_auto, rounding
from gpuhydro.search import fronts as auto_for_fronts
from gpuhydro.search.algorithm import GRADIENTS

_ROUNDING_SHARE = 0.1  # of the budget


def _relaxation(problem: Problem, needs_gradients: bool) -> Relaxation | None:
    """The relaxation that is searched in the problem's place, if any."""
    wanted = needs_gradients or problem.encoding == CONTINUOUS
    relaxation = problem.continuous_relaxation() if wanted and offers(problem, HasRelaxation) else None
    if not isinstance(relaxation, Relaxation | None):
        raise InputError("continuous_relaxation must return gpuhydro.Relaxation(discrete, continuous, positions).")
    if relaxation and second_of(problem):
        raise InputError("A front is made of sizes that can be built, so it cannot be searched for with real ones.")
    searched = relaxation.continuous if relaxation else problem
    if needs_gradients and not isinstance(searched.space, Box):
        raise InputError("A gradient method needs a problem whose space is a Box. Use a search, such as de.")
    return relaxation


def _starting_design(problem: Problem) -> np.ndarray | None:
    if not offers(problem, HasStartingDesign):
        return None
    design = problem.starting_design()
    return None if design is None else problem.space.member(design)


def _routes(problem: Problem) -> dict[str, np.ndarray]:
    """What `auto` for fronts knows of the problem's layout. It travels as a setting that no user sees."""
    return {auto_for_fronts.ROUTES: auto_for_fronts.routes(problem._joined_variables(), problem.space.variables)}


class Plan:
    """A search of real sizes has a second stage, which rounds each seed's best design to commercial ones.

    Only `auto` takes a starting design, and is trimmed. The published methods start and end as their papers do.

    Attributes:
        posed: The problem as it was given.
        problem: The one whose designs are reported. It differs only where `posed` is a relaxation.
        encoding: The one that is searched.
        loop: Plans with equal loops share their compiled code.
        marks: The evaluations at which each history is recorded.
    """

    def __init__(self, problem: Problem, algorithm: Any, settings: Mapping[str, Any], evaluations: int) -> None:
        require_space(problem)
        self.posed = problem
        self.evaluations = evaluations
        self._second = second_of(problem)
        self.algorithm = find_algorithm(
            algorithm,
            has_sensitivities=offers_sensitivities(problem),
            for_front=self._second is not None,
            discontinuous=problem.cost_hints.discontinuous,
        )
        self._relaxation = _relaxation(problem, needs_gradients=self.algorithm.wants in GRADIENTS)
        searched = self._relaxation.continuous if self._relaxation else problem
        self.problem = self._relaxation.discrete if self._relaxation else problem
        self.encoding = searched.encoding
        self.settings = self.algorithm.configure(settings, problem.penalty)

        auto = is_auto(self.algorithm)
        self._start = _starting_design(searched) if auto else None
        routes = _routes(searched) if auto and self.algorithm.fronts else {}
        self.loop = make_loop(searched, self.algorithm, self.settings | routes)
        if self._relaxation:
            self._add_rounding()
        else:
            self._stages = [Stage(self.loop, evaluations)]
            self.marks = self._stages[0].marks
        self._trimming: int | None = None
        if auto:
            self._add_trimming()
        if has_user_code(problem) or not isinstance(algorithm, str):
            # A fault in the user's own code shows here, before any worker starts.
            self.loop.trace(self.width(on_cpu()))

    def _add_rounding(self) -> None:
        """Share the budget between the search and the rounding."""
        variables = self.problem.space.variables
        kept = min(int(_ROUNDING_SHARE * self.evaluations), rounding.ENOUGH * variables)
        kept = max(kept, rounding.POPULATION)
        self._stages = [
            Stage(self.loop, self.evaluations, kept),
            Stage(Loop.of(self.problem, rounding.ALGORITHM, {}), kept),
        ]
        self.marks = self._stages[0].marks[-1] + self._stages[1].marks

    def _add_trimming(self) -> None:
        """Keep back whole generations, which count in full whether or not trimming needs them all."""
        search = self._stages[0]
        self._trimming = trimming.allowance(self.problem.space.variables, self.evaluations, search.charge)
        if self._trimming:
            search.keep_back(self._trimming)
            self.marks = np.append(search.marks, self.marks[-1])

    def width(self, cpu: bool) -> int:
        """The seeds that run as one group. On a CPU fewer take as long, and on a GPU they make a narrower one."""
        return self._stages[0].width(cpu)

    def digest(self) -> str:
        """The SHA-256 of its program, which changes with any code or constant of the problem or the algorithm."""
        return self.loop.digest(self.width(on_cpu()))

    def run(self, seeds: range, progress: Progress | None = None, stop: Event | None = None) -> list[SeedResult]:
        """Each seed's result. Once `stop` is set, the seeds under way finish where they are, and are still rounded."""
        starts = None if self._start is None else np.broadcast_to(self._start, (len(seeds), self._start.size))
        stop = stop or Event()
        searched = self._stages[0].run(seeds, progress, stop, starts)
        if self._trimming is not None:
            searched = trimming.trim_each(self.problem, searched, self._trimming, stop)
        if self._second is not None:
            return [self._with_front(seed, self._second) for seed in searched]
        if self._relaxation:
            return self._rounded(seeds, list(searched), self._relaxation)
        return list(searched)

    def _rounded(self, seeds: range, searched: list[SeedResult], relaxation: Relaxation) -> list[SeedResult]:
        """The second stage, for those of the seeds that were searched. Nothing stops it."""
        origins = relaxation.positions(np.array([seed.design for seed in searched], float))
        rounded = self._stages[1].run(seeds[: len(searched)], None, Event(), origins)
        return [
            last._replace(
                evaluations=first.evaluations + last.evaluations,
                seconds=first.seconds + last.seconds,
                found=first.evaluations + last.found,
                relaxed_cost=first.cost if first.violation == 0 else np.inf,
            )
            for first, last in zip(searched, rounded, strict=True)
        ]

    def _with_front(self, seed: SeedResult, second: Second) -> SeedResult:
        """Its best design is the front's cheapest point."""
        assert seed.contenders is not None
        designs = np.vstack([seed.design.astype(seed.contenders.dtype), seed.contenders])
        front = fronts.checked(self.problem, second, designs)
        seed = seed._replace(contenders=None, front=front)
        if not len(front):
            return seed
        cost = float(front.cost[0])
        history = np.append(np.maximum(seed.history[:-1], cost), cost)
        return seed._replace(
            design=front.designs[0].astype(seed.design.dtype), cost=cost, violation=0.0, history=history
        )
