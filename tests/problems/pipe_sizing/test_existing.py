"""Pipes that are kept, replaced, duplicated or lined, against EPANET reading the written file."""

import csv
import itertools

import jax
import numpy as np
import pytest
from epanet_plus import EpanetConstants as EN
from hypothesis import given
from hypothesis import strategies as st

import gpuhydro
from gpuhydro import InputError
from gpuhydro.files.epanet.duplicates import duplicate_ids
from gpuhydro.problems.pipe_sizing.checking.written import written
from gpuhydro.search import ALGORITHMS
from tests.support.marks import long, slow
from tests.support.networks import LINE, ROUGHNESS, VILLAGE, adding, equipped, looped, write_problem
from tests.support.paths import public
from tests.support.reference import epanet_on, head_error

EVERY = 'actions = ["keep", "replace", "duplicate", "line"]\nlining_cost_per_m = 6\n'
TABLE = 'per_pipe = "pipes.csv"\n'
# An old ring that has been outgrown.
RING = """[JUNCTIONS]
A 10 30
B 12 25
C 8 20
[RESERVOIRS]
R 60
[PIPES]
1 R A 900 200 80
2 A B 700 150 70 3
3 A C 600 100 90
4 C B 500 100 90
[OPTIONS]
Units LPS
[END]
"""
NEW = "diameter_mm,cost_per_m,roughness\n100,10,130\n150,18,130\n200,30,130\n"


def in_epanet(problem, design, folder):
    (folder / "written.inp").write_bytes(written(problem._sizing, np.asarray(design)).raw)
    return epanet_on(folder / "written.inp")


def option(problem, pipe, action, millimetres=None):
    at = problem.pipes.index(pipe)
    pairs = zip(problem.actions[at], problem.options_m[at], strict=True)
    return [done == action and millimetres in (None, round(1000 * size)) for done, size in pairs].index(True)


@pytest.mark.parametrize(
    ("law", "network"),
    [
        ("H-W", RING.replace("70 3", "70")),
        ("H-W", equipped(1)),
        ("D-W", adding(looped(2, "D-W"), "[JUNCTIONS]\nV 0 3\n[VALVES]\nprv J3 V 100 PRV 25 0")),
        ("C-M", looped(3, "C-M", demand=0.05)),
    ],
    ids=["one friction", "check valves and controls", "a reducing valve", "little flow"],
)
def test_a_pair_is_solved_as_one_link_and_written_as_two(law, network, tmp_path):
    if "prv" in network:
        network = "[JUNCTIONS]\nV 0 3\n" + network.replace("[JUNCTIONS]\nV 0 3\n", "")
    new = np.mean(ROUGHNESS[law])
    top = f"{EVERY}lined_roughness = {1.1 * new}"
    catalogue = f"diameter_mm,cost_per_m,roughness\n100,10,{new}\n200,30,\n400,70,{new}\n"
    limits = "min_pressure_m = 5\nmax_velocity_m_s = 0.3\nmin_velocity_m_s = 0.05\nmax_headloss_m_km = 0.01"
    problem = gpuhydro.load_problem(write_problem(tmp_path, network, catalogue, limits, top))
    designs = np.asarray(problem.sample(jax.random.key(0), 6))
    scores = problem.evaluate_in_full(designs)
    links = len(problem.link_ids)
    assert scores.solution.flow.shape[1] <= links + network.count("EMITTERS") * 2
    for at, design in enumerate(designs):
        with in_epanet(problem, design, tmp_path) as epanet:
            epanet.solve()
            nodes = len(epanet.nodes)
            head = problem._evaluator.solver.datum - np.asarray(scores.solution.head_loss[at, :nodes])
            assert len(epanet.links) > links and head_error(head, epanet).max() < 1
            pipe = np.array([epanet.call("getlinktype", link + 1) <= EN.EN_PIPE for link in range(len(epanet.links))])
            is_open = pipe & (np.array(epanet.call("getlinkvalues", EN.EN_STATUS)) > 0)
            length = np.array(epanet.call("getlinkvalues", EN.EN_LENGTH))
            loss = np.array(epanet.call("getlinkvalues", EN.EN_HEADLOSS)) / np.where(pipe, length, 1) * 1000
            excess = np.maximum(5 - epanet.pressure[epanet.junction], 0).sum()
            for name in np.array(epanet.links)[is_open]:
                if not name.endswith("_dup"):
                    both = [link for link, other in enumerate(epanet.links) if other in (name, f"{name}_dup")]
                    speed = epanet.velocity[both]
                    excess += max(speed.max() - 0.3, 0) + max(0.05 - speed.min(), 0) + max(loss[both[0]] - 0.01, 0)
        assert scores.violation[at] == pytest.approx(excess, rel=2e-3)


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    """With a group, a second catalogue, a dear road, a pipe's own lining, and a limit on one pipe."""
    pipes = (
        "pipe,actions,group,catalogue,price_factor,lining_cost_per_m,max_headloss_m_km\n"
        "1,keep duplicate line,,,1.5,9,\n2,,,,,,12\n3,keep replace duplicate,g,,,,\n4,,g,road.csv,,,\n"
    )
    road = "diameter_in,cost_per_m,roughness\n3.937,14,140\n7.874,40,140\n10,60,140\n"
    top = f"{EVERY}lined_roughness = 120\n{TABLE}"
    path = write_problem(tmp_path_factory.mktemp("ring"), RING, NEW, "min_pressure_m = 30", top, pipes=pipes, road=road)
    return gpuhydro.load_problem(path)


