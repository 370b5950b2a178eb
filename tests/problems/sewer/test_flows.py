"""Flows from people and rain, against sums by hand, HEC-22 and plain independent code."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuhydro
from gpuhydro import InputError
from gpuhydro.problems.starting import start
from tests.support.agreement import assert_scored_as_assessed
from tests.support.sewers import COST, FORK, PUMP, write_sewer
from tests.support.storms import LIMITS, as_csv, brute_force, checked, section, storm_tree, write_storm

PEOPLE = FORK.replace("design_flow_lps", "population").replace(",20\n", ",4000\n").replace(",30\n", ",5000\n")
PEOPLE = PEOPLE.replace(",55\n", ",\n")
SEWAGE = '\n[sewage]\nper_person_l_d = 216\npeak_factor = "1 + 14 / (4 + sqrt(P / 1000))"\ninfiltration_lps_km = 2'
IDF = "duration_min,intensity_mm_h\n5,160\n20,40\n80,20\n"
TABLED = '\n[rain]\nidf = "idf.csv"\nmin_time_min = 5'
LAWS = [
    'law = "manning"\nn = 0.013\nn_varies_with_fill = true',
    'law = "colebrook-white"\nroughness_mm = 0.6',
    'law = "power"\ncoefficient = 40\ndiameter_exponent = 0.66\nslope_exponent = 0.55\nfill_exponent = 0.3',
]


def pipes_of(path):
    return gpuhydro.solve(path).best.assessment.tables["pipes"]


def changed(rows, **values):
    return [rows[0] | values, *rows[1:]]


def test_sewage_peaks_on_the_whole_population_and_stays_proven(tmp_path):
    result = gpuhydro.solve(write_sewer(tmp_path, PEOPLE, cost=COST + SEWAGE))
    pipes = result.best.assessment.tables["pipes"]
    by_hand = [10 * (1 + 14 / 6) + 0.2, 12.5 * (1 + 14 / (4 + 5**0.5)) + 0.24, 22.5 * 3 + 0.62]
    assert pipes["design_flow_lps"] == pytest.approx(by_hand)
    assert (pipes["total_population"], pipes["peak_factor"][2]) == ([4000, 5000, 9000], 3)
    assert result.proven and result.problem.left_out == ()


@pytest.mark.parametrize(
    ("pipes", "sewage", "message"),
    [
        (FORK, SEWAGE, "Remove the column design_flow"),
        (PEOPLE.replace("population", "people"), SEWAGE, "'population' is missing"),
        (PEOPLE.replace("4000", "-4"), SEWAGE, "population of pipe a is -4"),
        (PEOPLE, "\n[sewage]", "add per_person_l_d"),
        (PEOPLE, SEWAGE.replace("P / 1000", "4500 - P"), "peak_factor is nan for pipe b, where P = 5000"),
        (PEOPLE, SEWAGE.replace("sqrt", "exec"), "sewage.peak_factor has 'exec.*not allowed"),
        (PEOPLE, "", r"no column gives the flow.*\[sewage\]"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_fault_in_sewage_is_named(pipes, sewage, message, tmp_path):
    with pytest.raises(InputError, match=message):
        gpuhydro.load_problem(write_sewer(tmp_path, pipes, cost=COST + sewage))


def test_hec_22_example_9_2_as_a_mapping():
    """The areas, the coefficient, the intensity at 5 minutes and the flows are the manual's. The rest stands in."""
    network = {
        "pipe": ["40-41", "41-42", "42-43"],
        "from": [40, 41, 42],
        "to": [41, 42, 43],
        "length_ft": [361, 328, 14],
        "ground_up_ft": [370, 360, 349.3],
        "ground_down_ft": [360, 349.3, 347.8],
        "area_ac": [0.64, 0.35, 0.32],
        "runoff_coefficient": [0.73] * 3,
        "inlet_time_min": [3, 2, 2],
    }
    problem = {
        "kind": "sewer",
        "network": network,
        "diameters_in": [18, 21, 24],
        "hydraulics": {"law": "manning", "n": 0.013},
        "limits": {"min_cover_ft": 3, "min_full_velocity_ft_s": 3},
        "cost": {"length_unit": "ft", "pipe": "10*D + E"},
        "rain": {"idf": {"duration_min": [5, 10, 15], "intensity_in_h": [7.1, 5.9, 5.1]}, "min_time_min": 5},
    }
    pipes = pipes_of(gpuhydro.load_problem(problem))
    # The manual takes an acre-inch an hour for 1 cfs. It is 1.008.
    assert pipes["design_flow_cfs"] == pytest.approx([3.3, 5.1, 6.75], rel=0.015)
    assert pipes["intensity_in_h"] == [7.1] * 3
    problem["rain"] = {"idf": "7.1 * 25.4"}
    assert pipes_of(gpuhydro.load_problem(problem))["design_flow_cfs"] == pytest.approx(pipes["design_flow_cfs"])


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 25), st.booleans())
def test_a_design_holds_under_flows_worked_out_again(tmp_path_factory, seed, count, crowns):
    rows = storm_tree(seed, count)
    limits = f"{LIMITS}\nmatch_crowns = {str(crowns).lower()}"
    result = gpuhydro.solve(
        write_storm(tmp_path_factory.mktemp("storm"), rows, limits=limits, sizes=(0.25, 0.4, 0.6, 1))
    )
    sheet = result.best.assessment.tables["pipes"]
    pipes, good = checked(rows, sheet, crowns)
    assert good and result.best.feasible and not result.proven
    assert result.best.cost == pytest.approx(sum(pipe["cost"] for pipe in pipes), rel=1e-9)
    assert sheet["design_flow_lps"] == pytest.approx([1e3 * pipe["flow"] for pipe in pipes], rel=1e-9)
    assert sheet["time_of_concentration_min"] == pytest.approx([pipe["time"] for pipe in pipes], abs=1e-6)
    assert sheet["total_runoff_area_ha"] == pytest.approx([pipe["runoff"] for pipe in pipes], abs=1e-6)
    full = [section(one["diameter"], 1)[1] * math.sqrt((one["up"] - one["down"]) / one["length_m"]) for one in pipes]
    assert sheet["capacity_lps"] == pytest.approx(1e3 * np.array(full), rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_small_trees_come_close_to_brute_force(seed, tmp_path):
    rows = storm_tree(seed, 5)
    assert -1e-9 < gpuhydro.solve(write_storm(tmp_path, rows)).best.cost / brute_force(rows) - 1 < 0.005


@pytest.mark.parametrize(
    ("encoding", "more"),
    [
        *(pytest.param(name, {}, marks=pytest.mark.slow) for name in ("diameters", "slopes", "levels")),
        *(pytest.param(name, {}, marks=pytest.mark.long) for name in ("inverts", "levels-drops")),
        *(pytest.param("diameters", {"law": law, "limits": "min_cover_m = 1"}, marks=pytest.mark.long) for law in LAWS),
        pytest.param("slopes", {"cost": COST + PUMP, "limits": f"{LIMITS}\nmax_depth_m = 2.5"}, marks=pytest.mark.long),
    ],
)
def test_the_evaluator_and_the_check_agree(encoding, more, tmp_path):
    problem = gpuhydro.load_problem(write_storm(tmp_path, storm_tree(3, 3, hectares=2), **more), encoding)
    assert_scored_as_assessed(problem, 400, feasible=5, infeasible=3)


@pytest.mark.parametrize("law", LAWS, ids=["camp", "colebrook-white", "power"])
def test_pipes_laid_at_their_capacity_hold_under_every_law(law, tmp_path):
    path = write_storm(tmp_path, storm_tree(1, 12), limits="min_cover_m = 1", law=law)
    best = gpuhydro.solve(path).best
    assert best.feasible and max(best.assessment.tables["pipes"]["fill"]) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["de", "feasible-directions"])
