"""Whole searches: `de` beside pymoo's calling EPANET, and the share of a generation that is not its evaluation."""

import ctypes

import bench
import epanet
import jax
import numpy as np
from epanet_plus import EpanetConstants as EN
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

import gpuhydro
from gpuhydro.core.compiling import wide_jit
from gpuhydro.core.tiles import on_cpu
from gpuhydro.files.epanet.engine import open_engine
from gpuhydro.problems.pipe_sizing.model import Sizing
from gpuhydro.run.loop import checkpoints
from gpuhydro.run.plan import Plan

EVALUATIONS, RIVAL_EVALUATIONS = 50_000, 10_000


class InEpanet(Problem):
    """Minimum pressures, as one constraint. Everything but EPANET's own calls is vectorised."""

    def __init__(self, sizing: Sizing, handle: int) -> None:
        super().__init__(n_var=sizing.sized.size, n_obj=1, n_ieq_constr=1, xl=0, xu=sizing.catalogue.price.size - 1e-9)
        self.sizing, self.project, self.library = sizing, ctypes.c_void_p(handle), ctypes.PyDLL(epanet.__file__)

    def _evaluate(self, x: np.ndarray, out: dict[str, np.ndarray], *_: object, **__: object) -> None:
        network, catalogue, (limit,) = self.sizing.network, self.sizing.catalogue, self.sizing.limits
        rows, library, project = x.astype(int), self.library, self.project
        diameters, heads = 1e3 * catalogue.diameter[rows], np.empty((len(x), len(network.nodes.ids)))
        spare = ctypes.byref(ctypes.c_long())
        for sizes, found in zip(np.ctypeslib.as_ctypes(diameters), np.ctypeslib.as_ctypes(heads), strict=True):
            library.EN_setlinkvalues(project, EN.EN_DIAMETER, sizes, spare)
            library.EN_initH(project, 0)
            library.EN_runH(project, spare)
            library.EN_getnodevalues(project, EN.EN_HEAD, found)
        out["F"] = catalogue.price[rows] @ network.links.length
        out["G"] = (limit.datum + limit.bound - heads[:, limit.elements]).clip(0).sum(1)


def beside_pymoo() -> None:
    """Ours is the whole of `solve`, with the check in float64 and EPANET's confirmation of each seed."""
    problem, seeds = gpuhydro.load_problem("hanoi"), 10 if on_cpu() else 1024
    with open_engine(problem._sizing.network_file) as engine:
        engine.snapshot(accuracy=1e-3, trials=40)
        rival, found = InEpanet(problem._sizing, engine.handle), []
        ours, theirs = bench.times(
            [
                lambda: gpuhydro.solve(problem, "de", seeds=seeds, evaluations=EVALUATIONS, workers=1),
                lambda: found.append(minimize(rival, DE(100, F=0.6, CR=0.7), ("n_eval", RIVAL_EVALUATIONS), seed=0)),
            ],
            9,
        )
    leader = found[0].opt[0]
    checked = problem.assess(leader.X.astype(int))
    np.testing.assert_allclose([checked.cost, checked.violation], [*leader.F, *leader.G], rtol=1e-3, atol=0.01)
    rate, rival_rate = seeds * EVALUATIONS / np.array(ours), RIVAL_EVALUATIONS / np.array(theirs)
    bench.header("Search of Hanoi", "pymoo and EPANET, evaluations/s", "gpuhydro", "Times pymoo")
    bench.row(
        "`de`", f"{np.median(rival_rate):,.0f}", f"{np.median(rate):,.0f}", bench.spread(rate / rival_rate, ".0f")
    )


def outside(problem: gpuhydro.Problem, name: str) -> None:
    """The evaluator alone is timed on the candidates that such a search asks for."""
    plan = Plan(problem, name, {}, EVALUATIONS)
    loop, width, size = plan.loop, plan.width(on_cpu()), plan.loop.generation().evaluations
    count, settings = EVALUATIONS // size, plan.settings

    def generation(state: object, key: jax.Array) -> tuple[object, jax.Array]:
        first, second = jax.random.split(key)
        candidates, state = loop.ask(first, state, settings)
        designs = problem.space.nearest(candidates)
        return loop.tell(second, state, candidates, problem.evaluate(designs), settings), designs

    begun = loop.init(jax.random.key(0), problem.space, settings)
    asked = jax.lax.scan(generation, begun, jax.random.split(jax.random.key(1), count))[1]
    replay = wide_jit(lambda asked: jax.lax.map(lambda one: problem.evaluate(jax.numpy.tile(one, (width, 1))), asked))
    runs, marks = loop.start(np.arange(width, dtype=np.uint32), loop.traced), checkpoints(count)
    calls = [
        lambda: jax.block_until_ready(loop.advance(runs, np.int32(0), np.int32(count), marks, loop.traced)),
        lambda: jax.block_until_ready(replay(asked)),
    ]
    whole, inside = np.array(bench.times(calls, 31))
    rate = f"{width * EVALUATIONS / np.median(whole):,.0f}"
    bench.row(problem.name, f"`{name}`", rate, bench.spread(1 - inside / whole, ".0%"))


def main() -> None:
    beside_pymoo()
    bench.header("Problem", "Algorithm", "Evaluations/s", "Time outside the evaluator")
    for problem in map(gpuhydro.load_problem, ("hanoi", "kerman")):
        for name in ("de", "ga", "max-min-ants"):
            outside(problem, name)
