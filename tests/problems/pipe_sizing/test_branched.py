"""`exact` on branched networks, against every design in turn, a closed form and EPANET."""

import itertools
import json
import signal
from dataclasses import replace

import highspy
import numpy as np
import pytest

import gpuhydro
from gpuhydro import InputError
from gpuhydro.core.capabilities import Effort
from gpuhydro.core.scoring import in_float64
from gpuhydro.problems.highs import Allowance
from gpuhydro.problems.pipe_sizing import assess
from gpuhydro.problems.pipe_sizing.branched import dynamic, solver
from gpuhydro.problems.pipe_sizing.branched.optimum import optimum
from gpuhydro.problems.pipe_sizing.branched.tree import SOURCE, Tree
from gpuhydro.run.exact import exact_answer
from gpuhydro.studies.definition import define
from gpuhydro.studies.manifest import describe
from tests.support.marks import long
from tests.support.networks import CATALOGUE, LINE, adding, write_problem

ROUGHNESS = {"H-W": 120, "D-W": 0.3, "C-M": 0.011}
PRESSURE = "min_pressure_m = 30"
NIGHT = """[[loads]]
[[loads]]
demand_multiplier = 0.3
extra_demand_lps = { "5" = 25, "2" = -12 }
limits = { min_pressure_m = 20 }
"""
WORKS = 'pipes = ["1", "2", "3"]\nactions = ["keep", "line", "duplicate", "replace"]\nlining_cost_per_m = 7'


def scheme(seed, law="H-W", pipes=5, pumped=False, dry=()):
    """Pipes point either way, and some have minor losses."""
    random = np.random.default_rng(seed)
    lines = ["[JUNCTIONS]", "0 0 0"] if pumped else ["[JUNCTIONS]"]
    lines += [f"{at} {random.uniform(0, 15)} {random.uniform(3, 12) * (at not in dry)}" for at in range(1, pipes + 1)]
    lines += ["[RESERVOIRS]", "R 10" if pumped else "0 60", "[PIPES]"]
    for at in range(1, pipes + 1):
        ends = random.permutation([random.integers(max(at - 3, min(at - 1, 1)), at), at])
        minor_loss = random.choice([0, 8])
        lines.append(f"{at} {ends[0]} {ends[1]} {random.uniform(300, 1500)} 125 {ROUGHNESS[law]} {minor_loss}")
    if pumped:
        lines += ["[PUMPS]", "P R 0 HEAD lift", "[CURVES]", "lift 50 45"]
    return "\n".join([*lines, "[OPTIONS]", "Units LPS", f"Headloss {law}", "[END]", ""])


def tasks(seed):
    """The arguments of `write_problem`."""
    return {
        "limits on pipes": {
            "network": scheme(seed, "C-M"),
            "limits": f"{PRESSURE}\nmin_velocity_m_s = 0.3\nmax_velocity_m_s = 1.4\nmax_headloss_m_km = 9",
            "top": 'per_pipe = "pipes.csv"',
            "pipes": "pipe,min_diameter_mm,max_velocity_m_s\n5,150,\n2,,0.8\n",
        },
        "a pump and two loads": {"network": scheme(seed, "D-W", pumped=True), "limits": f"{PRESSURE}\n{NIGHT}"},
        "groups, a closed pipe and none at all": {
            "network": adding(scheme(seed), "[PIPES]\nshut 1 5 400 100 120 0 Closed"),
            "catalogue": CATALOGUE + "0,0\n",
            "top": 'groups = "series"\nper_pipe = "pipes.csv"',
            "pipes": "pipe,group\n2,a\n5,a\n",
        },
        "works": {"network": scheme(seed, "D-W", pipes=4), "top": f"{WORKS}\nlined_roughness = 0.01"},
        "fires": {
            "network": scheme(seed, dry=[4]),
            "limits": f'{PRESSURE}\nnodes = "demand"\n[fire]\nnodes = "hydrants.csv"\nmin_pressure_m = 20',
            "hydrants": "node,flow_lps\n2,30\n4,30\n5,12\n",
        },
        "greatest pressures in fires": {
            "network": scheme(seed),
            "limits": '[fire]\nnodes = ["3", "5"]\nflow_lps = 15\nmin_pressure_m = 10\nmax_pressure_m = 48\n'
            "min_velocity_m_s = 0.2",
        },
    }


def every_design(counts):
    return np.array(list(itertools.product(*map(range, counts))), np.int32)


