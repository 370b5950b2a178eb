"""Sizing over a period of operation, against EPANET's own run of each written file."""

import itertools
import json

import jax
import numpy as np
import pytest
from epanet_plus import EpanetConstants as EN

import gpuhydro
from gpuhydro.problems.pipe_sizing import assess
from tests.support.networks import VILLAGE, write_problem
from tests.support.paths import public
from tests.support.reference import epanet_on

CATALOGUE = "diameter_mm,cost_per_m\n100,10\n125,14\n150,18\n200,30\n"
LIMITS = 'min_pressure_m = 15\nnodes = "demand"\nmax_velocity_m_s = 1.9\nper_tank = "tanks.csv"'
TANKS = "tank,min_level_m,min_final_level_m\nT,1.5,3\n"
DAY = "[operation]\nduration_h = 24\n"
EVERY_DESIGN = np.array(list(itertools.product(range(4), repeat=4)))


def village(folder, top=DAY, limits=LIMITS, tanks=TANKS, network=VILLAGE, catalogue=CATALOGUE, **tables):
    return write_problem(folder, network, catalogue, limits, top, tanks=tanks, **tables)


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return gpuhydro.load_problem(village(tmp_path_factory.mktemp("village"), f"{DAY}[energy]\nyears = 1\n"))


@pytest.fixture(scope="module")
def brute_force(problem):
    """The cost and the greatest excess of every design, from EPANET alone."""
    costs = []
    excesses = []
    with epanet_on(next(path for path in problem.inputs if path.suffix == ".inp")) as epanet:
        node = epanet.nodes.index
        for design in EVERY_DESIGN:
            diameters = np.array([0.1, 0.125, 0.15, 0.2])[design]
            epanet.resize(problem.pipes, diameters)
            run = epanet.run(24, 1e-6)
            if run.kwh is None:  # the tank has run dry
                costs.append(np.inf)
                excesses.append(np.inf)
                continue
            excess = [3 - (run.head[86400] - epanet.elevation)[node("T")]]
            energy = 0
            for time, later in itertools.pairwise([*run.head, 86400]):
                pressure = run.head[time] - epanet.elevation
                users = ["A", "C", "works"][: 3 if time // 10800 % 4 < 2 else 2]
                excess += [1.5 - pressure[node("T")], *(15 - pressure[node(user)] for user in users)]
                excess += list(np.abs(run.flow[time][:4]) / 1000 / (np.pi / 4 * diameters**2) - 1.9)
                lift = run.head[time][node("B")] - run.head[time][node("R")]
                kilowatts = 9.802 * run.flow[time][4] / 1000 * lift / 0.75
                energy += kilowatts * (later - time) / 3600 * (0.1, 0.3)[time // 10800 % 2]
            costs.append(np.array([10, 14, 18, 30])[design] @ [900, 600, 700, 500] + 365 * energy / 1.05)
            excesses.append(max(excess))
    return np.array(costs), np.array(excesses)


@pytest.mark.slow
def test_every_design_is_scored_as_epanet_runs_it(problem, brute_force):
    costs, excesses = brute_force
    scores = problem.evaluate(EVERY_DESIGN)
    feasible = excesses <= 0
    assert 10 < feasible.sum() < 200 and np.abs(excesses).min() > 2e-3
    assert np.array_equal(scores.violation == 0, feasible)
    np.testing.assert_allclose(scores.cost[feasible], costs[feasible], rtol=3e-4)


@pytest.mark.slow
def test_auto_finds_the_optimum_and_reports_the_period(problem, brute_force, tmp_path):
    costs, excesses = brute_force
    result = gpuhydro.solve(problem, seeds=1, evaluations=2000)
    assert result.best.design.tolist() == EVERY_DESIGN[np.where(excesses <= 0, costs, np.inf).argmin()].tolist()
    gpuhydro.save(result, tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text())
    operation = stored["best"]["operation"]
    as_given = costs[EVERY_DESIGN.tolist().index([3, 3, 2, 2])]
    assert operation["as_given"]["cost"] == pytest.approx(as_given, rel=3e-4)
    assert operation["as_given"]["saving"] == pytest.approx(as_given - result.best.cost, rel=2e-3)
    with epanet_on(tmp_path / "network.inp") as epanet:
        assert epanet.call("gettimeparam", EN.EN_DURATION) == 86400
        run = epanet.run(24, 1e-5)
        levels = [head[epanet.nodes.index("T")] - 30 for head in run.head.values()]
    np.testing.assert_allclose(stored["drawing"]["operation"]["design"]["levels"], [levels], atol=1e-4)
    assert stored["tables"]["pumps"]["energy_kwh"] == pytest.approx([run.kwh[-1]])
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("Tank levels", "Pump running", "less than the network as given"))


@pytest.mark.slow
def test_a_population_method_comes_near_the_optimum(problem, brute_force):
    costs, excesses = brute_force
    best = gpuhydro.solve(problem, "de", seeds=1, evaluations=1000).best
    assert best.assessment.confirmed_by == "EPANET" and best.cost <= 1.05 * costs[excesses <= 0].min()


@pytest.mark.slow
def test_a_gradient_method_runs_over_a_period(problem):
    """Its gradients are slow, so it takes only a few steps."""
    best = gpuhydro.solve(problem, "augmented-lagrangian", seeds=1, evaluations=200).best
    assert best.assessment.confirmed_by == "EPANET" and best.assessment.operation.as_given.saving > 0


@pytest.mark.slow
def test_a_study_runs_over_a_period(problem, tmp_path, no_figures):
    study = {"problems": [problem], "algorithms": ["de", "random"], "seeds": 2, "evaluations": 500}
    summary = gpuhydro.run_study(study, tmp_path, workers=1).summary
    assert [row["feasible_runs"] for row in summary] == [2, 2]


@pytest.mark.slow
def test_a_worker_starts_from_the_network_as_given_too(problem, brute_force):
    costs, _ = brute_force
    here, spread = (gpuhydro.solve(problem, seeds=2, evaluations=800, workers=workers) for workers in (1, 2))
    assert spread.workers == 2 and np.array_equal(here.history, spread.history)
    assert here.history[:, 0].max() <= 1.001 * costs[EVERY_DESIGN.tolist().index([3, 3, 2, 2])]


@pytest.mark.slow
def test_the_best_design_that_epanet_passes_is_reported(problem, brute_force, monkeypatch):
    """Here EPANET fails far more designs than there are leaders."""
    costs, excesses = brute_force
    least = np.sort(costs[excesses <= 0])[12]
    real = assess.check_period

    def stricter(sizing, period, design):
        found = real(sizing, period, design)
        passes = costs[EVERY_DESIGN.tolist().index(design.tolist())] >= least
        return found if passes else found._replace(faults=[assess.Check("EPANET", "trials", None, None, "", "solver")])

    monkeypatch.setattr(assess, "check_period", stricter)
    best = gpuhydro.solve(problem, seeds=1, evaluations=2000).best
    assert best.assessment.confirmed_by == "EPANET" and best.cost >= least * (1 - 3e-4)


def test_a_failure_names_the_tank_and_the_node_with_their_hours(problem):
    found = problem.assess([0, 3, 0, 0])
    hours = {(check.element_type, check.element, check.limit): check.hour for check in found.violations}
    assert not found.feasible and found.confirmed_by is None
    assert hours["tank", "T", "min_final_level_m"] == 24
    assert hours["node", "works", "min_pressure_m"] in (3, 4, 5, 15, 16, 17)  # its later shift, at the greater demand


@pytest.mark.slow
def test_limits_that_no_design_can_meet_exit_1(run, tmp_path):
    path = village(tmp_path, tanks="tank,min_final_level_m\nT,5.9\n")
    ran = run("solve", path, "--algorithm", "random", "--seeds", 1, "--evaluations", 800)
    assert ran.status == 1 and "tank T at hour 24" in ran.out and "refill these tanks" in ran.out


@pytest.mark.slow
def test_growth_is_written_and_loads_are_met_beside_the_period(run, tmp_path):
    network = VILLAGE.replace("Units LPS", "Units LPS\nDemand Multiplier 0.5").replace(
        "[TIMES]", "[TIMES]\nDuration 72"
    )
    fire = '[[loads]]\nname = "fire"\nextra_demand_lps = { C = 15 }\n'
    top = f"[operation]\nduration_h = 10.5\ndemand_multiplier = 1.6\n{fire}"
    path = village(tmp_path, top, network=network, tanks="tank,min_final_level_ft\nT,7\n")
    ran = run("solve", path, "--seeds", 1, "--evaluations", 2000, "--out", tmp_path / "out", "--json")
    best = ran.json["best"]
    assert (ran.status, best["operation"]["duration_h"], ran.json["extended_period"]["duration_h"]) == (0, 10.5, 72)
    assert {check["load"] for check in best["tightest"]} == {None, "fire"}
    with epanet_on(tmp_path / "out" / "network.inp") as epanet:
        assert epanet.call("getoption", EN.EN_DEMANDMULT) == pytest.approx(0.8)
        assert epanet.call("gettimeparam", EN.EN_DURATION) == 72 * 3600
        street = epanet.call("getlinkvalue", epanet.links.index("street") + 1, EN.EN_DIAMETER) / 1000
    assert (15 + 0.8 * (3 + 5)) / 1000 / (np.pi / 4 * street**2) <= 1.9
    again = run("evaluate", path, tmp_path / "out" / "design.csv", "--json")
    assert (again.status, again.json["cost"]) == (0, best["cost"])


@pytest.mark.slow
def test_a_pipe_may_be_left_out_over_a_period(tmp_path):
    network = VILLAGE.replace("[PUMPS]", "ring A works 2000 150 130\n[PUMPS]")
    problem = gpuhydro.load_problem(village(tmp_path, network=network, catalogue=f"{CATALOGUE}0,0\n"))
    assert problem.evaluate(np.array([4, 4, 4, 0, 0])).status == gpuhydro.Status.CUT_OFF
    best = gpuhydro.solve(problem, seeds=1, evaluations=4000).best
    assert best.assessment.confirmed_by == "EPANET" and best.design[4] == 0


@pytest.mark.slow
def test_sensitivities_match_small_changes(tmp_path):
    """The sizes differ by 1%, so that the pump's switching times move a little."""
    catalogue = "diameter_mm,cost_per_m\n178.2,10\n180,10\n"
    problem = gpuhydro.load_problem(village(tmp_path, f"{DAY}[energy]\nprice_per_kwh = 0.2\n", catalogue=catalogue))
    count = problem.space.variables
    designs = np.ones((count + 1, count), int) - np.eye(count + 1, count, dtype=int)
    with jax.enable_x64(True):
        scores = problem.evaluate_in_full(designs)
        multipliers = np.random.default_rng(0).uniform(0, 1, scores.constraints.shape[1:])
        every = np.broadcast_to(multipliers, scores.constraints.shape)
        table = np.asarray(problem.choice_sensitivities(designs, every, scores.solution))[-1]
        cost, weighted = np.asarray(scores.cost), np.asarray(scores.constraints) @ multipliers
        assert np.isfinite(np.asarray(scores.violation)).all()
    for estimate, values in zip(table[:, :, 0], (cost, weighted), strict=True):
        np.testing.assert_allclose(estimate, values[:-1] - values[-1], rtol=0.1, atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tanks": "tank,min_level_m\nT9,1\n"}, "tanks.csv, line 2.*no tank 'T9'"),
        ({"tanks": "tank,min_level_m\nA,1\n"}, "line 2.*no tank 'A'"),
        ({"tanks": "tank,min_level_m\nT,33\n"}, "line 2.*33, which is outside tank T.*from 0 to 6"),
        ({"tanks": "tank,min_final_level_ft\nT,-1\n"}, "line 2.*outside tank T.*from 0 to 19.685"),
        ({"tanks": "tank,min_level_m,min_finl_level_m\nT,1,2\n"}, "unknown column.*min_final_level_m"),
        ({"tanks": "tank,note\nT,x\n"}, "no column gives a limit"),
        ({"top": "[operation]\nduration_h = 0"}, "line 5.*duration_h"),
        ({"top": "[operation]\nduration_h = 1e-5"}, "line 5.*less than a second"),
        ({"top": "[operation]"}, "line 4.*duration is zero. Give duration_h"),
        ({"top": ""}, "per_tank needs a period"),
        ({"top": "[energy]", "limits": "min_pressure_m = 1"}, "line 4.*energy needs a period"),
        ({"limits": ""}, "no limit applies over the period"),
        ({"top": f"{DAY}[energy]", "network": VILLAGE.replace("Price 0.1", "Price 0")}, "Give price_per_kwh"),
        ({"top": f"{DAY}[[loads]]\nlimits = {{ per_tank = 'tanks.csv' }}"}, "Move it to"),
    ],
)
def test_bad_input_is_named(changes, message, tmp_path):
    with pytest.raises(gpuhydro.InputError, match=message):
        gpuhydro.load_problem(village(tmp_path, **changes))


