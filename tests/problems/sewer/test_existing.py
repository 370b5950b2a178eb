"""New pipes around existing ones, against brute force in plain code."""

import math
import random

import pytest

import gpuhydro
from gpuhydro import InputError
from gpuhydro.report.quantities import bill
from gpuhydro.run.documents import document
from tests.support.agreement import assert_scored_as_assessed
from tests.support.sewers import PUMP
from tests.support.storms import COLUMNS, COST, EXISTING, LIMITS, brute_force, checked, storm_tree, write_storm


def built(row, diameter, up, down):
    """The pipe as an existing one, at these depths."""
    values = (diameter, round(row["ground_up_m"] - up, 3), round(row["ground_down_m"] - down, 3))
    return row | dict(zip(EXISTING, values, strict=True))


def without_rain(rows):
    """The same flows in any design."""
    return [row | {"area_ha": 0, "inflow_lps": 25} for row in rows]


def street(diameter=0.35, depth=2.5):
    """A new pipe, an existing one and a new one, on flat ground."""
    rows = [dict(zip(COLUMNS, [f"p{at}", f"n{at}", f"n{at - 1}", 100, 50, 50], strict=True)) for at in (3, 2, 1)]
    rows = [row | {"area_ha": 0.1, "runoff_coefficient": 0.7, "inlet_time_min": 5, "inflow_lps": 5} for row in rows]
    return [rows[0], built(rows[1], diameter, depth, depth + 0.4), rows[2]]


@pytest.mark.parametrize("rain", [False, True])
def test_the_cost_is_that_of_brute_force(rain, tmp_path):
    solved = 0
    for seed in range(16):
        rng = random.Random(seed)
        rows = storm_tree(seed, 5, hectares=2)
        rows = rows if rain else without_rain(rows)
        at = rng.randrange(5)
        depth = rng.uniform(1.2, 2.6)
        rows[at] = built(rows[at], rng.choice([0.35, 0.4, 0.55]), depth, depth + 0.6)
        crowns = bool(seed % 2)
        limits = f"{LIMITS}\nmatch_crowns = {str(crowns).lower()}"
        result = gpuhydro.solve(write_storm(tmp_path, rows, limits=limits, **({} if rain else {"rain": ""})))
        least = brute_force(rows, crowns=crowns)
        assert result.best.feasible == (least < math.inf) and result.proven is not rain
        assert checked(rows, result.best.assessment.tables["pipes"], crowns)[1] == result.best.feasible
        if result.best.feasible:
            solved += 1
            assert result.best.cost == pytest.approx(least, rel=0.005 if rain else 1e-9)
    assert 6 < solved < 16


@pytest.mark.parametrize(
    "encoding",
    ["diameters", *(pytest.param(name, marks=pytest.mark.long) for name in ("slopes", "inverts", "levels"))],
)
def test_the_evaluator_and_the_check_agree(encoding, tmp_path):
    limits = f"{LIMITS}\nmatch_crowns = true\nmax_depth_m = 4"
    path = write_storm(tmp_path, street(), "", limits, COST + '\ndrop = "50*h"')
    problem = gpuhydro.load_problem(path, encoding)
    assert_scored_as_assessed(problem, 2000, feasible=8, infeasible=8)


@pytest.mark.long
def test_a_gradient_method_joins_an_existing_pipe(tmp_path):
    result = gpuhydro.solve(write_storm(tmp_path, street()), algorithm="feasible-directions", seeds=1, evaluations=500)
    assert result.best.feasible and result.best.cost == pytest.approx(brute_force(street()), rel=1e-5)


def test_a_pipe_too_high_to_join_is_named_and_a_pump_reaches_it(run, tmp_path):
    rows = street(depth=1.4)
    ran = run("solve", write_storm(tmp_path, rows))
    assert ran.status == 1 and "Existing pipe p2 is too high to join" in ran.out + ran.err
    rows[0] |= {"length_m": 10}
    rows.insert(0, rows[0] | {"pipe": "p4", "from": "n4", "to": "n3", "length_m": 400})
    best = gpuhydro.solve(write_storm(tmp_path, rows, cost=COST + PUMP)).best
    assert best.feasible and [lift > 0 for lift in best.assessment.tables["pipes"]["pump_lift_m"]] == [0, 1, 0, 0]


def test_only_its_capacity_is_asked_of_an_existing_pipe(tmp_path):
    rows = street(depth=0.9)[1:]
    best = gpuhydro.solve(write_storm(tmp_path, rows)).best
    assert best.feasible and "p2 does not meet min_cover_m" in best.assessment.warnings[0]
    assert best.assessment.tables["pipes"]["status"] == ["existing", "new"]
    rows[0]["inflow_lps"] = 100
    found = gpuhydro.solve(write_storm(tmp_path, rows)).best.assessment
    assert [(check.element, check.limit) for check in found.violations] == [("p2", "slope_for_capacity")]
    assert "Existing pipe p2 cannot carry" in found.warnings[0]


def test_a_design_file_cannot_change_an_existing_pipe(tmp_path):
    gpuhydro.save(result := gpuhydro.solve(write_storm(tmp_path, street())), tmp_path / "out")
    path = tmp_path / "out/design.csv"
    text = path.read_text("utf-8-sig")
    for same in (text, "".join(line for line in text.splitlines(True) if not line.startswith("p2"))):
        path.write_text(same)
        assert result.problem.assess_file(path).cost == pytest.approx(result.best.cost)
    path.write_text(text.replace(",0.35,", ",0.4,"))
    with pytest.raises(InputError, match="p2 is an existing one"):
        result.problem.assess_file(path)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({EXISTING[1]: ""}, "existing_invert_up_m of existing pipe p2 is blank"),
        ({EXISTING[2]: 51}, "above the ground"),
        ({EXISTING[0]: 0.15}, "no listed size suits pipe p3, which must be at most the 0.15 m"),
        ({EXISTING[0]: 0.9}, "no listed size suits pipe p1, which must be at least the 0.9 m"),
    ],
)
def test_a_fault_in_an_existing_pipe_is_named(values, message, tmp_path):
    rows = street()
    rows[1] |= values
    with pytest.raises(InputError, match=message):
        gpuhydro.load_problem(write_storm(tmp_path, rows))


def test_the_bill_of_quantities_has_only_new_pipes(tmp_path):
    stored = document(gpuhydro.solve(write_storm(tmp_path, street())))
    pipes = stored["tables"]["pipes"]
    laid = sum(length for length, status in zip(pipes["length_m"], pipes["status"], strict=True) if status == "new")
    assert bill(stored)["length_m"][-1] == laid < sum(pipes["length_m"])