@pytest.mark.parametrize("seed", [0, *long(*range(1, 12))])
@pytest.mark.parametrize("task", tasks(0))
def test_the_answer_is_the_best_of_every_design(task, seed, tmp_path):
    problem = gpuhydro.load_problem(write_problem(tmp_path, **tasks(seed)[task]))
    cost, violation = in_float64(problem, every_design(problem.space.counts))
    result = gpuhydro.solve(problem)
    assert (result.algorithm, result.proven) == ("exact", True)
    assert result.best.feasible == (violation == 0).any()
    assert result.best.feasible or seed, "the usual run is to compare costs"
    if result.best.feasible:
        assert result.best.cost == pytest.approx(cost[violation == 0].min(), rel=1e-12)
        assert result.best.assessment.confirmed_by == "EPANET"


def tables(seed, links, cases, variables, greatest=False):
    """Losses in no order, and limits near the heads of some design. The last variable has one option."""
    random = np.random.default_rng(seed)
    parent = np.array([random.integers(max(at - 3, SOURCE), at) for at in range(links)], np.int32)
    variable = np.sort(random.permutation(np.arange(links) % (variables + 1))).astype(np.int32)
    cost = np.sort(random.uniform(1, 9, (variables + 1, 4)))
    cost[-1] = [0, np.inf, np.inf, np.inf]
    loss = random.uniform(0, 1, (cases, links, 4)) + random.uniform(-0.2, 1, (cases, links, 1)) * [9, 4, 2, 0]
    none = np.full((cases, links), np.inf)
    tree = Tree(parent, variable, cost, np.full(cost.shape, -np.inf), loss, -none, none)
    heads = tree.heads(np.append(random.integers(4, size=variables), 0))
    least = np.where(random.random(heads.shape) < 0.7, heads - random.uniform(-0.3, 4, heads.shape), -np.inf)
    most = heads + random.uniform(-0.3, 4, heads.shape) if greatest else none
    return replace(tree, least=least, most=most)


def least_cost(tree):
    designs = every_design(np.isfinite(tree.cost).sum(1))
    heads = {SOURCE: 0}
    holds = np.ones(len(designs), bool)
    for link, parent in enumerate(tree.parent):
        heads[link] = heads[parent] - tree.loss[:, link, designs[:, tree.variable[link]]].T
        holds &= ((tree.least[:, link] <= heads[link]) & (heads[link] <= tree.most[:, link])).all(1)
    return tree.cost[np.arange(len(tree.cost)), designs[holds]].sum(1).min(initial=np.inf)


@pytest.mark.parametrize(("links", "cases", "greatest"), [(7, 1, False), (12, 1, False), (7, 3, False), (8, 2, True)])
def test_any_tables_give_the_best_of_every_design(links, cases, greatest, monkeypatch):
    monkeypatch.setattr(dynamic, "_FIRST_WIDTH", 2)
    verdicts = set()
    for seed in range(40):
        tree = tables(seed, links, cases, 6, greatest)
        found = optimum(tree, 0.0, Allowance())
        assert found.caveat is None and found.within_limits == tree.holds(found.design)
        cost = tree.cost_of(found.design) if found.within_limits else np.inf
        assert cost == pytest.approx(least_cost(tree), rel=1e-12)
        verdicts.add(found.within_limits)
    assert True in verdicts and (cases == 1 or False in verdicts)


@pytest.mark.parametrize("seed", range(4))
def test_thinned_fronts_close_on_the_optimum_of_whole_ones(seed, monkeypatch):
    tree = tables(seed, 60, 1, 59).attainable(0.0)[0]
    monkeypatch.setattr(dynamic, "_FIRST_WIDTH", 10**9)
    whole = dynamic.under_one_case(tree, 0, Allowance())
    monkeypatch.setattr(dynamic, "_FIRST_WIDTH", 3)
    monkeypatch.setattr(dynamic, "_LEAST_GAIN", -1)
    thinned = dynamic.under_one_case(tree, 0, Allowance())
    assert tree.holds(thinned.design)
    assert [tree.cost_of(thinned.design), thinned.lower_bound] == pytest.approx([whole.lower_bound] * 2, rel=1e-12)