def test_a_demand_charge_is_named_as_left_out(tmp_path):
    network = VILLAGE.replace("[ENERGY]", "[ENERGY]\nDemand Charge 4")
    (sentence,) = gpuhydro.load_problem(village(tmp_path, f"{DAY}[energy]", network=network)).left_out
    assert "demand charge" in sentence


@pytest.mark.slow
@pytest.mark.optimised
def test_auto_beats_the_best_design_known_for_a_town():
    problem = gpuhydro.load_problem(public() / "benchmarks" / "us-style-day")
    known = problem.assess_file(public() / "benchmarks" / "us-style-day" / "best-found.csv")
    assert (known.confirmed_by, round(known.cost), round(known.operation.as_given.cost)) == ("EPANET", 1215911, 2744404)
    best = gpuhydro.solve(problem, seeds=1, evaluations=20_000).best
    assert best.assessment.confirmed_by == "EPANET" and best.cost < known.cost


def test_what_no_engineer_would_issue_gets_warnings_whatever_the_limits(tmp_path):
    """A rising main of 28 mm chokes the pump, and the tank is drawn down. A spur of 28 mm loses all its pressure."""
    catalogue = "diameter_mm,cost_per_m\n28,1\n40,2\n200,30\n"
    path = village(
        tmp_path,
        "[operation]\nduration_h = 4",
        "max_pressure_m = 500",
        catalogue=catalogue,
        network=VILLAGE.replace("works 500", "works 30"),
    )
    sizing = gpuhydro.load_problem(path)._sizing
    found = assess.assess(sizing, np.array([0, 2, 2, 0]), 0.0, None)
    assert found.feasible
    for words in ("negative at node works", "above the usual in pipe spur", "Pump P delivers", "Tank T ends far below"):
        assert sum(words in warning for warning in found.warnings) == 1, words
    assert not assess.assess(sizing, sizing.as_given(), 0.0, None).warnings
