import csv
import itertools
import json

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import gpuhydro
from gpuhydro import InputError
from gpuhydro.problems.chlorine import confirmation as chlorine
from gpuhydro.search import ALGORITHMS
from tests.support.differences import assert_derivatives_match
from tests.support.dosing import TOWN, booster, epanet_residuals, with_reactions, write_dosing
from tests.support.paths import CASES, public
from tests.support.reference import epanet_on

SITES = [booster("R", "concentration"), booster("B", "flow-paced"), booster("C", "mass")]
DEMANDING = slice(1, 5)  # A, B, C and D


@pytest.mark.parametrize(
    ("keep", "top", "grams", "sites"),
    [
        (1, "", 3011.6, ["1"]),
        (6, "choose = 2", 1343.0, ["1", "25"]),
        (6, "", 893.8, ["1", "9", "16", "22", "25", "29"]),
    ],
)
@pytest.mark.optimised
@pytest.mark.slow
def test_least_masses_on_brushy_plains(keep, top, grams, sites, tmp_path):
    folder = public() / "benchmarks" / "brushy-plains"
    boosters = [
        "[[boosters]]" + one for one in (folder / "problem.toml").read_text().split("[[boosters]]")[1 : keep + 1]
    ]
    result = gpuhydro.solve(
        write_dosing(tmp_path, boosters, (folder / "network.inp").read_text(), f"periods = 4\nduration_h = 336\n{top}")
    )
    found = result.best.assessment
    assert (result.algorithm, result.proven, found.confirmed_by) == ("exact", True, "EPANET")
    assert (found.cost, found.tables["boosters"]["node"]) == (pytest.approx(grams, rel=0.01), sites)
    assert not found.warnings
    if len(sites) == 6:
        assert (np.array(found.drawing["residuals"]) <= 0.5).mean() == pytest.approx(0.926, abs=0.005)


@pytest.mark.parametrize(
    "top", ["periods = 1", "periods = 6\nduration_h = 120.5\nwall_decay_m_per_day = 0.05\nbulk_decay_per_day = 1"]
)
@pytest.mark.slow
def test_the_written_files_hold_in_epanet_and_read_back(top, run, tmp_path):
    """Six periods do not fit the file's 3-hour patterns, which also start late and are reported every 5 hours."""
    network = TOWN.replace("Duration 96", "Duration 96 ; kept\nPattern Start 3\nReport Timestep 5").replace(
        "\n", "\r\n"
    )
    path, out = write_dosing(tmp_path, SITES, network, top), tmp_path / "out"
    solved = run("solve", path, "--out", out, "--json")
    assert (solved.status, solved.json["proven"], solved.json["best"]["cost_unit"]) == (0, True, "g/day")
    assert epanet_residuals(out / "network.inp")[:, DEMANDING].min() == pytest.approx(0.2, abs=0.005)
    again = run("evaluate", path, out / "design.csv", "--json")
    assert (again.status, again.json["cost"]) == (0, pytest.approx(solved.json["best"]["cost"]))
    written = (out / "network.inp").read_bytes()
    assert written.count(b"\n") == written.count(b"\r\n") and b"W CONCEN 0.8 day" in written
    with epanet_on(tmp_path / "network.inp") as before, epanet_on(out / "network.inp") as after:
        assert after.solve().flow == pytest.approx(before.solve().flow)
    page = (out / "report.html").read_text("utf-8")
    assert all(heading in page for heading in ("Schedule", "Residuals over the last day", "Lowest residual", "by band"))


@pytest.mark.slow
def test_choosing_sites_equals_the_best_of_every_pair(tmp_path, capfd):
    """The reservoir has chlorine of its own, and W a source, which a booster there would replace."""
    sites = [*SITES, booster("W", "concentration")]
    costs = [gpuhydro.solve(write_dosing(tmp_path, pair)).costs[0] for pair in itertools.combinations(sites, 2)]
    problem = gpuhydro.load_problem(write_dosing(tmp_path, sites, top="periods = 4\nchoose = 2"))
    result = gpuhydro.solve(problem)
    assert result.proven and result.best.cost == pytest.approx(min(costs), rel=1e-5)
    assert len(set(costs)) > 2
    assert capfd.readouterr() == ("", "")  # HiGHS writes past Python's streams
    scores = problem.evaluate(result.best.design)
    assert (scores.cost, scores.violation) == pytest.approx((result.best.cost, 0), rel=1e-5, abs=1e-5)


def test_a_template_offers_every_junction(tmp_path):
    problem = gpuhydro.load_problem(write_dosing(tmp_path, [booster(None, "mass"), SITES[0]], top="choose = 2"))
    assert problem.boosters == ("R", "P", "A", "B", "C", "D", "W")
    best = gpuhydro.solve(problem).best
    assert best.feasible and len(best.assessment.tables["boosters"]["node"]) <= 2


