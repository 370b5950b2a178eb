"""A user's own problem can have each capability that the built-in ones have."""

import itertools
import json
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpuhydro

SEARCH = {"seeds": 2, "evaluations": 500, "workers": 1}


class Series(gpuhydro.Problem):
    """Pipes in series, each of one of five sizes, which may lose so much head between them."""

    price = np.array([1.0, 2.1, 3.4, 5.2, 7.9], np.float32)
    loss = np.array([9.0, 4.3, 2.2, 1.3, 0.7], np.float32)

    def __init__(self, pipes=4):
        self.space = gpuhydro.Choices([5] * pipes)
        self.length = np.linspace(1, 3, pipes, dtype=np.float32)
        self.flow = np.linspace(4, 0.2, pipes, dtype=np.float32)
        self.allowed = 2.5 * float(self.flow.sum())

    def evaluate(self, designs):
        cost = (self.length * jnp.asarray(self.price)[designs]).sum(-1)
        excess = (self.flow * jnp.asarray(self.loss)[designs]).sum(-1) / self.allowed - 1
        return gpuhydro.Scores(cost, jnp.maximum(excess, 0), constraints=excess[..., None])

    def brute_force(self):
        designs = np.array(list(itertools.product(range(5), repeat=self.space.variables)))
        scores = self.evaluate(designs)
        return designs[np.where(scores.violation == 0, scores.cost, np.inf).argmin()]


class Sensitive(Series):
    def choice_sensitivities(self, designs, multipliers, solution):
        cost = self.length[:, None] * (self.price - jnp.asarray(self.price)[designs][..., None])
        loss = self.flow[:, None] * (self.loss - jnp.asarray(self.loss)[designs][..., None]) / self.allowed
        return jnp.stack([cost, multipliers[:, :, None] * loss], axis=1)


class Solvable(Series):
    def solve_exactly(self, effort):
        design = self.brute_force()
        return gpuhydro.Exact(design, self.assess(design))


class Checked(Solvable):
    """Its independent engine rejects one design."""

    def __init__(self, rejected):
        super().__init__()
        self.rejected = rejected

    def check_independently(self, design):
        return float(np.array_equal(design, self.rejected))


@pytest.mark.slow
def test_auto_is_led_by_a_problems_own_sensitivities():
    led, blind = (gpuhydro.solve(kind(60), seeds=2, evaluations=3000, workers=1) for kind in (Sensitive, Series))
    problem = led.problem
    # For any multiplier, the least Lagrangian is a cost that no feasible design is below.
    weights = np.geomspace(0.01, 100, 2000)[:, None, None]
    each = np.outer(problem.length, problem.price) + weights * np.outer(problem.flow, problem.loss)
    bound = (each.min(2).sum(1) - weights.ravel() * problem.allowed).max()
    assert led.costs.max() < 1.01 * bound < blind.costs.min()


def test_sensitivities_of_the_wrong_shape_are_explained():
    class Wrong(Series):
        def choice_sensitivities(self, designs, multipliers, solution):
            return designs

    with pytest.raises(gpuhydro.InputError, match=r"shape \(count, 2, variables, choices\)"):
        gpuhydro.solve(Wrong(), **SEARCH)


def test_a_problems_own_exact_solver_and_check_are_used():
    result = gpuhydro.solve(Checked(rejected=[0, 0, 0, 0]))
    assert (result.algorithm, result.proven, result.optimum) == ("exact", True, result.best.cost)
    assert result.best.design.tolist() == Series().brute_force().tolist()
    assert result.best.assessment.confirmed_by == "the independent check"


def test_a_design_that_fails_the_check_is_neither_reported_nor_proof():
    optimum = Series().brute_force()
    problem = Checked(rejected=optimum)
    exact = gpuhydro.solve(problem)
    assert (exact.best.feasible, exact.proven) == (False, False) and "disagree" in exact.doubt
    searched = gpuhydro.solve(problem, "de", **SEARCH)
    assert searched.best.feasible and not searched.proven
    assert searched.best.cost > Series().assess(optimum).cost


def test_cost_hints_set_the_usual_budget():
    problem = Series()
    problem.cost_hints = gpuhydro.CostHints(seeds=3, evaluations=400)
    result = gpuhydro.solve(problem, "random", settings={"population": 100}, workers=1)
    assert result.evaluations.tolist() == [400] * 3


@pytest.mark.slow
def test_a_gradient_method_searches_a_problems_own_relaxation():
    class Real(gpuhydro.Problem):
        space = gpuhydro.Box([0] * 4, [4] * 4)

        def evaluate(self, designs):
            series = Series()
            price, loss = (jnp.interp(designs, jnp.arange(5.0), table) for table in (series.price, series.loss))
            excess = (series.flow * loss).sum(-1) / series.allowed - 1
            cost = (series.length * price).sum(-1)
            return gpuhydro.Scores(cost, jnp.maximum(excess, 0), constraints=excess[..., None])

    class Relaxable(Series):
        real = Real()

        def continuous_relaxation(self):
            return gpuhydro.Relaxation(self, self.real, positions=np.asarray)

    problem = Relaxable()
    best = gpuhydro.solve(problem, "augmented-lagrangian", seeds=2, evaluations=5000, workers=1).best
    optimum = problem.assess(problem.brute_force()).cost
    assert best.feasible and best.relaxed_cost <= optimum <= best.cost < 1.05 * optimum


@pytest.mark.slow
def test_a_problem_with_files_is_saved_with_a_report(tmp_path):
    class Filed(Series):
        design_file_names = ("sizes.txt",)

        def design_files(self, design, assessment):
            return {"sizes.txt": " ".join(map(str, design)).encode()}

    result = gpuhydro.solve(Filed(), **SEARCH)
    assert [path.name for path in gpuhydro.save(result, tmp_path)] == ["sizes.txt", "result.json", "report.html"]
    assert np.loadtxt(tmp_path / "sizes.txt").tolist() == result.best.design.tolist()
    assert json.loads((tmp_path / "result.json").read_text())["best"]["cost"] == result.best.cost


def test_further_objectives_reach_an_algorithm():
    class TwoObjectives(Series):
        def evaluate(self, designs):
            return replace(super().evaluate(designs), objectives=-1.0 * designs[..., :1])

    told = []

    class Watcher:
        def init(self, key, space, settings):
            return jnp.zeros(())

        def ask(self, key, state, settings):
            return jnp.full((2, 4), 3), state

        def tell(self, key, state, candidates, scores, settings):
            jax.debug.callback(told.append, scores.objectives)
            return state

    gpuhydro.solve(TwoObjectives(), Watcher(), seeds=1, evaluations=2, workers=1)
    jax.effects_barrier()
    assert told[0].tolist() == [[-3], [-3]]


def test_a_wrapper_does_not_take_on_the_capabilities_of_what_it_wraps():
    class OneSize(gpuhydro.Problem):
        space = gpuhydro.Choices([14])
        inner = gpuhydro.load_problem("two-loop")

        def __getattr__(self, name):
            return getattr(self.inner, name)

        def evaluate(self, designs):
            return self.inner.evaluate(jnp.repeat(designs, 8, axis=-1))

    assert OneSize().assess([13]).cost == 4_400_000
