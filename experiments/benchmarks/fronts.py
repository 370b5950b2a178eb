"""Fronts of cost against resilience: `auto` beside the best known, and `nsga2` beside pymoo's calling EPANET.

Name any of the parts `memory`, `auto`, `quality` and `speed` to run only those.
"""

import bench

bench.use_one_core()

import ctypes
import os
import statistics
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import epanet
import numpy as np
from epanet_plus import EpanetConstants as EN
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import IntegerRandomSampling
from pymoo.optimize import minimize

import gpuhydro
from gpuhydro.core.objectives import dominated_share, hypervolume, non_dominated
from gpuhydro.files.epanet.engine import open_engine
from gpuhydro.problems.pipe_sizing.model import Sizing
from gpuhydro.problems.pipe_sizing.resilience import least_heads

SEEDS = 5
BUDGETS = {"two-loop": 50_000, "hanoi": 100_000, "pescara": 500_000, "modena": 500_000, "balerma": 500_000}
FOR_QUALITY = {"two-loop": (10_000, 31), "hanoi": (25_000, 9), "modena": (50_000, 5)}  # evaluations and seeds
FOR_SPEED = {"hanoi": 10_000, "modena": 5000}  # pymoo's evaluations. Ours has its whole budget
OUR_INDICES = (20, 7)
ITS_INDICES = (15, 20)
LESS_IS_BETTER = (1, -1)


def load(name: str) -> gpuhydro.PipeSizing:
    path = name if name in ("two-loop", "hanoi") else bench.public_problems([name])[0]
    return gpuhydro.load_problem(path).with_objectives(["cost", "resilience"])


def best_known(name: str) -> np.ndarray:
    path = Path(os.environ["GPUHYDRO_NETWORKS"], "fronts", f"{name}.csv")
    return np.loadtxt(path, delimiter=",", skiprows=1) * LESS_IS_BETTER


def ratio(points: np.ndarray, known: np.ndarray) -> float:
    return hypervolume(points, scale=known) / hypervolume(known, scale=known)


