"""Algorithms in plain Python, and what any algorithm may read besides cost and violation."""

import random
import signal
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpuhydro
from gpuhydro import Algorithm, InputError
from gpuhydro.run import host_loop
from tests.support.toys import Bowl

# ruff: noqa: NPY002
BOWL = Bowl()


def keep(key, state, candidates, scores, settings):
    return state


def solve(algorithm, problem=BOWL, **more):
    return gpuhydro.solve(problem, algorithm, **{"seeds": 1, "evaluations": 40, "workers": 1, **more})


def approach(**more):
    """Four designs that come from x = 2.5 toward the limit at x = 1, as the budget is spent. It is NumPy or JAX."""

    def ask(key, state, settings):
        return np.array([[2.5, 0], [2.5, 1], [0, 0], [2.5, 2]]) - np.array([1.25, 0]) * settings["elapsed"], state

    return Algorithm(lambda key, space, settings: 0, ask, keep, **more)


def sampler(draw, **more):
    def ask(rng, state, settings):
        return 1 + draw(rng) * np.ones((4, 2)), state

    return Algorithm(lambda rng, space, settings: 0, ask, keep, **more)


def test_the_host_and_the_compiled_loop_keep_the_same_account():
    compiled = solve(approach())
    hosted = solve(approach(on_host=True))
    positions = 2.5 - 1.25 * np.arange(10) / 10
    for result in (compiled, hosted):
        assert result.evaluations.tolist() == [40]
        assert result.checkpoints.tolist() == list(range(4, 41, 4))
        np.testing.assert_allclose(result.history[0], 1 + positions**2, rtol=1e-6)


@pytest.mark.parametrize(
    "draw", [lambda rng: rng.random(), lambda rng: np.random.rand(), lambda rng: random.random()], ids=range(3)
)
def test_a_seed_has_its_own_stream_and_leaves_the_callers_alone(draw, monkeypatch):
    np.random.seed(1)
    random.seed(1)
    batch = solve(sampler(draw, on_host=True), seeds=3)
    assert (np.random.rand(), random.random()) == (np.random.RandomState(1).rand(), random.Random(1).random())
    monkeypatch.setattr(host_loop, "SECONDS_PER_REPORT", 0)
    alone = solve(sampler(draw, on_host=True), first_seed=2, progress=lambda *_: (np.random.rand(), random.random()))
    np.testing.assert_array_equal(alone.history[0], batch.history[2])
    assert len(set(batch.costs)) == 3
    assert (batch.history[:, -1] < batch.history[:, 0]).any()


class Growing:
    """It keeps a state that JAX could not, and asks for one more design each time."""

    on_host = True
    wants = "constraints"

    def __init__(self, most):
        self.most = most
        self.told = []

    def init(self, rng, space, settings):
        return {"sizes": iter(range(1, self.most + 1))}

    def ask(self, rng, state, settings):
        size = next(state["sizes"], None)
        return size and [[1 + 1 / size, row] for row in range(size)], state

    def tell(self, rng, state, candidates, scores, settings):
        self.told.append((candidates, scores, settings["constraints"]))
        return state


@pytest.mark.parametrize(("most", "last", "spent"), [(100, 5, 15), (3, 3, 6)])
def test_a_population_may_vary_and_an_algorithm_may_end_early(most, last, spent):
    growing = Growing(most)
    result = solve(growing, evaluations=20)
    assert result.evaluations.tolist() == [spent]
    assert result.best.cost == pytest.approx(1 + (1 + 1 / last) ** 2)
    assert result.history[0, result.checkpoints == spent - 1] == pytest.approx(1 + (1 + 1 / (last - 1)) ** 2)
    candidates, scores, limits = growing.told[-1]
    assert (type(candidates), type(scores.cost), limits) == (np.ndarray, np.ndarray, 1)
    np.testing.assert_allclose(scores.constraints, np.full((last, 1), -1 / last), rtol=1e-6)


