import csv

import pytest

import gpuhydro
from gpuhydro import InputError
from tests.support.sewers import COST, FORK, LIMITS, PUMP, write_sewer

DESIGN = "pipe,diameter_mm,depth_up_m,depth_down_m\n"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pipes": FORK + "d,D,A,50,11.4,12,60\n"}, "loop through node A, along pipe a, c, d"),
        ({"pipes": FORK + "d,E,E,50,9,9,60\n"}, "line 5.*loop.*pipe d"),
        ({"pipes": FORK + "d,C,E,50,11.5,11,60\n"}, "line 5.*splits at node C, into pipes c and d"),
        ({"pipes": FORK + "d,E,C,50,12,11.6,5\n"}, "node C has two ground levels: 11.6 m here, and 11.5 m on line"),
        ({"pipes": FORK + "d,E,C,0,12,11.5,5\n"}, "line 5.*length_m of pipe d is 0"),
        ({"pipes": FORK + "d,E,C,9,12,11.5,-5\n"}, "design_flow_lps of pipe d"),
        ({"pipes": FORK + "a,E,C,9,12,11.5,5\n"}, "pipe a is also on line 2"),
        ({"pipes": FORK + "d,,C,9,12,11.5,5\n"}, "'from' is blank"),
        ({"pipes": FORK.replace("design_flow", "flow")}, "no column gives the flow"),
        ({"limits": LIMITS + "\nmin_cleansing_velocity_m_s = 0.5"}, "min_flow_lps"),
        ({"limits": "max_fill = 82"}, "max_fill cannot be 82"),
        ({"limits": "min_depth_m = 3\nmax_depth_ft = 6"}, "max_depth_ft is below min_depth_m"),
        ({"law": 'law = "manning"'}, "needs n"),
        ({"law": 'law = "maning"\nn = 0.013'}, "law cannot be 'maning'.*'manning'"),
        ({"law": 'law = "colebrook-white"\nroughness_mm = 1\nn = 0.013'}, "n has no meaning"),
        ({"sizes": "diameters_mm = [200, 200]"}, "twice"),
        ({"sizes": "diameters_mm = [200, -1]"}, "diameters_mm cannot be -1"),
        ({"sizes": "diameters = [200]"}, "no unit"),
        ({"sizes": ""}, "diameters_m' is missing"),
        ({"cost": 'manhole = "h"'}, "either a 'pipe' formula or"),
        ({"cost": "pipe = [1]"}, r"cost.pipe cannot be \[1\]"),
        ({"cost": "pipe = \"__import__('os').getcwd()\""}, "line 15: the formula cost.pipe .*not allowed"),
        ({"cost": 'pipe = "D*h"'}, "cost.pipe has the unknown name 'h'"),
        ({"cost": 'pipe = "log(E - 3)"'}, "cost.pipe is not finite.*D = 0.2 and E = 1.5"),
        ({"cost": 'pipe = "9**9**9**9"'}, "cost.pipe is not finite"),
        ({"cost": 'pipe = "D"\nmanhole = "1/0"'}, "cost.manhole is not finite"),
        ({"cost": COST + '\npump = "sqrt(1 - h)"'}, "cost.pump is not finite"),
        (
            {"cost": 'pipe_prices = "p.csv"', "p": "diameter_mm,max_depth_m,cost_per_m\n200,3,5\n"},
            "no price for the size 300",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_in_a_problem_is_named(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        gpuhydro.load_problem(write_sewer(tmp_path, **changes))


def test_inflows_add_up_downstream(tmp_path):
    result = gpuhydro.solve(write_sewer(tmp_path, FORK.replace("design_flow", "inflow")))
    assert result.best.assessment.tables["pipes"]["design_flow_lps"] == [20, 30, 105]


def test_every_part_of_the_cost_by_hand(tmp_path):
    """Pipe a arrives 1 m above c and pays for a drop; b arrives 0.5 m below it and is pumped."""
    cost = COST + PUMP + '\ndrop = "70*h"\ndrop_threshold = 0.6'
    path = write_sewer(tmp_path, cost=cost, design=DESIGN + "c,300,3,3.3\na,200,1.8,2\nb,300,3.4,3.5\n")
    found = gpuhydro.load_problem(path).assess_file(tmp_path / "design.csv")
    pipes = 100 * (50 + 12 * 1.9) + 120 * (65 + 12 * 3.45) + 90 * (65 + 12 * 3.15)
    assert found.feasible
    assert found.cost == pytest.approx(pipes + 400 + 60 * (1.8 + 3.4 + 3.5 + 3.3) + 70 + 3000 + 20_000 * 0.055 * 0.5)


def test_the_rules_that_always_hold_are_checked(tmp_path):
    design = DESIGN + "a,450,2,2\nb,300,3.4,3.5\nc,300,3,2.5\n"
    path = write_sewer(tmp_path, limits="match_crowns = true", design=design)
    found = gpuhydro.load_problem(path).assess_file(tmp_path / "design.csv")
    assert {check.element for check in found.violations} == {"c"}
    assert {check.limit: (check.value, check.bound) for check in found.violations if "slope" not in check.limit} == {
        "upstream_diameter": (300, 450),
        "incoming_invert": (8.5, 8.0),
        "match_crowns": (8.8, 8.3),
    }
    assert found.violations[0].limit == "slope_for_capacity"


@pytest.mark.slow
def test_the_schedule_adds_up_and_a_search_shows_its_gap(run, tmp_path):
    ran = run(
        "solve",
        "kerman",
        "--algorithm",
        "ranked-ants",
        "--encoding",
        "diameters",
        "--evaluations",
        4000,
        "--seeds",
        2,
        "--out",
        tmp_path,
    )
    assert ran.status == 0 and "above the proven optimum, 76,369.17" in ran.out
    rows = list(csv.DictReader((tmp_path / "design.csv").read_text().splitlines()))
    again = run("evaluate", "kerman", tmp_path / "design.csv", "--json")
    assert again.status == 0
    assert sum(float(row["cost"]) for row in rows) == pytest.approx(again.json["cost"], abs=0.1)
    for row in rows:
        fall = float(row["invert_up_m"]) - float(row["invert_down_m"])
        assert fall == pytest.approx(float(row["slope"]) * float(row["length_m"]), abs=2e-4)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(f"From node {head} to node" in page for head in "123")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["kerman", "--encoding", "slope"], "Did you mean 'slopes'"),
        (["kerman", "--set", "population=5"], "'exact', which has no setting 'population'"),
        (["hanoi", "--algorithm", "exact"], "solves sewers"),
    ],
)
def test_a_choice_that_does_not_apply_is_refused(arguments, message, run):
    ran = run("solve", *arguments)
    assert ran.status == 2 and message in ran.err