def test_uniformity_is_the_papers_and_its_optimum_matches_slsqp(tmp_path):
    top = 'periods = 2\nobjective = "uniformity"'
    problem = gpuhydro.load_problem(write_dosing(tmp_path, SITES, top=top))
    best = gpuhydro.solve(problem, "exact").best
    upper = np.array(problem.space.upper)
    base, *columns = (
        np.ravel(problem._evaluator.outcome(problem._schedule(x))[0][-24:, DEMANDING]) for x in np.eye(7, 6, -1) * upper
    )
    matrix = np.array(columns).T - base[:, None]
    day, half = (
        np.repeat(factors, 3)[np.arange(1, 25) % 24]
        for factors in ([0.5, 0.6, 1.4, 1.2, 1.1, 1, 1.5, 0.7], [0, 0, 1, 2, 1, 0, 0, 1])
    )
    demand = np.column_stack([6 * day, 9 * day, 4 * day, 2 * half]).ravel()

    def uniformity(x):
        return demand @ ((base + matrix @ x - 0.2) / 4) ** 2 / demand.sum()

    limits = {"type": "ineq", "fun": lambda x: np.append(base + matrix @ x - 0.2, 4 - base - matrix @ x)}
    other = minimize(lambda x: 100 * uniformity(x), np.full(6, 0.3), bounds=[(0, 1)] * 6, constraints=limits, tol=1e-12)
    assert best.feasible and best.cost == pytest.approx(uniformity(best.design / upper), rel=1e-6)
    assert best.cost == pytest.approx(other.fun / 100, rel=1e-4)

    spread = gpuhydro.load_problem(write_dosing(tmp_path, SITES, top=top + "\nspread_weight = 2"))
    residual = base + matrix @ (best.design / upper)
    assert spread.evaluate(best.design).cost == pytest.approx(
        best.cost + 2 * np.ptp(residual) / residual.mean(), rel=1e-4
    )
    assert gpuhydro.solve(spread, seeds=1, evaluations=500).algorithm == "auto"


@pytest.mark.parametrize(
    "name", [*sorted(ALGORITHMS.keys() - {"auto", "random"}), pytest.param("random", marks=pytest.mark.optimised)]
)
@pytest.mark.slow
def test_every_search_finds_a_confirmed_schedule_above_the_optimum(name, load):
    budget = {"random": 4_000_000, "ant-system": 200_000}.get(name, 22_500)
    result = gpuhydro.solve(load("three-source"), name, seeds=1, evaluations=budget)
    assert result.best.assessment.confirmed_by == "EPANET"
    assert result.optimum <= result.best.cost * (1 + 1e-5)


@pytest.mark.optimised
@pytest.mark.slow
def test_a_search_runs_the_kinetics_under_second_order_decay(tmp_path):
    network = with_reactions(TOWN, "Order Bulk 2\n[TIMES]\nDuration 48")
    problem = gpuhydro.load_problem(write_dosing(tmp_path, SITES, network, "quality_step_s = 60"))
    result = gpuhydro.solve(problem, "real-ga", evaluations=1000)
    assert (result.best.assessment.confirmed_by, result.optimum) == ("EPANET", None)
    with pytest.raises(InputError, match="first-order"):
        gpuhydro.solve(problem, "exact")


def test_the_gradient_matches_differences(load):
    problem, design = load("three-source"), np.linspace(0.1, 0.3, 12)
    with jax.enable_x64(True):
        slope = jax.grad(lambda x: problem.evaluate(x).violation)(design)
        around = problem.evaluate(design + 1e-7 * np.array([np.eye(12), -np.eye(12)])).violation
        np.testing.assert_allclose(slope, (around[0] - around[1]) / 2e-7, rtol=1e-5)


def test_the_gradient_of_the_kinetics_matches_differences(tmp_path):
    network = with_reactions(TOWN, "Order Bulk 2\n[TIMES]\nDuration 48")
    problem = gpuhydro.load_problem(write_dosing(tmp_path, SITES, network, "quality_step_s = 300"))
    assert_derivatives_match(problem, 0.02 * np.array(problem.space.upper))


def test_limits_are_drawn_in_until_epanet_confirms(monkeypatch):
    real = chlorine.in_epanet
    monkeypatch.setattr(chlorine, "in_epanet", lambda *arguments: (real(*arguments)[0] - 0.02, None))
    result = gpuhydro.solve("three-source")
    assert (result.best.feasible, result.proven) == (True, False)
    assert np.min(result.best.assessment.drawing["residuals"]) == pytest.approx(0.216, abs=1e-3)


