"""What `auto` finds for a town's day with its default settings, beside a genetic algorithm that calls EPANET.

    python experiments/benchmarks/day_search.py [NAME ...]

Both have every core for the same time, and `auto`'s includes its compilation. Every cost is confirmed by EPANET.
"""

import ctypes
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

import bench
import epanet
import numpy as np
from epanet_plus import EpanetConstants as EN
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.optimize import minimize
from pymoo.termination.max_time import TimeBasedTermination

import gpuhydro
from gpuhydro.files.epanet.engine import Engine, open_engine
from gpuhydro.problems.pipe_sizing.model import Sizing

WITH_RIVAL = {"net3-day": True, "c-town-day": True, "uk-style-day": False, "us-style-day": False}
POPULATION = 50
MUTATED_PIPES = 3  # in a child, on average
SPARE_STEPS = 3  # a run that takes this many times the usual steps is given up


class InEpanet(Problem):
    """Least pressures and levels, as one constraint. Everything but EPANET's own calls is vectorised."""

    def __init__(self, sizing: Sizing, engine: Engine) -> None:
        super().__init__(n_var=sizing.sized.size, n_obj=1, n_ieq_constr=1, xl=0, xu=sizing.catalogue.price.size - 1)
        self.sizing = sizing
        self.project = ctypes.c_void_p(engine.handle)
        self.library = ctypes.PyDLL(epanet.__file__)
        self.heads = np.zeros((SPARE_STEPS * sizing.period.usual_steps, len(engine.names.nodes)))
        self.head_rows = list(np.ctypeslib.as_ctypes(self.heads))
        self.diameters = engine.links(EN.EN_DIAMETER)
        _, self.draws = sizing.period.operation.drawing(sizing.network, sizing.period.seconds)
        engine("settimeparam", EN.EN_DURATION, sizing.period.seconds)
        engine("setoption", EN.EN_ACCURACY, 1e-5)

    def _evaluate(self, x: np.ndarray, out: dict[str, np.ndarray], *_: object, **__: object) -> None:
        designs = x.astype(int)
        sizing = self.sizing
        out["F"] = sizing.catalogue.price[designs] @ sizing.network.links.length[sizing.sized]
        out["G"] = np.array([self._violation(design) for design in designs])

    def _violation(self, design: np.ndarray) -> float:
        sizing = self.sizing
        units = sizing.network.units
        self.diameters[sizing.sized] = sizing.catalogue.diameter[design] / units.diameter.size
        if not (steps := self._run()):
            return np.inf
        least = self.heads[:steps].min(0) * units.length.size
        final = self.heads[steps - 1] * units.length.size
        total = 0.0
        for limit in sizing.period.limits:
            shortfall = limit.datum + limit.bound - (final if limit.at_end else least)[limit.elements]
            total += shortfall[self.draws[limit.elements] | (not limit.when_drawing)].clip(0).sum()
        return total

    def _run(self) -> int:
        """The steps that it took, or 0 if it was given up."""
        library = self.library
        project = self.project
        step = ctypes.c_long()
        to_step = ctypes.byref(step)
        library.EN_setlinkvalues(project, EN.EN_DIAMETER, np.ctypeslib.as_ctypes(self.diameters), to_step)
        library.EN_initH(project, 0)
        for count, row in enumerate(self.head_rows, 1):
            if library.EN_runH(project, to_step) == 1:  # unbalanced
                break
            library.EN_getnodevalues(project, EN.EN_HEAD, row)
            library.EN_nextH(project, to_step)
            if not step.value:
                return count
        return 0


class Creep(Mutation):
    """A few pipes go one size up or down."""

    def __init__(self, seed: int) -> None:
        super().__init__()
        self.rng = np.random.default_rng(seed)

    def _do(self, problem: Problem, x: np.ndarray, **_: object) -> np.ndarray:
        moved = self.rng.random(x.shape) < MUTATED_PIPES / problem.n_var
        return np.clip(x + moved * self.rng.choice([-1, 1], x.shape), problem.xl, problem.xu)


def rival(path: str, seconds: float, seed: int) -> tuple[np.ndarray, int]:
    """Its last population, the best first, and its evaluations. Like `auto`, it starts from the network as given."""
    problem = gpuhydro.load_problem(path)
    with open_engine(problem._sizing.network_file) as engine:
        posed = InEpanet(problem._sizing, engine)
        mutation = Creep(seed)
        first = mutation._do(posed, np.tile(problem.starting_design(), (POPULATION, 1)))
        first[0] = problem.starting_design()
        method = GA(POPULATION, sampling=first, crossover=UniformCrossover(), mutation=mutation)
        found = minimize(posed, method, TimeBasedTermination(seconds), seed=seed)
    order = np.lexsort((found.pop.get("F")[:, 0], found.pop.get("CV")[:, 0]))
    return found.pop.get("X")[order].astype(int), found.algorithm.evaluator.n_eval


def rival_cells(problem: gpuhydro.PipeSizing, path: str, seconds: float) -> list[str]:
    cores = len(os.sched_getaffinity(0))
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        runs = list(pool.map(rival, [path] * cores, [seconds] * cores, range(cores)))
    confirmed = [next((one for one in designs if not problem.check_independently(one)), None) for designs, _ in runs]
    least = min((problem._sizing.costs(design).sum() for design in confirmed if design is not None), default=np.inf)
    return [f"{least:,.0f}", f"{sum(evaluations for _, evaluations in runs):,}"]


def measure(name: str, path: str) -> None:
    problem = gpuhydro.load_problem(path)
    result = gpuhydro.solve(problem)
    assert result.best.assessment.confirmed_by == "EPANET"
    given = result.best.assessment.operation.as_given.cost
    costs = (f"{cost:,.0f}" for cost in (given, result.best.cost, result.costs.max()))
    effort = f"{len(result.seeds)} x {result.evaluations[0]:,}"
    rivals = rival_cells(problem, path, result.seconds) if WITH_RIVAL.get(name) else ["", ""]
    bench.row(name, *costs, effort, f"{result.seconds:.0f}", *rivals)


if __name__ == "__main__":
    names = sys.argv[1:] or list(WITH_RIVAL)
    ours = ("`auto`", "Its worst seed", "Seeds x evaluations", "Seconds")
    bench.header("Problem", "As given", *ours, "GA calling EPANET", "Its evaluations")
    for name, path in zip(names, bench.public_problems(names), strict=False):
        measure(name, path)
