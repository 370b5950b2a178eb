import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog

import gpuhydro
from gpuhydro import Algorithm, Box, InputError, Request, Scores
from gpuhydro.run.plan import Plan
from gpuhydro.run.record import checkpoints
from gpuhydro.search.direction import best_direction
from tests.support.toys import Bowl

METHODS = ["feasible-directions", "augmented-lagrangian"]


@pytest.mark.parametrize(("count", "variables"), [(1, 1), (5, 8), (30, 40), (90, 12)])
def test_the_direction_programme_equals_highs(count, variables):
    solve, margins = jax.jit(best_direction), []
    for rng in map(np.random.default_rng, range(12)):
        rows = rng.normal(size=(count, variables)) + rng.uniform(0, 2) * rng.normal(size=variables)
        rows[-1] = rows[0]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        push = np.append(1, rng.choice([0, 0.3, 1], count - 1))
        lower, upper = -rng.choice([0.0, 1], variables), np.ones(variables)
        matrix = np.column_stack([rows, push])[push > 0]
        bounds = [*zip(lower, upper, strict=True), (None, None)]
        expected = -linprog(-np.eye(variables + 1)[-1], matrix, np.zeros(len(matrix)), bounds=bounds).fun
        direction, margin = solve(*(part.astype(np.float32) for part in (rows, push, lower, upper)))
        assert margin == pytest.approx(expected, rel=2e-3, abs=2e-4)
        assert (matrix @ np.append(direction, margin)).max() < 1e-5
        assert ((lower <= direction) & (direction <= upper)).all()
        margins.append(expected)
    assert max(margins) > 0.1


@pytest.mark.slow
def test_feasible_directions_on_kerman(load, run, tmp_path):
    plan = Plan(load("kerman"), "feasible-directions", {}, 100_000)
    loop, real = plan._stages[0].loop, load("kerman").continuous_relaxation().continuous
    runs, iterates = loop.start(np.zeros(1, np.uint32), loop.traced), []
    for number in range(150):
        runs = loop.advance(runs, np.int32(number), np.int32(number + 1), checkpoints(150), loop.traced)
        iterates.append(real.space.from_unit(runs.state.starts.point[0]))
    scores = real.evaluate(np.array(iterates))
    for cost, violation in zip(np.asarray(scores.cost).T, np.asarray(scores.violation).T, strict=True):
        first = np.argmax(violation == 0)
        assert 0 < first < 50 and violation[first:].max() < 1e-5
        assert (np.diff(cost[first:]) < 0.02).all()

    result = gpuhydro.solve(load("kerman"), "feasible-directions", seeds=1)
    assert 73_198.49 < result.best.relaxed_cost < 1.005 * 73_198.50
    assert result.relaxed_costs[result.best.seed] == result.best.relaxed_cost
    assert result.optimum - 1e-6 <= result.best.cost < 83_116
    assert result.evaluations[0] + 8000 > 99_000 and result.evaluations[0] <= 100_000
    gpuhydro.save(result, tmp_path)
    assert run("evaluate", "kerman", tmp_path / "design.csv", "--json").json["cost"] == pytest.approx(result.best.cost)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Rounded from a design with real sizes that costs 73," in page and "the rounding alone" in page


class TwoPipes(gpuhydro.Problem):
    """Afshar and Sotoodeh's example. The variables are the slopes."""

    space = Box([1e-4, 1e-4], [0.02, 0.02])

    def evaluate(self, designs):
        length, flow, ground_fall = jnp.array([[75, 70], [0.01, 0.035], [0.1, 0.2]])
        diameter, deepening = 0.3345 * flow**0.3983 * designs**-0.1708, designs * length - ground_fall
        depth = 1.2 + jnp.cumsum(deepening, -1) - deepening / 2
        cost = ((0.5 * diameter**2 + 10 * depth**2 + 40 * diameter + 80) * length).sum(-1)
        return Scores(cost, jnp.zeros_like(cost))


@pytest.mark.parametrize("name", METHODS)
def test_the_two_pipe_example(name):
    best = gpuhydro.solve(TwoPipes(), name, evaluations=10_000).best
    assert best.cost == pytest.approx(14_785.092, abs=5e-4)
    assert best.design == pytest.approx([0.0005425, 0.0021993], rel=0.01)
    assert best.relaxed_cost is None


def test_real_pipe_diameters_are_rounded_and_confirmed(load):
    best = gpuhydro.solve(load("two-loop"), "augmented-lagrangian", seeds=2, evaluations=30_000).best
    assert best.assessment.confirmed_by == "EPANET"
    assert best.relaxed_cost < 419_000 <= best.cost < 460_000


class Planes(gpuhydro.Problem):
    def __init__(self, variables, limits):
        self.space = Box([0] * variables, [1] * variables)
        self.matrix = np.arange(variables * limits, dtype=np.float32).reshape(limits, variables)

    def evaluate(self, designs):
        return Scores((designs**2).sum(-1), 0 * designs[..., 0], constraints=designs @ self.matrix.T)


@pytest.mark.parametrize(
    ("wants", "variables", "limits", "charge"), [("gradient", 5, 3, 2), ("jacobian", 5, 2, 6), ("jacobian", 4, 9, 8)]
)
def test_a_request_is_answered_and_charged_for(wants, variables, limits, charge):
    problem, seen = Planes(variables, limits), []

    def ask(key, state, settings):
        designs = jnp.outer(jnp.array([0.1, 0.2, 0.3]), jnp.ones(variables))
        return Request(designs, lambda scores: (scores.cost.argmax()[None], jnp.full((1, limits), 2.0))), state

    def tell(key, state, candidates, scores, settings):
        jax.debug.callback(seen.append, scores.derivative)
        return state

    result = gpuhydro.solve(
        problem, Algorithm(lambda *_: 0, ask, tell, wants=wants), seeds=1, evaluations=2 * (3 + charge) + 1
    )
    assert result.evaluations.tolist() == [2 * (3 + charge)]
    jacobian = np.vstack([np.full(variables, 0.6), problem.matrix])
    np.testing.assert_allclose(
        seen[0][0], jacobian if wants == "jacobian" else [1, *[2] * limits] @ jacobian, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("wants", "message"),
    [("gradient", "must return a Request"), ("prices", "only pipe sizing"), ("gradients", "Did you mean")],
)
def test_a_request_that_cannot_be_answered_is_refused(wants, message):
    algorithm = Algorithm(
        lambda *_: 0, lambda key, state, settings: (jnp.zeros((2, 2)), state), lambda *_: 0, wants=wants
    )
    with pytest.raises(InputError, match=message):
        gpuhydro.solve(Bowl(), algorithm)


def test_an_encoding_without_gradients_is_refused(run):
    ran = run("solve", "kerman", "--algorithm", "feasible-directions", "--encoding", "slopes")
    assert (ran.status, "Use 'continuous'" in ran.err) == (2, True)