def test_a_star_of_400_takes_the_smallest_size_that_serves_each_node(tmp_path):
    random = np.random.default_rng(0)
    flow = random.uniform(2, 60, 400)
    length = random.uniform(200, 2000, 400)
    nodes = "".join(f"{at} 0 {own}\n" for at, own in enumerate(flow))
    pipes = "".join(f"{at} R {at} {own} 100 130\n" for at, own in enumerate(length))
    network = f"[JUNCTIONS]\n{nodes}[RESERVOIRS]\nR 45\n[PIPES]\n{pipes}[OPTIONS]\nUnits LPS\n"
    needed = (10.6668 * length * (flow / 1000 / 130) ** 1.852 / 15) ** (1 / 4.871)
    result = gpuhydro.solve(write_problem(tmp_path, network))
    assert result.proven
    assert result.best.design.tolist() == np.searchsorted([0.1, 0.15, 0.2, 0.3], needed).tolist()


def test_a_limit_that_cannot_be_met_gives_the_cheapest_design_that_comes_nearest(run, tmp_path):
    path = write_problem(tmp_path, limits=f'{PRESSURE}\nper_node = "nodes.csv"', nodes="node,min_pressure_m\nA,55\n")
    ran = run("solve", path, "--json", "--out", tmp_path / "out")
    best = ran.json["best"]
    assert (ran.status, ran.json["proven"], best["feasible"]) == (1, True, False)
    assert [check["element"] for check in best["violations"]] == ["A"]
    assert best["cost"] == 1000 * 55 + 800 * 18


def test_a_hurried_answer_to_limits_that_cannot_be_met_is_not_kept(tmp_path):
    limits = f'{PRESSURE}\nper_node = "nodes.csv"'
    path = write_problem(tmp_path, scheme(0), limits=limits, nodes="node,min_pressure_m\n1,500\n")
    unhurried = gpuhydro.load_problem(path).solve_exactly(Effort())
    problem = gpuhydro.load_problem(path)
    hurried = problem.solve_exactly(Effort(seconds=0.0))
    assert hurried.none_feasible and hurried.design.tolist() != unhurried.design.tolist()
    assert problem.solve_exactly(Effort(only_if_proven=True)).design.tolist() == unhurried.design.tolist()


def test_greatest_heads_give_way_to_least_ones():
    tree = tables(0, 7, 1, 6)
    tree = replace(tree, least=tree.heads(tree.largest) - 2)
    found = optimum(replace(tree, most=tree.least - 1), 0.0, Allowance())
    assert (found.within_limits, found.caveat) == (False, None)
    assert tree.holds(found.design) and tree.cost_of(found.design) == pytest.approx(least_cost(tree))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_problem(tmp_path_factory.mktemp("branched"), scheme(0))


@pytest.fixture(scope="module")
def problem(path):
    return gpuhydro.load_problem(path)


def test_a_design_that_epanet_fails_gives_way_to_one_within_a_margin(problem, path, monkeypatch):
    best = gpuhydro.solve(problem).best
    spare = min(check.value - check.bound for check in best.assessment.tightest)
    limits = f"min_pressure_m = {30 + spare - 1e-6}"
    on_limit = gpuhydro.load_problem(write_problem(path.parent / "tight", scheme(0), limits=limits))
    real = assess.confirm

    def a_little_lower(*arguments):
        found = real(*arguments)
        return found._replace(solution=found.solution._replace(head=found.solution.head - 1e-4))

    monkeypatch.setattr(assess, "confirm", a_little_lower)
    result = gpuhydro.solve(on_limit)
    assert (result.best.feasible, result.proven) == (True, False) and "drawn in" in result.doubt
    assert result.best.cost > result.lower_bound == pytest.approx(best.cost)


def test_the_time_limit_gives_the_best_so_far_with_its_gap(problem, path, run, tmp_path):
    ran = run("solve", path, "--set", "time_limit_s=1e-9", "--out", tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text("utf-8"))
    assert (ran.status, stored["proven"], stored["best"]["confirmed_by"]) == (0, False, "EPANET")
    assert stored["lower_bound"] <= gpuhydro.solve(problem).optimum <= stored["best"]["cost"]
    assert "above the optimum" in ran.out and "Raise time_limit_s" in ran.out


def test_ctrl_c_gives_the_best_so_far(path, monkeypatch):
    real = solver.optimum
    monkeypatch.setattr(solver, "optimum", lambda *given: signal.raise_signal(signal.SIGINT) or real(*given))
    with pytest.raises(gpuhydro.Interrupted) as stopped:
        gpuhydro.solve(path)
    result = stopped.value.result
    assert (result.best.feasible, result.proven) == (True, False) and "interrupted" in result.doubt


