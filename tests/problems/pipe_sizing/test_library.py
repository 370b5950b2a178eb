"""A problem's own hydraulics, a user's objective, variables with their own options, and many loads."""

import itertools
import json
import pickle
from dataclasses import replace

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpuhydro
from gpuhydro import InputError, Status
from gpuhydro.problems.pipe_sizing.menus import Action, Menu, Variable
from tests.support.networks import CATALOGUE, LINE, adding, equipped, write_problem
from tests.support.reference import epanet_on

RING = adding(LINE, "3 R B 1500 200 130")
SIZES, PRICES, LENGTHS = np.array([0.1, 0.15, 0.2, 0.3]), np.array([10, 18, 30, 55]), np.array([1000, 800, 1500])
FIRE = '[[loads]]\nname = "day"\n[[loads]]\nname = "fire"\nextra_demand_lps = { B = 10 }'


def gentle(cost, state):
    return cost + 4e4 * state.velocity_m_s.max() - 2e3 * state.pressure_m[:, 1].mean() + 1e5 * state.flow_m3_s[0, 2]


def gentle_in_epanet(folder, design):
    """The objective, and the least pressure, from files that spell the loads out."""
    found = []
    for network in (RING, RING.replace("B 12 15", "B 12 25")):
        (folder / "load.inp").write_text(network)
        with epanet_on(folder / "load.inp") as epanet:
            epanet.resize("123", SIZES[list(design)])
            found.append(epanet.solve())
    value = PRICES[list(design)] @ LENGTHS + 4e4 * max(one.velocity.max() for one in found)
    value += -2e3 * np.mean([one.pressure[1] for one in found]) + 1e2 * found[0].flow[2]
    return value, min(one.pressure[:2].min() for one in found)


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    return gpuhydro.load_problem(write_problem(tmp_path_factory.mktemp("ring"), RING, top=FIRE))


@pytest.mark.slow
def test_a_problems_hydraulics_are_those_of_simulate(tmp_path):
    path = write_problem(tmp_path, equipped(0), top='pipes = ["P1", "P2"]\n[[loads]]\n[[loads]]\ndemand_multiplier = 2')
    problem, network = gpuhydro.load_problem(path), gpuhydro.read_network(tmp_path / "network.inp")
    designs = np.array([[[0, 3], [2, 1], [1, 9]]])
    state = problem.hydraulics(designs)
    assert (problem.node_ids, problem.link_ids, problem.loads) == (
        network.node_ids,
        network.link_ids,
        ("load 1", "load 2"),
    )
    assert state.status.tolist() == [[[Status.SOLVED] * 2] * 2 + [[Status.INVALID] * 2]]
    sizes = {pipe: SIZES[designs[0, :2, at], None] for at, pipe in enumerate(problem.pipes)}
    expected = gpuhydro.simulate(network, diameter_m=sizes, demand_multiplier=[[1], [2]])
    for ours, theirs in zip(jax.tree.leaves(state), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(ours[0, :2], theirs, atol=1e-3)


@pytest.mark.slow
def test_auto_finds_the_least_of_an_own_objective_and_the_report_shows_it(ring, tmp_path):
    designs = list(itertools.product(range(4), repeat=3))
    values, pressures = np.array([gentle_in_epanet(tmp_path, design) for design in designs]).T
    problem = ring.with_objective(gentle)
    np.testing.assert_allclose(problem.evaluate(designs).cost, values, rtol=1e-4, atol=5)
    best = np.where(pressures >= 30, values, np.inf).argmin()
    cheapest = np.where(pressures >= 30, ring.evaluate(designs).cost, np.inf).argmin()
    assert best != cheapest

    result = gpuhydro.solve(problem, seeds=1, evaluations=1000)
    assert (result.best.design.tolist(), result.best.assessment.confirmed_by) == (list(designs[best]), "EPANET")
    assert result.best.cost == pytest.approx(values[best], rel=1e-6)
    gpuhydro.save(result, tmp_path / "out")
    assert json.loads((tmp_path / "out" / "result.json").read_text())["best"]["cost"] == result.best.cost
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert f"{result.best.cost:,.2f}" in page and "your own objective" in page


@pytest.mark.slow
def test_an_own_objective_travels_and_has_its_gradient(ring):
    problem = pickle.loads(cloudpickle.dumps(ring.with_objective(gentle))).with_encoding("continuous")
    design, step = np.array([0.22, 0.17, 0.12]), 1e-6 * np.eye(3)
    with jax.enable_x64(True):
        slopes = jax.grad(lambda design: problem.evaluate(design).cost)(design)
        differences = (problem.evaluate(design + step).cost - problem.evaluate(design - step).cost) / 2e-6
        own = gentle(np.interp(design, SIZES, PRICES) @ LENGTHS, problem.hydraulics(design))
        assert float(problem.evaluate(design).cost) == pytest.approx(float(own))
    np.testing.assert_allclose(slopes, differences, rtol=1e-5)


@pytest.mark.slow
def test_the_sensitivities_of_an_own_objective_are_exact_in_a_branched_network(tmp_path):
    def linear(cost, state):
        return 3 * cost + 1e4 * state.velocity_m_s.sum() - 900 * state.head_m.sum()

    problem = gpuhydro.load_problem(write_problem(tmp_path, top=FIRE)).with_objective(linear)
    designs = np.array([[2, 1], *([row, 1] for row in range(4)), *([2, row] for row in range(4))])
    scores = problem.evaluate_in_full(designs)
    solution = jax.tree.map(lambda rows: rows[:1], scores.solution)
    table = problem.choice_sensitivities(designs[:1], jnp.zeros_like(scores.constraints[:1]), solution)
    np.testing.assert_allclose(table[0, 0].ravel(), scores.cost[1:] - scores.cost[0], rtol=1e-4, atol=1)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (3.0, "must be a function"),
        (lambda cost, state: state.head_m, r"one number for a design, not shape \(2, 3\)"),
        (lambda cost, state: cost + np.max(np.asarray(state.head_m)), "Use jax.numpy"),
    ],
)
def test_a_wrong_objective_is_refused_at_once(objective, message, ring):
    with pytest.raises(InputError, match=message):
        ring.with_objective(objective)


