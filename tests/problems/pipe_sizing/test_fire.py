"""Fires at many hydrants, against EPANET with each fire put in by hand."""

import itertools

import jax
import numpy as np
import pytest
from epanet_plus import EpanetConstants as EN

import gpuhydro
from gpuhydro import InputError
from gpuhydro.problems.pipe_sizing.checking.written import written
from gpuhydro.report import wording
from gpuhydro.run.documents import verdict
from tests.support.marks import slow
from tests.support.networks import VILLAGE, write_problem
from tests.support.reference import epanet_on

# A loop with two dead ends. The hill draws nothing.
TOWN = """[JUNCTIONS]
A 10 4
B 12 3
C 8 3
D 14 2
E 20 1
hill 44 0
[RESERVOIRS]
R 60
[PIPES]
1 R A 900 200 100
2 A B 500 100 100
3 A C 400 150 100
4 C B 300 100 100
5 B D 400 100 100
6 C E 300 100 100
7 C hill 200 100 100
[OPTIONS]
Units LPS
[END]
"""
SIZES = "diameter_mm,cost_per_m,roughness\n100,10,130\n150,18,130\n"
TOP = 'actions = ["keep", "duplicate"]\npipes = [1, 2, 3, 5, 6]'
LIMITS = 'min_pressure_m = 20\nnodes = "demand"\n'
FIRE = "[fire]\nflow_lps = 25\nmin_pressure_m = 14\ndemand_multiplier = 1.5\n"
HYDRANTS = "ABCDE"


def by_hand(problem, design, folder, flows, multiplier=1.5):
    """For each hydrant, the pressures and velocities while it burns."""
    (folder / "written.inp").write_bytes(written(problem._sizing, np.asarray(design)).raw)
    found = {}
    with epanet_on(folder / "written.inp") as epanet:
        epanet.call("setoption", EN.EN_DEMANDMULT, multiplier)
        for name, flow in flows.items():
            at = epanet.nodes.index(name) + 1
            usual = epanet.call("getnodevalue", at, EN.EN_BASEDEMAND)
            epanet.call("setnodevalue", at, EN.EN_BASEDEMAND, usual + flow / multiplier)
            found[name] = (epanet.solve().pressure, epanet.velocity)
            epanet.call("setnodevalue", at, EN.EN_BASEDEMAND, usual)
    return found


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return gpuhydro.load_problem(write_problem(tmp_path_factory.mktemp("town"), TOWN, SIZES, LIMITS + FIRE, TOP))


@pytest.fixture(scope="module")
def every(town, tmp_path_factory):
    """Every design, and by how much EPANET finds it short in each fire."""
    designs = np.array(list(itertools.product(range(3), repeat=5)))
    folder = tmp_path_factory.mktemp("every")
    cases = (by_hand(town, design, folder, dict.fromkeys(HYDRANTS, 25)).values() for design in designs)
    return designs, np.array([[np.maximum(14 - pressure[:5], 0).sum() for pressure, _ in one] for one in cases])


def test_evaluate_solves_every_fire(town, every):
    designs, shortfall = every
    assert 0 < (shortfall.sum(1) == 0).sum() < 100
    np.testing.assert_allclose(town.evaluate(designs).violation, shortfall.sum(1), rtol=1e-3, atol=1e-3)


def test_a_search_watches_few_fires_and_its_best_holds_in_all(town, every):
    designs, shortfall = every
    screen = town._screen(warm=False)
    evaluate = jax.jit(screen.evaluate)
    watch = screen.first_watch(1)
    least = np.inf
    for rows in np.random.default_rng(0).permutation(len(designs))[:240].reshape(-1, 16):
        scores, watch = evaluate(designs[rows], watch)
        true = shortfall[rows].sum(1)
        assert (scores.violation <= true * 1.001 + 1e-3).all()
        seems_best = (scores.violation == 0) & (scores.cost < least)
        if seems_best.any():
            leader = np.where(seems_best, scores.cost, np.inf).argmin()
            assert true[leader] == 0
            least = scores.cost[leader]
    assert least == watch.best.cost == town.evaluate(designs).cost[shortfall.sum(1) == 0].min()
    assert {HYDRANTS[at] for at in np.flatnonzero(watch.idle >= 0)} <= {"D", "E"}