@pytest.mark.parametrize("status", ["kInfeasible", "kSolveError"])
def test_a_failure_of_highs_proves_nothing(status, monkeypatch):
    tree = tables(0, 7, 1, 6)
    tree = replace(tree, least=tree.heads(tree.largest) - 2)
    monkeypatch.setattr("gpuhydro.problems.pipe_sizing.branched.optimum._DEEPEST", 0)
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: getattr(highspy.HighsModelStatus, status))
    found = optimum(tree, 0.0, Allowance())
    assert found.within_limits and "HiGHS" in found.caveat and found.lower_bound <= least_cost(tree)


def test_a_search_reports_its_gap(problem):
    exact = gpuhydro.solve(problem, evaluations=600, seeds=3, progress=lambda *_: None)
    assert gpuhydro.solve(problem, "random", seeds=1, evaluations=200).optimum == exact.best.cost


def test_a_setting_or_an_encoding_leaves_auto_to_search(problem):
    real = problem.with_encoding("continuous")
    assert exact_answer(problem, "auto", {"population": 60}, one_off=True) is None
    assert exact_answer(real, "auto", {}, one_off=True) is None
    assert gpuhydro.solve(real, "exact").proven
    with pytest.raises(InputError, match="no setting 'population'"):
        gpuhydro.solve(problem, "exact", settings={"population": 60})


def test_a_study_keeps_the_search_that_its_stored_runs_may_be_of(problem):
    entries = ["auto", {"name": "auto", "encoding": "continuous"}, "exact"]
    manifest = describe(define({"problems": [problem], "algorithms": entries}))
    assert [(job.method, job.encoding) for job in manifest.jobs] == [
        ("auto", None),
        ("auto", "continuous"),
        ("exact", None),
    ]
    assert manifest.problems[0].optimum == gpuhydro.solve(problem).optimum


DEAD_END = "[JUNCTIONS]\nC 0 0\n[PIPES]\n3 B C 100 100 130"
OTHERS = {
    "a loop": {"network": adding(LINE, "[PIPES]\n3 R B 900 200 130")},
    "a tank": {"network": adding(LINE, "[TANKS]\nT 50 3 0 6 10 0\n[PIPES]\n3 T B 900 200 130")},
    "an emitter": {"network": adding(LINE, "[EMITTERS]\nB 1")},
    "demands that follow pressure": {"network": adding(LINE, "[OPTIONS]\nDemand Model PDA\nRequired Pressure 40")},
    "a control valve": {"network": adding(LINE, "[JUNCTIONS]\nC 0 1\n[VALVES]\nV B C 100 PRV 35 0")},
    "a control on a pressure": {"network": adding(LINE, f"{DEAD_END}\n[CONTROLS]\nLINK 3 CLOSED IF NODE B BELOW 35")},
    "a still check valve": {"network": adding(LINE, f"{DEAD_END} 0 CV")},
    "a pipe that is not needed": {"network": adding(LINE, DEAD_END), "catalogue": CATALOGUE + "0,0\n"},
    "a loop under one load": {
        "network": adding(LINE, "[PIPES]\n3 R B 900 200 130 0 Closed\n[CONTROLS]\nLINK 3 OPEN AT TIME 2"),
        "limits": f"{PRESSURE}\n[[loads]]\n[[loads]]\nhour = 3",
    },
    "a period": {"limits": f"{PRESSURE}\n[operation]\nduration_h = 2"},
}


@pytest.mark.parametrize("name", OTHERS)
def test_it_does_not_apply_where_flows_may_depend_on_sizes(name, tmp_path):
    problem = gpuhydro.load_problem(write_problem(tmp_path, **OTHERS[name]))
    with pytest.raises(InputError, match="branched networks with one source"):
        gpuhydro.solve(problem, "exact")


def test_it_does_not_apply_to_a_users_own_costs_or_checks(problem, path):
    class Dearer(gpuhydro.PipeSizing):
        def evaluate(self, designs):
            scores = super().evaluate(designs)
            return replace(scores, cost=2 * scores.cost)

    class Stricter(gpuhydro.PipeSizing):
        def check_independently(self, design):
            return float(design[0] < 3)

    for own in (Dearer(path), Stricter(path), problem.with_objective(lambda cost, state: 2 * cost)):
        assert own.solve_exactly(Effort()) is None
