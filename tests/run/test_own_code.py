"""A user's own algorithms, settings and problems: each works, or its fault is named."""

import json
import math
from dataclasses import dataclass
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import gpuhydro
from gpuhydro import Algorithm, Box, InputError, Request, Scores
from gpuhydro.run.payloads import Packer, perform_payload
from gpuhydro.run.plan import Plan
from gpuhydro.run.scheduler import Chunk
from tests.support.toys import Bowl

BOWL = Bowl()


def start(key, space, settings):
    return jnp.ones((4, 2))


def repeat(key, state, settings):
    return state, state


def keep(key, state, candidates, scores, settings):
    return state


def algorithm(init=start, ask=repeat, tell=keep, **more):
    return Algorithm(init, ask, tell, **more)


def pointing(read, **defaults):
    """It asks for the one design (x, 0), where x is what `read` makes of its settings."""
    return algorithm(
        ask=lambda key, state, settings: (state * jnp.array([read(settings), 0]), state), settings=defaults
    )


def solve(method, problem=BOWL, **more):
    return gpuhydro.solve(problem, method, seeds=1, evaluations=16, workers=1, **more)


@jax.tree_util.register_dataclass
@dataclass
class Weights:
    values: np.ndarray


@pytest.mark.slow
def test_a_default_of_none_stays_none_and_a_built_in_penalty_is_the_problems():
    method = pointing(lambda settings: 2 if settings["x"] is None else settings["x"], x=None)
    unset = solve(method)
    assert (unset.settings, unset.best.design[0]) == ({"x": None}, 2)
    assert solve(method, settings={"x": 1.5}).best.design[0] == 1.5
    assert Plan(BOWL, "ga", {}, 1000).settings["penalty"] == BOWL.penalty


def test_settings_of_every_kind_arrive_whole_here_and_on_a_worker():
    defaults = {
        "tree": {"size": 3, "rates": [0.25, np.full(2, 0.125)], "mode": "sum", "off": None},
        "weights": Weights(np.array([0.5, 0.25])),
        "options": SimpleNamespace(on=True),
        "tags": {"a", "b"},
        "names": np.array(["x", "y"]),
        "shape": (2, 0.5),
        "function": lambda value: value + 0.125,
        "optimiser": optax.sgd(0.1),
        "key": jax.random.key(1),
        "count": np.int64(2),
        "limit": math.inf,
        "unset": math.nan,
        "large": 2**40,
    }

    def read(settings):
        tree = settings["tree"]
        assert (tree["mode"], tree["off"], settings["options"].on, settings["large"]) == ("sum", None, True, 2**40)
        assert "a" in settings["tags"] and settings["names"][1] == "y" and settings["shape"][1] < 1
        settings["optimiser"].init(jax.random.normal(settings["key"], (settings["count"],)))
        total = jnp.full(tree["size"], tree["rates"][0]).sum() + tree["rates"][1].sum()
        return jnp.minimum(settings["function"](total + settings["weights"].values.sum()), settings["limit"])

    plan = Plan(BOWL, pointing(read, **defaults), {}, 16)
    remote = perform_payload(Packer().pack(Chunk(plan, range(1)))).results
    assert plan.run(range(1))[0].design[0] == remote[0].design[0] == 0.75 + 0.25 + 0.75 + 0.125


def test_a_change_inside_a_setting_is_seen_and_floats_compile_nothing():
    traces, options = [], SimpleNamespace(x=1.0)

    def read(settings):
        traces.append(1)
        return settings["tree"]["x"].sum()

    method = pointing(read, tree={"x": np.ones(1)})
    solve(method)
    traces.clear()
    assert (solve(method, settings={"tree": {"x": np.full(1, 2.0)}}).best.design[0], traces) == (2, [])
    assert solve(method, settings={"tree": {"x": np.full(3, 0.5)}}).best.design[0] == 1.5
    method = pointing(lambda settings: settings["options"].x, options=options)
    solve(method)
    options.x = 2.0
    assert solve(method).best.design[0] == 2


@pytest.mark.usefixtures("no_figures")
def test_a_study_sweeps_stores_and_resumes_settings_that_are_not_numbers(tmp_path):
    def study(weights):
        def twice(value):
            return 2 * value

        def read(settings):
            x = 1 if settings["tree"] is None else settings["tree"]["x"]
            return settings["function"](x) + settings["weights"].values.sum()

        method = pointing(read, tree=None, function=abs, weights=Weights(weights))
        entry = {"name": method, "set": {"tree": [None, {"x": 0.5}], "function": twice}}
        return {"problems": [BOWL], "algorithms": [entry], "seeds": 1, "evaluations": 16}

    weights = np.zeros(2000)
    first = study(weights)
    assert [row["best"] for row in gpuhydro.run_study(first, tmp_path, workers=1).summary] == [5, 2]
    stored = json.loads((tmp_path / "study.json").read_text())
    assert [job["settings"]["tree"] for job in stored["jobs"]] == [None, {"x": 0.5}]
    assert gpuhydro.estimate_study(study(weights), tmp_path).missing == 0
    weights[1000] = 1
    with pytest.raises(InputError, match="the setting 'weights'"):
        gpuhydro.estimate_study(study(weights), tmp_path)


class Unmade:
    def init(self, key, space, settings): ...
    def ask(self, key, state, settings): ...
    def tell(self, key, state, candidates, scores, settings): ...


def asking(returned, **more):
    return algorithm(ask=lambda key, state, settings: returned(state), **more)


def telling(returned):
    return algorithm(tell=lambda key, state, candidates, scores, settings: returned(state, scores))


def choosing(choose):
    return asking(lambda state: (Request(state, choose), state), wants="gradient")