@pytest.mark.parametrize("algorithm", ["de", *slow("auto")])
def test_a_search_finds_the_least_works_and_reports_each_hydrant(algorithm, town, every, tmp_path):
    designs, shortfall = every
    result = gpuhydro.solve(town, algorithm, seeds=1, evaluations=2400)
    found = result.best.assessment
    assert result.best.cost == town.evaluate(designs).cost[shortfall.sum(1) == 0].min()
    assert (found.confirmed_by, found.fire.failing) == ("EPANET", [])
    assert set(found.fire.failing_as_given) == {HYDRANTS[at] for at in np.flatnonzero(shortfall[0])}
    for column, design in (("pressure_before_m", designs[0]), ("pressure_after_m", result.best.design)):
        cases = by_hand(town, design, tmp_path, dict.fromkeys(HYDRANTS, 25)).values()
        expected = [pressure[at] for at, (pressure, _) in enumerate(cases)]
        np.testing.assert_allclose(found.tables["hydrants"][column], expected, atol=1e-4)
    gpuhydro.save(result, tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert all(words in page for words in ("Fire at 5 hydrants", "Pressure before (m)", "As it stands"))


@pytest.mark.long
def test_a_gradient_method_meets_every_fire(town, every):
    designs, shortfall = every
    result = gpuhydro.solve(town, "augmented-lagrangian", seeds=1, evaluations=3000)
    assert result.best.cost <= 1.2 * town.evaluate(designs).cost[shortfall.sum(1) == 0].min() and result.best.feasible


def test_a_table_gives_flows_and_only_the_limits_of_the_fire_apply(tmp_path):
    """The hill has no limit but while it burns, and the velocity has none but the fire's."""
    fire = '[fire]\nnodes = "hydrants.csv"\nflow_lps = 8\nmin_pressure_m = 14\nmax_velocity_m_s = 1.5\n'
    fire += 'per_node = "lower.csv"'
    tables = {"hydrants": "node,flow_m3_h\nhill,\nD,72\n", "lower": "node,min_pressure_m\nD,5\n"}
    path = write_problem(tmp_path, TOWN, SIZES, f"{LIMITS}max_velocity_m_s = 0.9\n{fire}", TOP, **tables)
    problem = gpuhydro.load_problem(path)
    design = problem.starting_design()
    cases = by_hand(problem, design, tmp_path, {"hill": 8, "D": 20}, multiplier=1)
    assert cases["D"][0][5] < 14
    excess = 14 - cases["hill"][0][5]
    for pressure, velocity in cases.values():
        excess += np.maximum([14, 14, 14, 5, 14] - pressure[:5], 0).sum() + np.maximum(velocity - 1.5, 0).sum()
    found = problem.assess(design)
    assert found.violation == pytest.approx(excess, abs=1e-3)
    assert problem._evaluation(design).scores.violation == pytest.approx(excess, abs=1e-3)
    broken = {(check.hydrant, check.element, check.limit) for check in found.violations}
    assert broken == {("hill", "hill", "min_pressure_m"), ("D", "D", "min_pressure_m"), ("D", "5", "max_velocity_m_s")}


@pytest.mark.slow
def test_a_fire_that_no_design_can_meet_names_its_hydrants(run, tmp_path):
    fire = FIRE.replace("[fire]", '[fire]\nnodes = ["D", "hill", "A"]')
    ran = run(
        "solve",
        write_problem(tmp_path, TOWN, SIZES, LIMITS + fire, TOP),
        "--algorithm",
        "de",
        "--seeds",
        1,
        "--evaluations",
        1600,
    )
    assert ran.status == 1 and "A fire at 1 hydrant (hill)" in ran.out


def test_a_fire_beside_a_period_has_its_growth_and_the_statuses_of_its_hour(tmp_path):
    network = VILLAGE.replace("[ENERGY]", "LINK spur CLOSED AT TIME 7\nLINK spur OPEN AT TIME 11\n[ENERGY]")
    limits = f"{LIMITS}[operation]\nduration_h = 3\ndemand_multiplier = 2\n"
    limits += '[fire]\nnodes = ["works", "C"]\nflow_lps = 10\nhour = 8\nmin_pressure_m = 5'
    problem = gpuhydro.load_problem(write_problem(tmp_path, network, SIZES, limits, 'actions = ["keep", "duplicate"]'))
    found = problem.assess([0, 0, 0, 1])
    assert found.fire.failing == ["works"] and found.violations[-1].limit == "cut_off"
    flows = (2 * 1.6 * (8 + 6) + 10) / 1000, (2 * 1.6 * 6 + 10) / 1000
    loss = sum(
        10.667 * length * (flow / 130) ** 1.852 / size**4.871
        for flow, length, size in zip(flows, (600, 700), (0.2, 0.15), strict=True)
    )
    assert found.tables["hydrants"]["pressure_after_m"] == [None, pytest.approx(33 - 4 - loss, abs=0.02)]


def test_the_tightest_fire_is_shown_beside_a_limit_of_the_same_key(town):
    checks = verdict(town, town.assess([2] * 5))["tightest"]
    assert sorted("hydrant" in check for check in wording.one_of_each(checks)) == [False, True]


def test_a_junction_that_draws_nothing_at_that_hour_can_still_burn(tmp_path):
    fire = "[fire]\nflow_lps = 10\nhour = 8\nmin_pressure_m = 5"
    fires = gpuhydro.load_problem(write_problem(tmp_path, VILLAGE, SIZES, LIMITS + fire))._sizing.fires
    assert [fires.network.nodes.ids[at] for at in fires.hydrants] == ["A", "C", "works"]
    assert fires.network.nodes.demand[fires.hydrants[-1]] == 0


@pytest.mark.parametrize(
    ("fire", "hydrants", "message"),
    [
        ('flow_lps = 9\nmin_pressure_m = 9\nnodes = ["A", "Z"]', "", r"line 11: the network has no junction 'Z'"),
        ('flow_lps = 9\nmin_pressure_m = 9\nnodes = ["A", "A"]', "", r"line 11: node A is listed twice"),
        ("flow_lps = 9\nmin_pressure_m = 9\nnodes = []", "", r"no hydrant"),
        ("flow_lps = 9\nmin_pressure_m = -inf", "", r"line 10: fire.min_pressure_m cannot be"),
        ("min_pressure_m = 9", "", r"has no flow"),
        ("flow_lps = 9", "", r"has no least pressure"),
        ("flow = 9\nmin_pressure_m = 9", "", r"line 9: .*'flow' has no unit"),
        ('min_pressure_m = 9\nnodes = "hydrants.csv"', "node,flow_lps\nA,9\nR,9\n", r"line 3: node R is a reservoir"),
        (
            'min_pressure_m = 9\nnodes = "hydrants.csv"',
            "node,flow_lps\nA,9\nB,\n",
            r"line 3: flow_lps of node B is blank",
        ),
        ('min_pressure_m = 9\nnodes = "hydrants.csv"', "node\nA\n", r"there is no flow column"),
    ],
)
def test_a_fault_names_its_line(fire, hydrants, message, tmp_path):
    with pytest.raises(InputError, match=message):
        gpuhydro.load_problem(write_problem(tmp_path, TOWN, SIZES, f"{LIMITS}[fire]\n{fire}", hydrants=hydrants))


def test_a_mapping_takes_a_table_of_hydrants_and_needs_no_other_limit(tmp_path):
    write_problem(tmp_path, TOWN)
    given = {"kind": "pipe-sizing", "network": tmp_path / "network.inp", "catalogue": tmp_path / "catalogue.csv"}
    fire = {"nodes": {"node": ["E", "A"], "flow_gpm": [100, 200]}, "min_pressure_psi": 20}
    problem = gpuhydro.load_problem({**given, "fire": fire})
    table = problem.assess_as_given().tables["hydrants"]
    assert table["hydrant"] == ["E", "A"] and table["fire_flow_lps"] == pytest.approx([6.309, 12.618], abs=1e-3)