def test_ctrl_c_on_the_host_keeps_the_best_so_far(monkeypatch):
    monkeypatch.setattr(host_loop, "SECONDS_PER_REPORT", 0)
    with pytest.raises(gpuhydro.Interrupted) as stopped:
        solve(approach(on_host=True), progress=lambda done, _: done == 0.5 and signal.raise_signal(signal.SIGINT))
    assert (stopped.value.result.evaluations.tolist(), stopped.value.result.best.cost) == ([20], 5)


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_a_study_on_the_host_is_the_same_on_workers_and_knows_its_code(tmp_path, caplog):
    def study(scale):
        def ask(rng, state, settings):
            return 1 + scale * np.random.rand(4, 2), state

        algorithm = Algorithm(lambda *_: 0, ask, lambda rng, state, *_: state, on_host=True)
        return {"problems": [BOWL], "algorithms": [algorithm], "seeds": 4, "evaluations": 40}

    shared = gpuhydro.run_study(study(1), tmp_path, workers=2)
    assert not caplog.text
    np.testing.assert_array_equal(shared.runs[0].costs, solve(study(1)["algorithms"][0], seeds=4).costs)
    assert gpuhydro.estimate_study(study(1), tmp_path).missing == 0
    with pytest.raises(InputError, match=r"the code of .* changed"):
        gpuhydro.estimate_study(study(2), tmp_path)


OWN_GENERATOR = np.random.default_rng(0)
FAULTS = [
    (sampler(lambda key: np.random.rand()), r"ask draws from np.random.*jax.random.*on_host=True"),
    (sampler(lambda key: random.random() < 2), "ask draws from"),
    (sampler(lambda key: OWN_GENERATOR.random()), "change with each call.*on_host=True"),
    (sampler(lambda key: np.random.default_rng().random(2)), "change with each call"),
    (approach()._replace(tell=lambda key, state, *_: state + np.random.randint(9)), "tell draws from"),
    (approach()._replace(tell=lambda key, state, *_: state + OWN_GENERATOR.integers(2**30)), "change with each"),
    (approach(on_host=True, wants="gradient"), "can want 'constraints' but not 'gradient'"),
    (approach(on_host="yes"), "True or False"),
    (approach(on_host=True)._replace(ask=lambda *_: (None, 0)), r"\(population, 2\) candidates"),
    (approach(on_host=True)._replace(ask=lambda *_: (np.ones((50, 2)), 0)), "too few for one generation of 50"),
    (approach(on_host=True)._replace(tell=lambda *_: None), "tell must return the state"),
]


@pytest.mark.parametrize(("algorithm", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_fault_is_refused_with_its_fix(algorithm, message):
    with pytest.raises(InputError, match=message):
        solve(algorithm)


def test_a_constant_from_a_seeded_generator_is_no_fault():
    constant = sampler(lambda key: np.random.default_rng(3).random())
    assert solve(constant).best.design[0] == pytest.approx(1 + np.random.default_rng(3).random())


def test_constraints_come_without_a_derivative_and_cost_no_evaluations():
    """A step of Newton's method on the one constraint lands on it."""

    def tell(key, point, candidates, scores, settings):
        assert scores.derivative is None and settings["constraints"] == 1
        return point.at[:, 0].add(scores.constraints[:, 0])

    newton = Algorithm(
        lambda *_: jnp.array([[2.5, 0]]), lambda key, point, _: (point, point), tell, wants="constraints"
    )
    result = solve(newton, evaluations=2)
    assert (result.best.cost, result.evaluations.tolist()) == (2, [2])


@pytest.mark.parametrize("on_host", [False, True])
@pytest.mark.parametrize("wants", [None, "constraints"])
def test_a_users_own_settings_are_never_shadowed(wants, on_host):
    def ask(key, state, settings):
        own = SimpleNamespace(**settings)
        return jnp.array([[own.elapsed + own.constraints + own.origin, 0]]), state

    defaults = {"elapsed": 0.25, "constraints": 0.5, "origin": 1.25}
    algorithm = Algorithm(lambda *_: 0, ask, keep, defaults, wants=wants, on_host=on_host)
    assert solve(algorithm, evaluations=2).best.design.tolist() == [2, 0]


def test_settings_list_only_what_was_declared_and_pass_through_jit():
    @jax.jit
    def ask(key, state, settings):
        assert list(settings) == ["start"]
        return jnp.array([[settings["start"] - settings["elapsed"], 0]]), state

    result = solve(Algorithm(lambda *_: 0, ask, keep, {"start": 2.0}), evaluations=4)
    assert result.best.design.tolist() == [1.25, 0]