class InEpanet(Problem):
    """A network in SI units whose every link is a sized pipe. Everything but EPANET's own calls is vectorised."""

    def __init__(self, sizing: Sizing, handle: int) -> None:
        last = sizing.catalogue.price.size - 1
        super().__init__(n_var=sizing.sized.size, n_obj=2, n_ieq_constr=1, xl=0, xu=last, vtype=int)
        self.sizing = sizing
        self.project = ctypes.c_void_p(handle)
        self.library = ctypes.PyDLL(epanet.__file__)
        self.feasible: list[np.ndarray] = []
        network = sizing.network
        self.junctions = np.flatnonzero(~network.nodes.source)
        self.least_head = least_heads(network, sizing.limits)[self.junctions]
        meeting = [np.flatnonzero((network.links.start == at) | (network.links.end == at)) for at in self.junctions]
        self.degree = np.array([len(pipes) for pipes in meeting])
        self.meeting = np.concatenate(meeting)
        self.starts = np.cumsum(self.degree) - self.degree

    def _solve(self, diameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        head, demand = np.empty((2, len(diameters), len(self.sizing.network.nodes.ids)))
        velocity = np.empty(diameters.shape)
        needs_velocity = any(limit.on == "pipe" for limit in self.sizing.limits)
        spare = ctypes.byref(ctypes.c_long())
        library = self.library
        rows = map(np.ctypeslib.as_ctypes, (diameters, head, demand, velocity))
        for sizes, heads, demands, velocities in zip(*rows, strict=True):
            library.EN_setlinkvalues(self.project, EN.EN_DIAMETER, sizes, spare)
            library.EN_initH(self.project, 0)
            library.EN_runH(self.project, spare)
            library.EN_getnodevalues(self.project, EN.EN_HEAD, heads)
            library.EN_getnodevalues(self.project, EN.EN_DEMAND, demands)
            if needs_velocity:
                library.EN_getlinkvalues(self.project, EN.EN_VELOCITY, velocities)
        return head, demand, velocity

    def _evaluate(self, x: np.ndarray, out: dict[str, np.ndarray], *_: object, **__: object) -> None:
        network = self.sizing.network
        catalogue = self.sizing.catalogue
        rows = x.astype(int)
        diameters = 1e3 * catalogue.diameter[rows]
        head, demand, velocity = self._solve(diameters)
        at_ends = diameters[:, self.meeting]
        uniformity = np.add.reduceat(at_ends, self.starts, 1) / np.maximum.reduceat(at_ends, self.starts, 1)
        drawn = demand[:, self.junctions]
        surplus = (uniformity / self.degree * drawn * (head[:, self.junctions] - self.least_head)).sum(1)
        available = -(demand * head)[:, network.nodes.source].sum(1) - drawn @ self.least_head
        out["F"] = np.column_stack([catalogue.price[rows] @ network.links.length, -surplus / available])
        out["G"] = sum(
            (limit.sense * ((velocity if limit.on == "pipe" else head)[:, limit.elements] - limit.datum - limit.bound))
            .clip(0)
            .sum(1)
            for limit in self.sizing.limits
        )
        self.feasible.append(out["F"][out["G"] == 0])


@contextmanager
def in_epanet(problem: gpuhydro.PipeSizing) -> Iterator[InEpanet]:
    with open_engine(problem._sizing.network_file) as engine:
        engine.snapshot(accuracy=1e-3, trials=40)
        yield InEpanet(problem._sizing, engine.handle)


def pymoo_front(
    rival: InEpanet, evaluations: int, seed: int, indices: tuple[float, float], distinct: bool = True
) -> np.ndarray:
    """Of all that it scored, as ours is. `indices` are those of crossover and of mutation."""
    rival.feasible.clear()
    whole = {"vtype": float, "repair": RoundingRepair()}
    method = NSGA2(
        pop_size=100,
        sampling=IntegerRandomSampling(),
        crossover=SBX(prob=0.9, eta=indices[0], **whole),
        mutation=PM(prob=1.0, eta=indices[1], **whole),
        eliminate_duplicates=distinct,
    )
    minimize(rival, method, ("n_eval", evaluations), seed=seed, copy_algorithm=False)
    points = np.concatenate(rival.feasible)
    return points[non_dominated(points)]


def memory() -> None:
    """The peak of the process so far, so this part comes first."""
    bench.header("Evaluations of `auto` on Hanoi", "Points", "Peak memory, MB")
    problem = load("hanoi")
    for evaluations in (100_000, 1_000_000, 5_000_000):
        points = len(gpuhydro.solve(problem, seeds=1, evaluations=evaluations).front)
        bench.row(f"{evaluations:,}", points, f"{bench.memory_mb('VmHWM'):.0f}")


def auto() -> None:
    bench.header("Problem", "Evaluations", "Hypervolume ratio", "Worst seed", "Known points dominated", "Seconds")
    for name, budget in BUDGETS.items():
        problem = load(name)
        known = best_known(name)
        results = [gpuhydro.solve(problem, seeds=1, first_seed=seed, evaluations=budget) for seed in range(SEEDS)]
        fronts = [result.front.points * LESS_IS_BETTER for result in results]
        ratios = [ratio(front, known) for front in fronts]
        dominated = statistics.median(dominated_share(front, known) for front in fronts)
        seconds = statistics.median(result.seconds for result in results)
        median = statistics.median(ratios)
        bench.row(name, f"{budget:,}", f"{median:.4f}", f"{min(ratios):.4f}", f"{dominated:.1%}", f"{seconds:.1f}")


def quality() -> None:
    bench.header("Problem", "Evaluations", "Seeds", "`nsga2`", "pymoo, with our indices", "With its own")
    for name, (budget, seeds) in FOR_QUALITY.items():
        problem = load(name)
        known = best_known(name)
        ours = gpuhydro.solve(problem, "nsga2", seeds=seeds, evaluations=budget, workers=1).seed_fronts
        columns = [[points * LESS_IS_BETTER for points in ours]]
        with in_epanet(problem) as rival:
            columns += [
                [pymoo_front(rival, budget, seed, indices) for seed in range(seeds)]
                for indices in (OUR_INDICES, ITS_INDICES)
            ]
        ratios = ([ratio(front, known) for front in fronts] for fronts in columns)
        bench.row(name, f"{budget:,}", seeds, *(bench.spread(column, ".3f") for column in ratios))


def speed() -> None:
    """Ours is the whole of `solve`, with the check of every point in float64 and EPANET."""
    bench.header("Problem", "`nsga2`, evaluations/s", "Times pymoo", "Times pymoo, keeping duplicates")
    for name, theirs in FOR_SPEED.items():
        problem = load(name)
        with in_epanet(problem) as rival:
            ours = partial(gpuhydro.solve, problem, "nsga2", seeds=1, evaluations=BUDGETS[name])
            rivals = [partial(pymoo_front, rival, theirs, 0, OUR_INDICES, distinct) for distinct in (True, False)]
            seconds = bench.times([ours, *rivals], rounds=5)
        own, *others = np.array([[BUDGETS[name]], [theirs], [theirs]]) / seconds
        bench.row(name, f"{np.median(own):,.0f}", *(bench.spread(list(own / rate)) for rate in others))


if __name__ == "__main__":
    if "GPUHYDRO_NETWORKS" not in os.environ:
        sys.exit("Set GPUHYDRO_NETWORKS to the folder that has the public networks and their best known fronts.")
    print(bench.processor())
    for part in (memory, auto, quality, speed):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
