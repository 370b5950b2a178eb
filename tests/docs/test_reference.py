"""The Python examples of the README and the reference pages, as they stand."""

import math
from pathlib import Path

import pytest

from tests.support.manual import blocks, ran


def example(page, words):
    """The one that has these words."""
    (found,) = (block for block in blocks(f"docs/reference/{page}.md") if words in block)
    return found


@pytest.mark.slow
def test_the_readme_reaches_the_best_known_cost():
    assert ran(*blocks("README.md"))["result"].best.cost == pytest.approx(6_081_087, rel=1e-3)


@pytest.mark.slow
def test_the_reference_saves_a_confirmed_design():
    found = ran(example("python", "problem.sample"), example("python", "gpuhydro.save"))
    assert found["result"].best.assessment.confirmed_by == "EPANET"
    assert Path("result/design.csv").exists()


def test_the_reference_solves_a_sewer_from_objects():
    cheapest = ran("import gpuhydro", example("python", '"kind": "sewer"'))["cheapest"]
    assert cheapest.feasible
    assert list(cheapest.assessment.tables["pipes"]["pipe"]) == ["1", "2"]


@pytest.mark.slow
def test_the_evaluator_runs_under_pymoo():
    found = ran(example("python", "pymoo"))
    assert found["checked"].confirmed_by == "EPANET"
    assert found["checked"].cost == found["found"].F[0] < 500_000


@pytest.mark.slow
def test_pymoo_runs_as_an_algorithm_on_the_host():
    best = ran(*blocks("docs/reference/custom-algorithms.md"))["result"].best
    assert 419_000 <= best.cost < 500_000
    assert best.assessment.confirmed_by == "EPANET"


@pytest.mark.slow
def test_the_objective_example_pays_for_wider_pipes_and_reports_it():
    found = ran(example("custom-problems", "with_pumping"))
    best, problem = found["result"].best, found["problem"]
    pipes = float(problem.evaluate(best.design).cost)
    assert best.assessment.confirmed_by == "EPANET" and pipes > 419_000
    assert best.cost == pytest.approx(float(found["with_pumping"](pipes, problem.hydraulics(best.design))), rel=1e-5)
    assert f"{best.cost:,.2f}" in Path("result/report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_subclass_adds_its_overheads():
    dearer = ran(example("custom-problems", "WithOverheads"))["dearer"]
    assert dearer.confirmed_by == "EPANET" and dearer.cost == pytest.approx(1.2 * 419_000)


@pytest.mark.slow
def test_a_new_problem_reaches_its_optimum():
    best = ran(example("custom-problems", "class Tank"))["result"].best
    assert best.cost == pytest.approx(6 * math.pi * (5 / math.pi) ** (2 / 3), rel=1e-3)


def test_an_exact_solver_gives_a_proof():
    found = ran(example("custom-problems", "class Pair"))
    assert found["gpuhydro"].solve(found["Pair"]()).optimum == 16


@pytest.mark.slow
def test_the_example_of_a_front_writes_a_point_within_its_budget():
    found = ran(*blocks("docs/reference/fronts.md"))
    assert 500_000 < found["checked"].cost <= 600_000 and found["checked"].confirmed_by == "EPANET"
    assert Path(f"front/point-{found['point']}/network.inp").exists()
    assert found["gentle"].objectives == ("cost", "fastest")
