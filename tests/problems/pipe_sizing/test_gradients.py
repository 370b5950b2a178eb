"""Real diameters against differences, and priced choices against scoring each one."""

import jax
import numpy as np
import pytest

import gpuhydro
from tests.support.differences import assert_derivatives_match
from tests.support.networks import LINE, ROUGHNESS, adding, equipped, looped, write_problem

LIMITS = "min_pressure_m = 20\nmax_pressure_m = 70\nmax_velocity_m_s = 2\nmin_velocity_m_s = 0.1"


@pytest.mark.parametrize("law", ROUGHNESS)
@pytest.mark.slow
def test_implicit_derivatives_match_differences(law, tmp_path):
    """With minor losses, closed pipes, a full and an empty tank, and a roughness that changes with size."""
    low, high = ROUGHNESS[law]
    catalogue = f"diameter_mm,cost_per_m,roughness\n100,10,{low}\n200,30,\n300,55,{high}\n"
    path = write_problem(tmp_path, looped(4, law, junctions=14, extra=6, tank_levels=(1, 6)), catalogue, LIMITS)
    problem = gpuhydro.load_problem(path, "continuous")
    assert_derivatives_match(problem, np.asarray(problem.sample(jax.random.key(0), 1)[0], float))


@pytest.mark.slow
def test_derivatives_pass_through_pumps_valves_and_emitters_under_each_load(tmp_path):
    loads = "[[loads]]\n[[loads]]\nhour = 1\ndemand_multiplier = 2"
    problem = gpuhydro.load_problem(write_problem(tmp_path, equipped(1), limits=LIMITS, top=loads), "continuous")
    assert_derivatives_match(problem, np.asarray(problem.sample(jax.random.key(0), 1)[0], float))


@pytest.mark.slow
def test_real_diameters_score_as_the_catalogue_does_and_keep_their_gradient_on_a_bound(tmp_path):
    path = write_problem(tmp_path)
    sized, real = gpuhydro.load_problem(path), gpuhydro.load_problem(path, "continuous")
    expected, found = sized.evaluate(np.array([0, 3])), real.evaluate(np.array([0.1, 0.3]))
    np.testing.assert_allclose([found.cost, found.violation], [expected.cost, expected.violation], rtol=1e-5)
    slopes = jax.grad(lambda design: real.evaluate(design).cost)(np.array([0.1, 0.3], np.float32))
    assert slopes.tolist() == pytest.approx([1000 * 8 / 0.05, 800 * 25 / 0.1], rel=1e-4)


def priced_and_true(problem, design):
    """The predicted and the true change in multipliers . constraints, for every single change."""
    count, sizes = len(design), len(problem.diameters_m)
    changed = np.tile(design, (count, sizes, 1))
    changed[np.arange(count), :, np.arange(count)] = np.arange(sizes)
    scores = problem.evaluate_in_full(np.array([design, *changed.reshape(-1, count)]))
    solution = jax.tree.map(lambda rows: rows[:1], scores.solution)
    multipliers = np.random.default_rng(0).random((1, scores.constraints.shape[1]), np.float32)
    cost, predicted = np.asarray(problem.choice_sensitivities(np.array([design]), multipliers, solution)[0])
    np.testing.assert_allclose(cost.ravel(), scores.cost[1:] - scores.cost[0], atol=1)
    true = np.asarray((scores.constraints[1:] - scores.constraints[0]) @ multipliers[0])
    return predicted, true.reshape(count, sizes)


@pytest.mark.slow
def test_prices_are_exact_in_a_branched_network(tmp_path):
    loads = "[[loads]]\n[[loads]]\nextra_demand_lps = {B = 9}\nlimits = {min_pressure_m = 10}"
    path = write_problem(tmp_path, limits="min_pressure_m = 30\nmax_velocity_m_s = 9", top=loads)
    predicted, true = priced_and_true(gpuhydro.load_problem(path), [2, 1])
    np.testing.assert_allclose(predicted, true, rtol=1e-4)


@pytest.mark.slow
def test_prices_stop_at_a_reducing_valve(tmp_path):
    """A pipe above it changes no pressure below it, and one below it none above."""
    more = "[JUNCTIONS]\nC 0 0\nD 0 9\n[PIPES]\n3 C D 700 150 130\n[VALVES]\nv A C 200 PRV 5"
    path = write_problem(tmp_path, adding(LINE, more), "diameter_mm,cost_per_m\n200,30\n250,40\n300,55\n")
    predicted, true = priced_and_true(gpuhydro.load_problem(path), [2, 1, 0])
    np.testing.assert_allclose(predicted, true, rtol=1e-3, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("first_size", ["100,10", "0,0"])
def test_both_solvers_give_the_same_prices(first_size, tmp_path):
    """A leak too small to matter gives the network to the solver for heads."""
    catalogue = f"diameter_mm,cost_per_m\n{first_size}\n150,18\n200,30\n300,55\n"
    network = looped(2, junctions=14, extra=8, demand=25.0)
    tables = []
    for name, text in {"loops": network, "nodes": adding(network, "[LEAKAGE]\nP1 1e-9 0")}.items():
        problem = gpuhydro.load_problem(write_problem(tmp_path / name, text, catalogue))
        tables.append(priced_and_true(problem, [2] * (len(problem.pipes) - 1) + [0])[0][:, 1:])
    np.testing.assert_allclose(*tables, rtol=0.02, atol=1e-3 * np.abs(tables[0]).max())


@pytest.mark.slow
def test_prices_allow_for_flow_finding_another_way(tmp_path):
    """At a fixed flow, the smallest size of a looped pipe would be priced many times too high."""
    path = write_problem(tmp_path, looped(2, junctions=14, extra=8, demand=25.0))
    problem = gpuhydro.load_problem(path)
    predicted, true = priced_and_true(problem, [2] * len(problem.pipes))
    large = np.abs(true) > 0.02 * np.median(np.abs(true).max(1))
    assert np.quantile(predicted[large] / true[large], [0.1, 0.9]) == pytest.approx([1, 1], abs=0.5)


@pytest.mark.slow
def test_an_absent_pipe_is_priced_and_so_is_removing_one(tmp_path):
    network = LINE.replace("[OPT", "3 R A 1000 300 130\n[OPT")
    path = write_problem(tmp_path, network, "diameter_mm,cost_per_m\n0,0\n150,18\n250,40\n", top='pipes = ["3"]')
    problem = gpuhydro.load_problem(path)
    for design in ([0], [1]):
        predicted, true = priced_and_true(problem, design)
        np.testing.assert_allclose(predicted, true, rtol=0.25)