@pytest.fixture(scope="module")
def least_cost(ring, tmp_path_factory):
    """By brute force, with the file edited and priced here."""
    new = {100: 10, 150: 18, 200: 30}
    kept = [("keep", 0, 0)]
    menus = [
        [*kept, ("line", 0, 900 * 9), *(("duplicate", size, 900 * 1.5 * price) for size, price in new.items())],
        [
            *kept,
            ("line", 0, 700 * 6),
            *((do, size, 700 * new[size]) for do in ("replace", "duplicate") for size in new),
        ],
        kept + [(do, *one) for do in ("replace", "duplicate") for one in ((100, 13_000), (200, 38_000))],
    ]
    path = tmp_path_factory.mktemp("brute") / "network.inp"
    for first, second, group in sorted(itertools.product(*menus), key=lambda one: sum(cost for *_, cost in one)):
        text = RING
        for line, (action, size, _), rough in zip(
            RING.splitlines()[7:11], (first, second, group, group), (130, 130, 130, 140), strict=True
        ):
            words = line.split()
            laid = " ".join([*words[:4], str(size), str(rough), *words[6:]])
            lined = " ".join([*words[:5], "120", *words[6:]])
            text = text.replace(
                line, {"keep": line, "line": lined, "replace": laid, "duplicate": f"{line}\nn{laid}"}[action]
            )
        path.write_text(text)
        with epanet_on(path) as epanet:
            epanet.solve()
            if epanet.pressure[:3].min() >= 30 and abs(epanet.head[0] - epanet.head[1]) / 0.7 <= 12:
                return first[2] + second[2] + group[2]


def test_auto_finds_the_least_works_and_its_files_read_back(ring, least_cost, run, tmp_path):
    assert ring.groups == (("1",), ("2",), ("3", "4")) and ring.space.counts == (5, 8, 5)
    result = gpuhydro.solve(ring, seeds=1, evaluations=1600)
    assert result.best.cost == pytest.approx(least_cost) and result.best.assessment.confirmed_by == "EPANET"
    gpuhydro.save(result, tmp_path)
    for name in ("design.csv", "works.csv"):
        assert ring.assess_file(tmp_path / name).cost == result.best.cost
    works = list(csv.DictReader((tmp_path / "works.csv").read_text("utf-8-sig").splitlines()))
    assert sum(float(row["cost"]) for row in works) == pytest.approx(least_cost)
    with epanet_on(tmp_path / "network.inp") as epanet:
        assert set(epanet.links) - set("1234") == {row["new_link"] for row in works} - {""}
    page = (tmp_path / "report.html").read_text()
    assert all(f"{row['action'].capitalize()} " in page for row in works) and "does not meet the limits" in page


ONE_OF_EACH_SORT = ("ga", "max-min-ants", "augmented-lagrangian")


@pytest.mark.parametrize(
    "algorithm", [*slow(*ONE_OF_EACH_SORT), *long(*sorted(set(ALGORITHMS) - {"auto", *ONE_OF_EACH_SORT}))]
)
def test_every_algorithm_reinforces(algorithm, ring, least_cost):
    result = gpuhydro.solve(ring, algorithm, seeds=1, evaluations=20_000)
    assert result.best.feasible and least_cost - 1e-6 <= result.best.cost <= 1.25 * least_cost