@pytest.mark.slow
def test_three_source_needs_every_source_and_gains_from_periods(tmp_path, load):
    text = (
        (CASES / "three-source" / "problem.toml")
        .read_text()
        .replace("network.inp", (CASES / "three-source" / "network.inp").as_posix())
    )
    results = []
    for change in ("periods = 1", "periods = 4\nchoose = 2"):
        (tmp_path / "p.toml").write_text(text.replace("periods = 4", change))
        results.append(gpuhydro.solve(tmp_path / "p.toml"))
    assert gpuhydro.solve(load("three-source")).best.cost < results[0].costs[0] < np.inf
    assert (results[1].best.feasible, results[1].proven) == (False, True)


def test_limits_that_no_doses_can_meet_name_the_nodes_and_hours(run, tmp_path):
    ran = run("solve", write_dosing(tmp_path, [booster("D", "flow-paced")]), "--out", tmp_path / "out")
    assert ran.status == 1
    assert "proven that no design" in ran.out and "min_mg_l at" in ran.out and "in hours" in ran.out
    broken = json.loads((tmp_path / "out" / "result.json").read_text())["best"]["violations"]
    doses = [float(row["dose"]) for row in csv.DictReader((tmp_path / "out" / "design.csv").read_text().splitlines())]
    theirs = epanet_residuals(tmp_path / "network.inp", [("D", "flow-paced", doses)])
    assert all(theirs[check["hour"] - 73, "PABCD".index(check["element"])] < 0.205 for check in broken)


@pytest.mark.parametrize(
    ("top", "warning"),
    [
        ("duration_h = 48", "has not settled"),
        ("duration_h = 24", "duration_h"),
        ("bulk_decay_per_day = 0\nwall_decay_m_per_day = 0", "Nothing decays"),
        ("duration_h = 400", None),
    ],
)
def test_warnings(top, warning, run, tmp_path):
    ran = run("solve", write_dosing(tmp_path, SITES, top=top))
    assert warning in ran.err if warning else not ran.err


def test_a_file_set_to_trace_runs_for_chlorine_without_its_own(tmp_path):
    problem = gpuhydro.load_problem(write_dosing(tmp_path, SITES[1:], TOWN.replace("Chlorine mg/L", "Trace R")))
    assert not np.any(problem.assess(np.zeros(8)).drawing["residuals"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boosters": [booster("Z", "mass")]}, "no node 'Z'"),
        ({"limits": 'min_mg_l = 0.2\nnodes = ["A", "Q"]'}, "no node 'Q'"),
        ({"boosters": [booster("A", "concentration")]}, "at node A does nothing: no water enters"),
        ({"boosters": [booster("A", "mass"), booster("A", "setpoint")]}, "two boosters"),
        ({"boosters": [booster("A", "mass").replace("mg_min", "mg_l")]}, "needs max_mg_min"),
        ({"boosters": [booster("A", "paced")]}, "type cannot be 'paced'"),
        ({"network": TOWN.replace("Duration 96", "")}, "network.inp: it has no duration.*duration_h"),
        ({"network": TOWN.replace("Duration 96", "Duration 6")}, "only 6 hours"),
        ({"network": TOWN.replace("7 W B", "7 W Z")}, "line 19.*undefined node Z"),
        ({"network": TOWN.replace("mg/L", "ug/L")}, "ug/L"),
        ({"top": "periods = 7"}, "whole minutes"),
        ({"top": "bulk_decay_per_day = -0.5"}, "greater than or equal to 0"),
        ({"top": "spread_weight = 1"}, "uniformity"),
        ({"limits": ""}, "no limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_in_a_problem_is_named(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        gpuhydro.load_problem(write_dosing(tmp_path, **{"boosters": SITES, **changes}))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Z,1,1", "no booster at node 'Z'"),
        ("A,5,1", "no period 5"),
        ("A,1,1\nA,1,2", "twice"),
        ("A,1,1", "node A in period 2"),
    ],
)
def test_a_fault_in_a_design_is_named(rows, message, load, tmp_path):
    (tmp_path / "d.csv").write_text(f"node,period,dose\n{rows}\n")
    with pytest.raises(InputError, match=message):
        load("three-source").assess_file(tmp_path / "d.csv")


def test_a_design_beyond_its_boosters_is_infeasible(tmp_path):
    design = "node,period,dose\nR,1,3.5\nB,1,0.1\n"
    problem = gpuhydro.load_problem(
        write_dosing(tmp_path, SITES, top="choose = 1", limits="max_mg_l = 9", design=design)
    )
    found = problem.assess_file(tmp_path / "design.csv")
    assert {(check.limit, check.value, check.bound) for check in found.violations} == {
        ("max_mg_l", 3.5, 3),
        ("choose", 2, 1),
    }
