"""The outcome of a search."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuhydro.core.assessment import Assessment
from gpuhydro.core.objectives import Front
from gpuhydro.core.problem import Problem


@dataclass(frozen=True, eq=False)
class Best:
    """The design that ranks first over all seeds: the cheapest feasible one, or else the least violating."""

    cost: float
    feasible: bool
    violation: float
    seed: int
    design: np.ndarray = field(repr=False)
    assessment: Assessment = field(repr=False)
    relaxed_cost: float | None = None
    """Where the search had real sizes, the cost before rounding. Infinite if that design was infeasible."""


@dataclass(frozen=True, eq=False)
class Result:
    """A search over several seeds. Arrays have a row for each seed, and costs are in the problem's `cost_unit`.

    Example:
        result = gpuhydro.solve("two-loop", seeds=20)
        share_at_best = (result.costs == result.best.cost).mean()
    """

    problem: Problem = field(repr=False)
    algorithm: str
    settings: dict[str, Any]
    best: Best
    seeds: np.ndarray = field(repr=False)
    costs: np.ndarray = field(repr=False)
    """Each seed's least feasible cost, and infinity where it found nothing feasible."""
    designs: np.ndarray = field(repr=False)
    """(seeds, variables) each seed's best design."""
    evaluations: np.ndarray = field(repr=False)
    """(seeds,) the evaluations that each one spent."""
    history: np.ndarray = field(repr=False)
    """(seeds, checkpoints) the least feasible cost so far, after each of `checkpoints` evaluations."""
    checkpoints: np.ndarray = field(repr=False)
    seconds: float
    device: str
    interrupted: bool = False
    optimum: float | None = None
    """The proven least cost, where the problem has one."""
    proven: bool = False
    """Whether `best` is proven: as the optimum or, if it is infeasible, that no design is feasible."""
    doubt: str | None = None
    """The caveat on an answer of `exact`: why it could not be proven."""
    encoding: str | None = None
    """The one that was searched."""
    workers: int = 1
    """The cores or devices over which the seeds were spread."""
    relaxed_costs: np.ndarray | None = field(default=None, repr=False)
    """Where the search had real sizes, each seed's cost before rounding. Infinite if that design was infeasible."""
    lower_bound: float | None = None
    """Where `exact` could not prove its answer, a cost that no feasible design is below."""
    front: Front | None = None
    """Where there are two objectives, the front over all seeds. `best` is its cheapest point."""
    seed_fronts: tuple[np.ndarray, ...] = field(default=(), repr=False)
    """The `points` of each seed's own front."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a search. `result` holds the best so far."""

    def __init__(self, result: Result) -> None:
        super().__init__("The search was interrupted; the best so far is in this exception's `result`.")
        self.result = result