@pytest.mark.slow
def test_a_variable_has_its_own_options_and_may_size_several_links(ring, tmp_path):
    """Pipes 1 and 3 take one of two lined sizes together. Pipe 2 has the catalogue."""
    lined = Menu(np.full(2, Action.REPLACE), np.array([0.125, 0.175]), np.array([12.0, 25.0]), np.array([150, np.nan]))
    variables = (Variable((0, 2), (lined, lined)), ring._sizing.variables[1])
    problem = ring._replaced(_sizing=replace(ring._sizing, variables=variables))
    assert problem.space == gpuhydro.Choices([2, 4])
    designs = np.array(list(itertools.product(range(2), range(4))))
    scores, state = problem.evaluate(designs), problem.hydraulics(designs)
    np.testing.assert_allclose(scores.cost, 2500 * lined.price[designs[:, 0]] + 800 * PRICES[designs[:, 1]])
    for design, head in zip(designs, state.head_m, strict=True):
        for name, content in problem.design_files(design, problem.assess(design)).items():
            (tmp_path / name).write_bytes(content)
        with epanet_on(tmp_path / "network.inp") as epanet:
            np.testing.assert_allclose(head[0], epanet.solve().head, atol=1e-3)
    assert problem.assess_file(tmp_path / "design.csv").cost == scores.cost[-1]
    real = problem.with_encoding("continuous").evaluate([0.125, 0.2])
    np.testing.assert_allclose([real.cost, real.violation], [scores.cost[2], scores.violation[2]], rtol=1e-4)
    least = np.where(scores.violation == 0, scores.cost, np.inf).min()
    assert gpuhydro.solve(problem, seeds=1, evaluations=500).best.cost == least < np.inf


def test_the_compiled_program_does_not_grow_with_the_loads(tmp_path):
    def operations(count):
        loads = "".join(f"[[loads]]\nextra_demand_lps = {{ B = {at} }}\n" for at in range(count))
        limits = "min_pressure_m = 30\nmax_velocity_m_s = 2"
        problem = gpuhydro.load_problem(write_problem(tmp_path, RING, CATALOGUE, limits, loads))
        return jax.jit(problem.evaluate_in_full).lower(np.zeros((16, 3), np.int32)).as_text().count("\n")

    assert operations(40) == operations(3)