FAULTY_ALGORITHMS = [
    (None, "init, ask and tell"),
    (Unmade, r"Give an object of it: Unmade\(\)"),
    (SimpleNamespace(init=start, ask=repeat), "no function tell"),
    (SimpleNamespace(init=start, ask=repeat, tell=lambda key, state: state), r"tell\(key, state, candidates"),
    (Algorithm(1, 2, 3), r"needs a function init\("),
    (algorithm(settings=["step"]), "must be a dict"),
    (algorithm(init=lambda key, space, settings: {"mode": "fast"}), r"init returned 'fast' as state\['mode'\]"),
    (asking(lambda state: state[:2]), "ask must return a pair"),
    (asking(lambda state: None), "ask must return a pair"),
    (asking(lambda state: ({"x": state}, state)), "not a dict"),
    (asking(lambda state: (state * 1j, state)), "complex64"),
    (asking(lambda state: (state[0], state)), r"\(population, 2\) candidates, not \(2,\)"),
    (asking(lambda state: (np.asarray(state), state)), "ask cannot be compiled"),
    (pointing(lambda settings: jnp.ones(settings["size"]).sum(), size=2.0), "ask cannot be compiled.* float setting"),
    (telling(lambda state, scores: None), "tell must return the state"),
    (telling(lambda state, scores: state.astype(int)), r"float32 of shape \(4, 2\) from init, but int32"),
    (telling(lambda state, scores: state[0]), r"but float32 of shape \(2,\)"),
    (telling(lambda state, scores: (state, 1)), r"The state is PyTreeDef\(\*\) from init"),
    (telling(lambda state, scores: state if scores.cost[0] > 1 else -state), "tell cannot be compiled"),
    (choosing(lambda scores: jnp.arange(4)), "choose must return a pair"),
    (choosing(lambda scores: (scores.cost, None)), "integers"),
    (choosing(lambda scores: (jnp.arange(1), None)), r"multipliers of shape \(rows, limits\) = \(1, 1\)"),
]


@pytest.mark.parametrize(("method", "message"), FAULTY_ALGORITHMS, ids=[message for _, message in FAULTY_ALGORITHMS])
def test_a_faulty_algorithm_is_refused_by_its_cause(method, message):
    with pytest.raises(InputError, match=message):
        solve(method)


def test_a_users_own_error_is_not_hidden():
    with pytest.raises(TypeError, match="has no len"):
        solve(asking(lambda state: len(3)))


def test_an_algorithm_that_asks_only_for_nan_still_ends_on_a_design():
    best = solve(asking(lambda state: (state * jnp.nan, state))).best
    assert (best.design.tolist(), best.feasible) == (pytest.approx(BOWL.space.lower), False)


@dataclass
class Own(gpuhydro.Problem):
    """A dataclass has no hash."""

    returned: object
    space: object = BOWL.space

    def evaluate(self, designs):
        return self.returned(designs)


FAULTY_PROBLEMS = [
    (lambda x: (x[..., 0], x[..., 1]), r"must return gpuhydro.Scores\(cost, violation\), not a tuple"),
    (lambda x: Scores(x[..., :1], x[..., 1]), r"cost from evaluate .* not float32 of shape \(4, 1\)"),
    (lambda x: Scores(x.sum(), x[..., 1]), "axis=-1"),
    (lambda x: Scores(x[..., 0], x), r"violation from evaluate .* \(4, 2\)"),
    (lambda x: Scores(x[..., 0], None), "violation from evaluate"),
    (lambda x: Scores(np.sqrt(x[..., 0]), 0), "evaluate cannot be compiled"),
]


@pytest.mark.parametrize(("returned", "message"), FAULTY_PROBLEMS, ids=[message for _, message in FAULTY_PROBLEMS])
def test_a_faulty_problem_is_refused_by_its_cause(returned, message):
    with pytest.raises(InputError, match=message):
        solve(algorithm(), Own(returned))


def test_constraints_need_a_column_for_each_limit():
    with pytest.raises(InputError, match=r"shape \(16, limits\), not \(16,\)"):
        solve("augmented-lagrangian", Own(lambda x: Scores(x[..., 0], 0, constraints=x[..., 1])))


def test_a_violation_below_zero_is_a_limit_that_holds():
    """Ranked as given, the most room to spare would win: x = 3, in place of 1."""
    problem = Own(lambda x: Scores(x[..., 0], 1 - x[..., 0]), Box([0], [3]))
    assert gpuhydro.solve(problem, "random", seeds=1, evaluations=2000).best.cost == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (None, "A study is the path"),
        ({"problems": [Bowl], "algorithms": ["de"]}, r"Bowl\(\)"),
        ({"problems": [Own(None, [0, 1])], "algorithms": ["de"]}, "must set `space`"),
        ({"problems": [BOWL], "algorithms": telling(lambda *_: None)}, "'custom' on problem: tell must return"),
    ],
)
def test_a_study_of_faulty_objects_stops_before_it_writes(study, message, tmp_path):
    with pytest.raises(InputError, match=message):
        gpuhydro.run_study(study, tmp_path / "out", workers=1)
    assert not (tmp_path / "out").exists()


def test_a_problem_may_close_over_a_numpy_array():
    weights = np.array([1.0, 2.0, 3.0])

    class Weighted(gpuhydro.Problem):
        space = gpuhydro.Box([1, 1, 1], [2, 2, 2])

        def evaluate(self, designs):
            return gpuhydro.Scores((weights * designs).sum(-1), 0.0)

    assert gpuhydro.solve(Weighted(), "de", seeds=1, evaluations=3000).best.cost == pytest.approx(6, abs=0.01)
