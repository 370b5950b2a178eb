import jax
import numpy as np
import pytest

import gpuhydro
from gpuhydro import InputError, Status
from gpuhydro.core.assessment import Check
from gpuhydro.problems.pipe_sizing import assess
from tests.support.networks import CATALOGUE, LINE, adding, looped, write_problem
from tests.support.reference import epanet_on


@pytest.mark.slow
def test_every_kind_of_limit_adds_up_as_in_epanet(tmp_path):
    sized = [f"P{at}" for at in range(30, 2, -1)]
    path = write_problem(
        tmp_path,
        looped(1),
        "diameter_in,cost_per_ft,roughness\n8,9,\n4,3,100\n12,20,140\n",
        "min_pressure_psi = 80\nmax_pressure_kpa = 700\nmin_velocity_ft_s = 1\nmax_velocity_m_s = 1.1\n"
        'nodes = "demand"\nper_node = "nodes.csv"',
        top=f"pipes = {sized}",
        nodes="node,min_head_ft,max_pressure_bar\nJ4,262,\nJ7,,4\nidle1,270,9\n",
    )
    problem = gpuhydro.load_problem(path)
    designs = np.asarray(problem.sample(jax.random.key(1), 6))
    scores = problem.evaluate(designs)
    for design, cost, violation in zip(designs, scores.cost, scores.violation, strict=True):
        with epanet_on(tmp_path / "network.inp") as epanet:
            epanet.resize(sized, np.array([4, 8, 12])[design] * 0.0254)
            rows = [epanet.links.index(pipe) for pipe in sized]
            for row, size in zip(rows, design, strict=True):
                if size != 1:
                    epanet.call("setlinkvalue", row + 1, 2, [100.0, None, 140.0][size])
            feet = np.array(epanet.call("getlinkvalues", 1))[rows] / 0.3048
            drawing = epanet.junction & (np.array(epanet.solve().call("getnodevalues", 9)) > 0)
        low, high = np.where(drawing, 80 * 0.70306958, -np.inf), np.where(drawing, 700 / 9.80665, np.inf)
        j4, j7, idle = map(epanet.nodes.index, ("J4", "J7", "idle1"))
        low[[j4, idle]] = np.array([262, 270]) * 0.3048 - epanet.elevation[[j4, idle]]
        high[[j7, idle]] = np.array([400, 900]) / 9.80665
        excesses = [
            low - epanet.pressure,
            epanet.pressure - high,
            0.3048 - epanet.velocity[rows],
            epanet.velocity - 1.1,
        ]
        assert all((excess > 0).any() for excess in excesses)
        expected = np.concatenate(excesses).clip(0)
        found = problem.assess(design)
        assert [cost, found.cost] == pytest.approx([feet @ np.array([3, 9, 20])[design]] * 2, rel=1e-6)
        assert [violation, found.violation] == pytest.approx([expected.sum()] * 2, abs=2e-3)
        assert len(found.violations) == np.count_nonzero(expected)


@pytest.mark.slow
def test_evaluate_takes_any_shape_under_jit_and_vmap(load):
    problem = load("two-loop")
    designs = problem.sample(jax.random.key(0), 600)
    flat = problem.evaluate(designs)
    assert flat.cost.dtype == flat.violation.dtype == np.float32
    nested = jax.jit(jax.vmap(problem.evaluate))(designs.reshape(5, 3, 40, 8))
    np.testing.assert_allclose(nested.violation, flat.violation.reshape(5, 3, 40), rtol=1e-4)
    assert problem.evaluate(designs[7].tolist()).cost == flat.cost[7]
    with pytest.raises(InputError, match=r"\(\.\.\., 8\)"):
        problem.evaluate(designs.T)


def test_a_design_that_cannot_be_solved_leaves_its_neighbours_alone(tmp_path):
    network = LINE.replace("[OPT", "3 R B 1500 200 130\n[OPT")
    problem = gpuhydro.load_problem(write_problem(tmp_path, network, CATALOGUE + "0,0\n1e-9,1\n"))
    good = [[5, 4, 3], [5, 0, 4], [4, 4, 0]]
    scores = problem.evaluate([good[0], [0, 3, 0], good[1], [1, 1, 1], [9, 3, 3], good[2]])
    assert scores.status.tolist() == [0, Status.CUT_OFF, 0, Status.NOT_CONVERGED, Status.INVALID, 0]
    assert np.isposinf(scores.violation[np.array([1, 3, 4])]).all()
    assert np.isfinite(scores.cost).all()
    assert scores.violation[np.array([0, 2, 5])].tolist() == problem.evaluate(good * 2).violation[:3].tolist()
    assert [(check.element, check.limit) for check in problem.assess([0, 3, 0]).violations] == [
        ("A", "cut_off"),
        ("B", "cut_off"),
    ]