def test_a_search_reports_a_design_that_holds(algorithm, tmp_path):
    rows = storm_tree(2, 5)
    result = gpuhydro.solve(write_storm(tmp_path, rows), algorithm=algorithm, seeds=1, evaluations=2000)
    assert checked(rows, result.best.assessment.tables["pipes"])[1] and not result.proven
    assert result.best.cost < 1.05 * brute_force(rows)


def test_a_design_file_is_judged_under_its_own_flows(run, tmp_path):
    rows = storm_tree(4, 6)
    gpuhydro.save(result := gpuhydro.solve(write_storm(tmp_path, rows)), tmp_path / "out")
    again = result.problem.assess_file(tmp_path / "out/design.csv")
    assert again.feasible and again.cost == pytest.approx(result.best.cost)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert all(word in page for word in ("Time of concentration (min)", "Intensity (mm/h)", "Capacity (L/s)"))

    steep = [
        {"pipe": row["pipe"], "diameter_m": 0.8, "depth_up_m": 2 + at, "depth_down_m": 3 + at}
        for at, row in enumerate(rows)
    ]
    (tmp_path / "steep.csv").write_text(as_csv(steep))
    sheet = result.problem.assess_file(tmp_path / "steep.csv").tables["pipes"]
    assert sheet["design_flow_lps"] == pytest.approx([1e3 * pipe["flow"] for pipe in checked(rows, sheet)[0]])
    assert sheet["design_flow_lps"][-1] > 1.01 * again.tables["pipes"]["design_flow_lps"][-1]


