"""The exact solver of a branched network, whose answer is checked in float64 and in EPANET."""

import math
from collections.abc import Callable

from gpuhydro.core.assessment import Assessment
from gpuhydro.core.capabilities import Effort, Exact
from gpuhydro.core.defaults import PROOF_SECONDS
from gpuhydro.model.network import Ints
from gpuhydro.problems.highs import Allowance
from gpuhydro.problems.pipe_sizing.branched.flows import fixed_flows, is_branched
from gpuhydro.problems.pipe_sizing.branched.optimum import Answer, optimum
from gpuhydro.problems.pipe_sizing.branched.tabulation import tabulate
from gpuhydro.problems.pipe_sizing.branched.tree import Tree, is_least
from gpuhydro.problems.pipe_sizing.model import Sizing
from gpuhydro.problems.pipe_sizing.scoring.options import Options

_TIME_LIMIT = 60.0  # seconds
_MARGINS = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)  # in m, m/s or m/km
_SHARE_TO_CORRECT = 0.25  # of the time limit, that a solve within a margin may take even if none is left

Assess = Callable[[Ints], Assessment]


class BranchedSolver:
    """It keeps a proof, since every search of a problem asks for one."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._proven: Exact | None = None
        self._unproven_after = -math.inf
        """The most seconds that have not been enough."""

    @classmethod
    def of(cls, sizing: Sizing, options: Options) -> "BranchedSolver | None":
        """None where flows depend on sizes."""
        flows = fixed_flows(sizing) if is_branched(sizing) else None
        return None if flows is None else cls(tabulate(sizing, options, flows))

    def solve(self, assess: Assess, effort: Effort) -> Exact | None:
        """None if EPANET confirms no design that is tried, and so a search may do better."""
        seconds = _TIME_LIMIT if effort.seconds is None else effort.seconds
        if effort.only_if_proven:
            seconds = min(seconds, PROOF_SECONDS)
        if self._proven or (effort.only_if_proven and seconds <= self._unproven_after):
            return self._proven
        allowance = Allowance(seconds, effort.stop)
        answer = optimum(self._tree, 0.0, allowance)
        exact = None if answer.caveat and effort.only_if_proven else self._confirmed(answer, assess, allowance)
        # That no design is feasible is soon proven. The one that comes nearest takes time to find.
        hurried = exact is not None and exact.none_feasible and allowance.ended is not None
        if effort.stop.is_set() or hurried:
            return exact
        if exact and exact.caveat is None:
            self._proven = exact
        else:
            self._unproven_after = max(seconds, self._unproven_after)
        return exact

    def _confirmed(self, first: Answer, assess: Assess, allowance: Allowance) -> Exact | None:
        """Where a design is on a limit and fails its check, the limits are drawn in and the tree is solved again."""
        design = first.design
        found = assess(design[:-1])
        if first.lower_bound == math.inf:
            return Exact(design[:-1], found, none_feasible=True)
        caveat = first.caveat
        for margin in _MARGINS if first.within_limits else ():
            if found.feasible or allowance.stop.is_set():
                break
            if self._tree.attainable(margin)[0].holds(design):
                continue
            seconds = max(allowance.left, _SHARE_TO_CORRECT * allowance.seconds)
            again = Allowance(seconds, allowance.stop)
            design = optimum(self._tree, margin, again).design
            allowance.spent += again.spent
            found = assess(design[:-1])
            is_as_cheap = is_least(self._tree.cost_of(design), first.lower_bound)
            caveat = None if is_as_cheap else first.caveat or "the limits were drawn in, so that EPANET confirms it"
        if first.within_limits and not found.feasible:
            if not allowance.stop.is_set():
                return None
            caveat = allowance.ended
        return Exact(design[:-1], found, caveat, first.lower_bound if caveat else None)
