"""Every algorithm through `solve` and its loop. One is tested by being listed."""

import re

import jax
import numpy as np
import pytest

import gpuhydro
from gpuhydro.problems.sewer.scoring.encodings import ENCODINGS
from gpuhydro.run.loop import Loop
from gpuhydro.run.record import checkpoints
from gpuhydro.search import ALGORITHMS
from tests.support.toys import Bowl, Coins

SMOOTH = [name for name, one in ALGORITHMS.items() if one.wants in ("gradient", "jacobian")]
KERNELS = [("hanoi",), *(("mays-wenzel", encoding) for encoding in ENCODINGS)]
assert len(KERNELS) <= len(ALGORITHMS) - len(SMOOTH)
pytestmark = pytest.mark.parametrize("name", ALGORITHMS)


@pytest.mark.parametrize("problem", [Bowl(), Coins()], ids=["box", "choices"])
@pytest.mark.slow
def test_it_solves_a_small_problem_within_budget(name, problem):
    if name in SMOOTH and isinstance(problem, Coins):
        with pytest.raises(gpuhydro.InputError, match="Box"):
            gpuhydro.solve(problem, name)
        return
    result = gpuhydro.solve(problem, name, seeds=3, evaluations=4050)
    assert problem.optimum <= result.best.cost <= problem.optimum + problem.within
    assert (result.evaluations <= 4050).all()
    assert (result.history[:, 1:] <= result.history[:, :-1]).all()
    assert result.history[:, -1].tolist() == result.costs.tolist()


@pytest.mark.slow
def test_a_seed_gives_the_same_design_in_any_batch(name, load):
    options = {"evaluations": 600, "settings": {"population": 2 if name in SMOOTH else 18}}
    batch = gpuhydro.solve(load("two-loop"), name, seeds=7, **options)
    alone = gpuhydro.solve(load("two-loop"), name, seeds=1, first_seed=5, **options)
    np.testing.assert_array_equal(alone.designs[0], batch.designs[5])
    np.testing.assert_array_equal(alone.history[0], batch.history[5])
    assert len(np.unique(batch.history, axis=0)) >= (2 if name in SMOOTH else 7)


def test_a_sweep_compiles_once(name):
    traces = []

    class Counted(Bowl):
        def evaluate(self, designs):
            traces.append(designs.shape)
            return super().evaluate(designs)

    problem = Counted()
    settings = gpuhydro.solve(problem, name, seeds=1, evaluations=1000).settings
    # The search and the check in float64; and for a gradient method, the count of constraints and the derivative.
    expected = 4 if name in SMOOTH else 2
    assert len(traces) == expected
    changed = {key: value * 0.9 for key, value in settings.items() if isinstance(value, float)}
    gpuhydro.solve(problem, name, seeds=3, first_seed=9, evaluations=2000, settings=changed)
    assert len(traces) == expected


@pytest.mark.slow
def test_the_run_lowers_for_cuda_with_no_call_back(name, monkeypatch):
    """The algorithms share out the problems, so that every kernel is lowered."""
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    if name in SMOOTH:
        problem = gpuhydro.load_problem(("hanoi", "kerman")[SMOOTH.index(name) % 2], "continuous")
    else:
        problem = gpuhydro.load_problem(*KERNELS[list(ALGORITHMS).index(name) % len(KERNELS)])
    loop = Loop.of(problem, ALGORITHMS[name], ALGORITHMS[name].configure({}, 1.0))

    def whole_run(seeds):
        runs = loop.start(seeds, loop.traced)
        return Loop.advance.__wrapped__(loop, runs, 0, 50, checkpoints(50), loop.traced).archive.designs

    module = jax.export.export(jax.jit(whole_run), platforms=["cuda"])(np.arange(64, dtype=np.uint32)).mlir_module()
    assert "stablehlo.while" in module
    assert not any(word in module for word in ("callback", "outfeed", "xf64>"))
    assert all(call.startswith(("mhlo.topk", "cu")) for call in re.findall(r"custom_call @(\S+?)\(", module))