def test_a_table_is_interpolated_in_logarithms_and_a_flow_never_shrinks(tmp_path):
    head, last = storm_tree(0, 2)
    rows = [head | {"inlet_time_min": 10}, last | {"area_ha": "", "runoff_coefficient": "", "inlet_time_min": ""}]
    pipes = pipes_of(write_storm(tmp_path, rows, TABLED, idf=IDF))
    assert pipes["intensity_mm_h"][0] == pytest.approx(80) and pipes["intensity_mm_h"][1] < 80
    assert pipes["storm_flow_lps"][1] == pipes["storm_flow_lps"][0]


def test_a_dry_pipe_passes_on_no_time(tmp_path):
    rows = changed(storm_tree(0, 2), area_ha=0, inflow_lps=0, inlet_time_min=60)
    pipes = pipes_of(write_storm(tmp_path, rows, limits="min_cover_m = 1"))
    assert pipes["time_of_concentration_min"][1] == rows[1]["inlet_time_min"]


@pytest.mark.parametrize(
    ("first", "rain", "idf", "message"),
    [
        ({}, TABLED.replace("idf.csv", "lost.csv"), IDF, "idf names 'lost.csv', but there is no such file"),
        ({"runoff_coefficient": 75}, TABLED, IDF, "line 2.*runoff_coefficient of pipe p3 is 75, which is above 1"),
        ({"inlet_time_min": ""}, TABLED, IDF, "p3 has an area, but its inlet_time_min is blank"),
        ({"area_ha": ""}, TABLED, IDF, "its area_ha is blank"),
        ({"inlet_time_min": 90}, TABLED, IDF, "reaches 90 min, and the rain table idf.csv ends at 80 min"),
        ({"inlet_time_min": 79.9}, TABLED, IDF, r"In this design.* reaches 8\d.*ends at 80 min"),
        ({"inlet_time_min": 2}, TABLED.replace("= 5", "= 3"), IDF, "time of 3 min.*starts at 5 min"),
        ({}, TABLED, IDF + "20,50\n", "line 5.*also on line 3"),
        ({}, TABLED, IDF + "120,50\n", "not depths of rain"),
        ({}, "\n[rain]\nidf = \"__import__('os').getcwd()\"", IDF, "rain.idf has .* not allowed"),
        ({"inlet_time_min": 0}, '\n[rain]\nidf = "300 / t"', IDF, "gives inf mm/h at t = 0"),
        (
            {"inlet_time_min": 50},
            '\n[rain]\nidf = "50.1 - t"',
            IDF,
            "and the range in which the formula rain.idf gives rain ends at",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_fault_in_rain_is_named(first, rain, idf, message, tmp_path):
    with pytest.raises(InputError, match=message):
        gpuhydro.solve(write_storm(tmp_path, changed(storm_tree(0, 3), **first), rain, idf=idf))


def test_a_rain_table_is_read_as_a_spreadsheet_saves_it(tmp_path):
    rows = storm_tree(0, 3)
    saved = "10-year storm\r\nDuration;Intensity\r\n(minutes);(mm/hr)\r\n80;20,0\r\n5;160,0\r\n20;40,0\r\n"
    plain = pipes_of(write_storm(tmp_path, rows, TABLED, idf=IDF))
    assert pipes_of(write_storm(tmp_path, rows, TABLED, idf=saved)) == plain


def test_init_starts_from_catchments_and_people(tmp_path):
    rows = [row | {"population": 300} for row in storm_tree(0, 3)]
    (tmp_path / "pipes.csv").write_text(as_csv(rows).replace("inflow_lps", "street"))
    assert "outfall_min_invert_m" in start(tmp_path / "pipes.csv", None, tmp_path).to_do[-1]
    result = gpuhydro.solve(tmp_path)
    assert result.best.feasible and {"storm_flow_lps", "sewage_flow_lps"} <= set(result.best.assessment.tables["pipes"])
    assert all(any(word in one for one in result.problem.placeholders) for word in ("[rain]", "[sewage]"))