def test_an_absent_pipe_needs_no_minimum_velocity(tmp_path):
    network = LINE.replace("[OPT", "3 R B 1500 200 130\n[OPT")
    problem = gpuhydro.load_problem(write_problem(tmp_path, network, CATALOGUE + "0,0\n", "min_velocity_m_s = 0.4"))
    assert problem.evaluate([[4, 3, 0], [4, 4, 0]]).violation.tolist() == pytest.approx([0, 0.4 - 0.2122], abs=1e-4)
    assert problem.assess([4, 3, 0]).feasible


def unbalanced(found):
    return found._replace(solution=None, faults=[Check("EPANET", "not_converged", None, None, "", "solver")])


def lower(found):
    return found._replace(solution=found.solution._replace(head=found.solution.head - 0.01))


@pytest.mark.parametrize("spoil", [unbalanced, lower])
@pytest.mark.slow
def test_a_design_that_epanet_rejects_is_never_feasible(spoil, load, monkeypatch):
    real = assess.confirm
    best = gpuhydro.solve(load("hanoi"), seeds=1, evaluations=10_000).best
    assert round(best.cost) == 6_081_087
    monkeypatch.setattr(assess, "confirm", lambda *arguments: spoil(real(*arguments)))
    assert not load("hanoi").assess(best.design).feasible
    assert gpuhydro.solve(load("hanoi"), seeds=1, evaluations=10_000).costs[0] > best.cost


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"limits": "min_presure_m = 30"}, "problem.toml, line 6.*unknown key.*Did you mean 'min_pressure_m'"),
        ({"limits": "min_pressure = 30"}, "no unit.*min_pressure_psi"),
        ({"limits": "min_pressure_m = 30\nmin_pressure_ft = 3"}, "same thing"),
        ({"limits": "min_pressure_m = nan"}, "min_pressure_m.*finite"),
        ({"limits": 'min_pressure_m = "thirty"'}, "min_pressure_m.*number"),
        ({"limits": "min_pressure_m = 30,5"}, "line 6"),
        ({"limits": "max_velocity_m_s = -1"}, "max_velocity_m_s.*greater than 0"),
        ({"limits": "min_pressure_m = 30\nmax_pressure_bar = 2"}, "max_pressure_bar is below min_pressure_m"),
        ({"limits": ""}, "no limit"),
        ({"limits": 'per_node = "gone.csv"'}, "line 6.*no such file.*gone.csv"),
        ({"limits": 'per_node = "n.csv"', "n": "node,min_pressure_m\nZ,3\n"}, "n.csv, line 2.*no node 'Z'"),
        ({"limits": 'per_node = "n.csv"', "n": "node,min_pressure_m\nR,3\n"}, "R is a reservoir"),
        ({"limits": 'per_node = "n.csv"', "n": "node,min_head_m,max_presure_m\nA,3,4\n"}, "mean 'max_pressure_m'"),
        ({"top": 'pipe = ["1"]'}, "Did you mean 'pipes'"),
        ({"top": 'pipes = ["9"]'}, "no pipe '9'"),
        ({"top": 'pipes = ["1", 1]'}, "listed twice"),
        ({"top": "pipes = []"}, "pipes cannot be"),
        ({"top": "[[loads]]\nname = 'fire'\n[[loads]]\nname = 'fire'"}, "line 7.*two loads are named 'fire'"),
        ({"top": "[[loads]]\n[[loads]]\nhour = -1"}, "line 6.*hour cannot be -1"),
        ({"top": "[[loads]]\nextra_demand = {A = 1}"}, "no unit.*extra_demand_lps"),
        ({"top": "[[loads]]\nextra_demand_lps = {R = 1}"}, "line 5.*no junction 'R'"),
        ({"top": "[[loads]]\nlimits = {min_presure_m = 1}"}, "Did you mean 'min_pressure_m'"),
        ({"top": "pipes = ['P']", "network": adding(LINE, "[PUMPS]\nP R B POWER 1")}, "P is a pump or a valve"),
        ({"catalogue": CATALOGUE + "100,4\n"}, "line 6.*also on line 2"),
        ({"catalogue": CATALOGUE + "400,-4\n"}, "catalogue.csv, line 6.*cost_per_m"),
    ],
)
def test_a_fault_in_a_problem_is_named(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        gpuhydro.load_problem(write_problem(tmp_path, **changes))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,300", "no diameter for pipe 2"),
        ("1,300\n2,210", "nearest size is 200 mm"),
        ("1,200\n2,200", "does not size it"),
    ],
)
def test_a_fault_in_a_design_is_named(rows, message, tmp_path):
    problem = gpuhydro.load_problem(write_problem(tmp_path, top='pipes = ["2"]', design=f"pipe,diameter_mm\n{rows}\n"))
    with pytest.raises(InputError, match=message):
        problem.assess_file(tmp_path / "design.csv")


def test_no_break_spaces_count_only_inside_quotes(tmp_path):
    path = write_problem(
        tmp_path, limits='per_node\u00a0=\u00a0"a\u00a0b.csv"', **{"a\u00a0b": "node,min_head_m\nA,99\n"}
    )
    assert gpuhydro.load_problem(path).assess([3, 3]).violations[0].bound == 99
