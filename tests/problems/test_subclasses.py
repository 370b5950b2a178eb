"""A subclass's `evaluate` decides every cost and verdict."""

import copy
import json
from dataclasses import replace

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpuhydro
from gpuhydro.core import scoring

SEARCH = {"seeds": 1, "evaluations": 3000, "workers": 1}


def doubled(scores, designs):
    return replace(scores, cost=2 * scores.cost)


def doubled_afresh(scores, designs):
    return gpuhydro.Scores(2 * scores.cost, scores.violation)


def never_feasible(scores, designs):
    return replace(scores, violation=scores.violation + 3)


def changed(problem, change):
    class Changed(type(problem)):
        def evaluate(self, designs):
            return change(super().evaluate(designs), designs)

    problem = copy.copy(problem)
    problem.__class__ = Changed
    return problem


@pytest.fixture(scope="module", params=["two-loop", "kerman", pytest.param("three-source", marks=pytest.mark.slow)])
def solved(request, tmp_path_factory):
    result = gpuhydro.solve(request.param, **SEARCH)
    folder = tmp_path_factory.mktemp("solved")
    (folder / "design.csv").write_bytes(
        result.problem.design_files(result.best.design, result.best.assessment)["design.csv"]
    )
    return result.problem, result.best, folder / "design.csv"


@pytest.mark.slow
def test_a_design_and_its_file_are_assessed_at_the_subclasss_cost(solved):
    problem, best, file = solved
    twice = changed(problem, doubled_afresh)
    for found in (twice.assess(best.design), twice.assess_file(file)):
        assert found.feasible and found.cost == pytest.approx(2 * best.cost, rel=1e-6)
    assert problem.assess(best.design).cost == pytest.approx(best.cost)
    assert twice.best_known_cost is None


def test_an_added_violation_decides_the_verdict(solved):
    problem, best, file = solved
    strict = changed(problem, never_feasible)
    for found in (strict.assess(best.design), strict.assess_file(file)):
        assert (found.feasible, found.confirmed_by) == (False, None)
        assert found.violation == pytest.approx(3) and found.violations[0].limit == "added_violation"


@pytest.mark.slow
@pytest.mark.parametrize("change", [doubled, doubled_afresh])
def test_auto_finds_the_same_design_at_twice_the_cost_and_the_report_shows_it(change, tmp_path):
    result = gpuhydro.solve(changed(gpuhydro.load_problem("two-loop"), change), seeds=3, evaluations=10_000)
    assert result.best.cost == 2 * 419_000 == result.costs.min() == result.history.min()
    gpuhydro.save(result, tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["best"]["cost"] == 838_000
    assert "838,000" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_sensitivities_scale_with_the_cost():
    problem = gpuhydro.load_problem("two-loop")
    designs = jnp.full((1, 8), 9)

    def table(problem, multiplier):
        found = scoring.evaluation(problem, designs)
        multipliers = jnp.full(scoring.with_constraints(found).constraints.shape, multiplier)
        return scoring.sensitivities(problem, designs, found, jnp.array([0]), multipliers)

    np.testing.assert_allclose(table(changed(problem, doubled), 2e4), 2 * table(problem, 1e4), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("encoding", [None, "continuous"])
@pytest.mark.parametrize("name", ["two-loop", "kerman"])
def test_a_gradient_method_relaxes_and_rounds_at_the_subclasss_cost(name, encoding):
    plain = gpuhydro.solve(name, "augmented-lagrangian", **SEARCH).best
    twice = changed(gpuhydro.load_problem(name, encoding), doubled_afresh)
    best = gpuhydro.solve(twice, "augmented-lagrangian", **SEARCH).best
    assert best.cost == pytest.approx(2 * gpuhydro.load_problem(name).assess(best.design).cost)
    assert best.relaxed_cost == pytest.approx(2 * plain.relaxed_cost, rel=0.1)


@pytest.mark.slow
def test_auto_keeps_to_a_limit_that_the_subclass_adds():
    def last_pipe_not_smallest(scores, designs):
        return replace(scores, violation=scores.violation + (designs[..., 7] == 0))

    result = gpuhydro.solve(changed(gpuhydro.load_problem("two-loop"), last_pipe_not_smallest), seeds=3)
    assert result.best.feasible and (result.designs[:, 7] > 0).all()
    assert 419_000 < result.best.cost < 1.05 * 419_000


@pytest.mark.slow
def test_the_exact_solver_proves_nothing_for_another_objective(solved):
    problem, best, _ = solved
    twice = changed(problem, doubled)
    searched = gpuhydro.solve(twice, **SEARCH)
    assert (searched.algorithm, searched.proven, searched.optimum) == ("auto", False, None)
    assert searched.best.cost == pytest.approx(2 * problem.assess(searched.best.design).cost)
    if isinstance(problem, gpuhydro.PipeSizing):
        return
    exact = gpuhydro.solve(twice, "exact")
    assert (exact.proven, exact.optimum) == (False, None) and "Changed.evaluate" in exact.doubt
    assert exact.best.cost == pytest.approx(2 * best.cost)


class Scaled(gpuhydro.PipeSizing):
    def __init__(self, factor, encoding=None):
        super().__init__("two-loop", encoding)
        self.factor = factor

    def evaluate(self, designs):
        scores = super().evaluate(designs)
        return replace(scores, cost=self.factor * scores.cost)


@pytest.mark.slow
@pytest.mark.parametrize("encoding", [None, "continuous"])
def test_a_pickle_keeps_the_subclass_and_its_attributes(encoding):
    problem = Scaled(3, encoding)
    problem.penalty = 7
    opened = cloudpickle.loads(cloudpickle.dumps(problem))
    assert (opened.factor, opened.penalty, opened.encoding, opened.name) == (3, 7, encoding, "two-loop")
    designs = problem.sample(jax.random.key(0), 4)
    built_in = gpuhydro.load_problem("two-loop", encoding).evaluate(designs).cost
    np.testing.assert_allclose(opened.evaluate(designs).cost, 3 * built_in)


@pytest.mark.slow
def test_workers_search_at_the_subclasss_cost():
    problem = changed(gpuhydro.load_problem("two-loop"), doubled)
    result = gpuhydro.solve(problem, "de", seeds=40, evaluations=2000, workers=2)
    built_in = gpuhydro.load_problem("two-loop").evaluate(result.designs).cost
    np.testing.assert_allclose(result.costs, 2 * built_in)


@pytest.mark.slow
def test_a_study_runs_at_the_subclasss_cost_and_is_not_resumed_at_another(tmp_path):
    def study(problem):
        keys = {"problems": [problem], "algorithms": ["de"], "seeds": 2, "evaluations": 1000}
        return gpuhydro.run_study(keys, tmp_path, workers=1)

    assert study(Scaled(100)).runs[0].costs.min() >= 100 * 419_000
    for other in (Scaled(3), "two-loop"):
        with pytest.raises(gpuhydro.InputError, match=r"code of .* changed"):
            study(other)


def test_a_kinds_class_refuses_a_file_of_another_kind():
    with pytest.raises(gpuhydro.InputError, match="SewerDesign needs kind = 'sewer'"):
        gpuhydro.SewerDesign("two-loop")