def test_sensitivities_foretell_a_change_of_action(ring):
    design = np.array([option(ring, "1", "duplicate", 150), option(ring, "2", "line"), option(ring, "3", "keep")])
    changes = [(at, choice) for at in range(2) for choice in range(ring.space.counts[at]) if choice != design[at]]
    changed = np.tile(design, (len(changes) + 1, 1))
    for row, (at, choice) in enumerate(changes, 1):
        changed[row, at] = choice
    scores = ring.evaluate_in_full(changed)
    solution = jax.tree.map(lambda rows: rows[:1], scores.solution)
    weights = np.full((1, scores.constraints.shape[1]), 1e7, np.float32)  # which swamp the penalty on a limit
    cost, effect = np.asarray(ring.choice_sensitivities(changed[:1], weights, solution))[0][:, *np.transpose(changes)]
    np.testing.assert_allclose(cost, scores.cost[1:] - scores.cost[0], atol=0.1)
    np.testing.assert_allclose(effect, (scores.constraints[1:] - scores.constraints[0]) @ weights[0], rtol=0.35)


def test_a_network_that_meets_its_limits_is_kept_whole(run, tmp_path):
    path = write_problem(tmp_path, LINE.replace("300 130", "287 130"), top='actions = ["keep", "replace", "duplicate"]')
    found = run("solve", path, "--out", tmp_path / "out", "--json").json
    assert (found["best"]["cost"], found["proven"], found["best"]["works"]["holds_as_given"]) == (0, True, True)
    assert (tmp_path / "out" / "network.inp").read_bytes() == (tmp_path / "network.inp").read_bytes()
    assert gpuhydro.load_problem(path).assess_file(tmp_path / "out" / "works.csv").cost == 0


@pytest.mark.parametrize(("least", "status"), [(30, 0), (49, 1)])
def test_evaluate_with_no_design_judges_the_network_as_it_stands(least, status, run, tmp_path):
    path = write_problem(tmp_path, LINE.replace("300 130", "287 130"), limits=f"min_pressure_m = {least}")
    ran = run("evaluate", path, "--json")
    with epanet_on(tmp_path / "network.inp") as epanet:
        lowest = epanet.solve().pressure[:2].min()
    assert (ran.status, ran.json["cost"]) == (status, 0)
    assert (ran.json["violations"] or ran.json["tightest"])[0]["value"] == pytest.approx(lowest, abs=1e-4)


def test_other_kinds_need_a_design(run):
    ran = run("evaluate", "kerman")
    assert ran.status == 2 and "needs a design" in ran.err


CONTROLLED = """[PIPES]
back C B 400 100 100 0 CV
"by pass" A works 900 100 90 2 Closed
7 A C 900 100 90
[STATUS]
"by pass" Open
6 9 Closed
[CONTROLS]
LINK "by pass" CLOSED AT TIME 5
[RULES]
RULE shift
IF SYSTEM TIME > 9
AND LINK spur FLOW >= 0
THEN PIPE 7 STATUS IS OPEN
ELSE PIPE 7 STATUS IS CLOSED
[VERTICES]
7 3 4
"""


@pytest.mark.slow
def test_duplicates_follow_their_pipes_through_a_day(tmp_path):
    network = VILLAGE.replace("[PUMPS]", CONTROLLED.partition("[STATUS]")[0][8:] + "[PUMPS]")
    network = adding(network, "[STATUS]" + CONTROLLED.partition("[STATUS]")[2])
    limits = "min_pressure_m = 18\nmax_headloss_m_km = 2.5\n[operation]\nduration_h = 24\ndemand_multiplier = 1.2\n"
    limits += "[[loads]]\nhour = 6\n"
    problem = gpuhydro.load_problem(write_problem(tmp_path, network, NEW, limits, 'actions = ["keep", "duplicate"]'))
    assert "Pipe spur is never duplicated" in " ".join(problem.notes)
    design = np.array([min(count - 1, 1) for count in problem.space.counts])
    with in_epanet(problem, design, tmp_path) as epanet:
        day = epanet.run(24, 1e-6)
        for name in ("by pass", "7"):
            shut, twin = np.array(list(day.shut.values()))[
                :, [epanet.links.index(name + end) for end in ("", "_dup")]
            ].T
            assert (shut == twin).all() and 0 < shut.sum() < shut.size
        assert epanet.call("getlinktype", epanet.links.index("back_dup") + 1) == EN.EN_CVPIPE
        assert epanet.call("getvertex", epanet.links.index("7_dup") + 1, 1) == 3

    result = gpuhydro.solve(problem, seeds=1)
    every = np.array(list(itertools.product(*map(range, problem.space.counts))))
    scores = problem.evaluate(every)
    assert result.best.cost == scores.cost[scores.violation == 0].min() > 0
    for tried in (design, problem.starting_design()):
        assert problem.assess(tried).violation == pytest.approx(float(problem.evaluate(tried).violation), abs=0.02)


