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
    """In the problem's `cost_unit`, from the check in float64."""
    feasible: bool
    """Whether it holds in float64, and in any independent engine."""
    violation: float
    """The sum of every excess over a limit: 0 if feasible."""
    seed: int
    """The seed that found it."""
    design: np.ndarray = field(repr=False)
    """(variables,) the design itself."""
    assessment: Assessment = field(repr=False)
    """Its limits, warnings and tables, as `Problem.assess` gives them."""
    relaxed_cost: float | None = None
    """Where the search had real sizes, the cost before rounding. Infinite if that design was infeasible."""


@dataclass(frozen=True, eq=False)
class Result:
    """What `solve` returns: a search over several seeds. Costs are in the problem's `cost_unit`.

    Example:
        result = gpuhydro.solve("two-loop", seeds=20)
        share_at_best = (result.costs == result.best.cost).mean()
    """

    problem: Problem = field(repr=False)
    """The one whose designs these are. After a search of real sizes, it is the one with commercial sizes."""
    algorithm: str
    """Its name, which is "exact" where the problem's own solver answered."""
    settings: dict[str, Any]
    """The value of each of its settings, by name."""
    best: Best
    """The best of all: its `cost`, `feasible`, `violation`, `seed`, `design`, `assessment` and `relaxed_cost`."""
    seeds: np.ndarray = field(repr=False)
    """(seeds,) the seed of each row. After Ctrl-C, those that had not begun are left out."""
    costs: np.ndarray = field(repr=False)
    """(seeds,) each seed's least feasible cost, and infinity where it found nothing feasible."""
    designs: np.ndarray = field(repr=False)
    """(seeds, variables) each seed's best design."""
    evaluations: np.ndarray = field(repr=False)
    """(seeds,) the evaluations that each one spent."""
    history: np.ndarray = field(repr=False)
    """(seeds, checkpoints) the least feasible cost so far, after each of `checkpoints` evaluations."""
    checkpoints: np.ndarray = field(repr=False)
    """(checkpoints,) the rising numbers of evaluations at which `history` was recorded."""
    seconds: float
    """That the whole call took, with compiling and the checks."""
    device: str
    """The kind of device that it ran on, such as "cpu"."""
    interrupted: bool = False
    """Whether Ctrl-C ended it early."""
    optimum: float | None = None
    """The proven least cost, where the problem has one."""
    proven: bool = False
    """Whether `best` is proven: as the optimum or, if it is infeasible, that no design is feasible."""
    doubt: str | None = None
    """The caveat on an answer of `exact`: why it could not be proven."""
    encoding: str | None = None
    """The encoding that was searched, where the problem has several."""
    workers: int = 1
    """The cores or devices over which the seeds were spread."""
    relaxed_costs: np.ndarray | None = field(default=None, repr=False)
    """Where the search had real sizes, each seed's cost before rounding. Infinite if that design was infeasible."""
    lower_bound: float | None = None
    """Where `exact` could not prove its answer, a cost that no feasible design is below."""
    front: Front | None = None
    """Where there are two objectives, the front over all seeds. `best` is its cheapest point."""
    seed_fronts: tuple[np.ndarray, ...] = field(default=(), repr=False)
    """For each seed, the (points, 2) costs and values of its own front. Empty if cost is the only objective."""


class Interrupted(KeyboardInterrupt):
    """What `solve` raises on Ctrl-C. It is a `KeyboardInterrupt`.

    Attributes:
        result: The `Result` so far, whose designs are checked as usual.

    Example:
        try:
            result = gpuhydro.solve("hanoi", evaluations=10**8)
        except gpuhydro.Interrupted as stopped:
            result = stopped.result
    """

    def __init__(self, result: Result) -> None:
        super().__init__("The search was interrupted; the best so far is in this exception's `result`.")
        self.result = result