@given(st.lists(st.text("ab_dup1é", min_size=1, max_size=15), min_size=1, max_size=8, unique=True), st.integers(0, 27))
def test_a_duplicate_has_an_id_of_its_own_that_epanet_takes(links, padding):
    links = [*links, *(f"{name}_DUP" for name in links[::2]), "x" * (padding + 4)]
    new = list(duplicate_ids(links, links, "utf-8").values())
    assert len({name.casefold() for name in new} - {name.casefold() for name in links}) == len(set(links))
    assert max(len(name.encode()) for name in new) <= 31


@pytest.mark.parametrize(
    ("top", "pipes", "message"),
    [
        (TABLE, "pipe,actions\n1,keep\n9,keep\n", r"pipes.csv, line 3: the network has no pipe '9'"),
        (TABLE, "pipe,actions\n1,keep\n2,keep dupplicate\n", r"line 3: 'dupplicate' is not an action. Did you mean"),
        ('actions = ["kep"]', "", r"problem.toml, line 4: 'kep' is not an action"),
        (TABLE, "pipe,actions,group\n1,keep,g\n2,replace,g\n", r"line 3: pipe 2 has no option in common with pipe 1"),
        (TABLE + 'groups = "series"', "pipe,actions\n1,keep\n", r"line 2: pipe 1 has no option in common with pipe 2"),
        (TABLE, "pipe,actions,lined_roughness\n1,,\n2,keep line,120\n", r"line 3: pipe 2 .* no lining_cost_per_m\."),
        ('actions = ["line"]\nlining_cost_per_ft = 3', "", r"line 4: pipe 1 may be lined, but has no lined_roughness"),
        (TABLE, "pipe,catalogue\n2,roads.csv\n", r"line 2: there is no catalogue 'roads.csv'"),
        (TABLE, "pipe,price_factor\n2,-1\n", r"line 2: price_factor of pipe 2 is -1"),
        (TABLE, "pipe,actions\n,keep\n2,keep\n", r"line 2: this row has 'keep' under 'actions', but no pipe"),
        (TABLE, "pipe,action\n2,keep\n", r"line 1: unknown column 'action'. Did you mean 'actions'"),
        (TABLE + "pipes = [1]", "pipe,actions\n2,duplicate\n", r"line 2: pipe 2 has actions, but the problem does not"),
    ],
)
def test_a_fault_names_its_row(top, pipes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        gpuhydro.load_problem(write_problem(tmp_path, top=top, pipes=pipes))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,replace,200", r"line 2: the problem does not allow 'replace' for pipe 1.*keep, line, duplicate"),
        ("1,duplicate,", r"line 2: pipe 1 has no diameter"),
        ("1,duplicate,170", r"line 2: .*not in the catalogue. The nearest size is 150 mm"),
        ("1,keep,150", r"line 2: pipe 1 is kept at 150 mm, but it is 200 mm"),
        (",keep,", r"line 2: this row has 'keep' under 'action', but no pipe"),
        ("1,twin,150", r"line 2: 'twin' is not an action"),
        ("3,duplicate,100\n4,keep,", r"line 3: .*sized together"),
        ("3,duplicate,100", r"no diameter for pipe 4"),
    ],
)
def test_a_fault_in_a_design_names_its_row(rows, message, ring, tmp_path):
    (tmp_path / "design.csv").write_text(f"pipe,action,diameter_mm\n{rows}\n")
    with pytest.raises(InputError, match=message):
        ring.assess_file(tmp_path / "design.csv")


def test_a_mapping_takes_tables_of_pipes_and_tanks(tmp_path):
    write_problem(tmp_path, VILLAGE)
    problem = gpuhydro.load_problem(
        {
            "kind": "pipe-sizing",
            "network": tmp_path / "network.inp",
            "catalogue": tmp_path / "catalogue.csv",
            "per_pipe": {"pipe": ["out"], "actions": ["keep"]},
            "limits": {"per_tank": {"tank": ["T"], "min_level_m": [1]}},
            "operation": {"duration_h": 6},
        }
    )
    assert problem.actions[problem.pipes.index("out")] == ("keep",)


@pytest.mark.slow
@pytest.mark.optimised
def test_the_two_reservoir_network_gets_its_best_known_cost():
    folder = public() / "benchmarks" / "two-reservoir"
    problem = gpuhydro.load_problem(folder)
    result = gpuhydro.solve(problem, seeds=10, workers=1)
    assert (result.costs.round() == 1_750_103).all() and result.best.assessment.confirmed_by == "EPANET"
    tightest = problem.assess_file(folder / "best-known.csv").tightest[0]
    assert tightest.value - tightest.bound == pytest.approx(2.17, abs=0.005)
