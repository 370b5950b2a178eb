"""Resilience, against published values and against a calculation from EPANET's heads."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from epanet_plus import EpanetConstants as EN

import gpuhydro
from gpuhydro.core import scoring
from gpuhydro.problems.pipe_sizing import assess
from gpuhydro.problems.pipe_sizing.checking.written import written
from gpuhydro.problems.pipe_sizing.front_check import violations_in_epanet
from tests.support.fronts import least_through_time, resilience_now
from tests.support.marks import long, slow
from tests.support.networks import LINE, VILLAGE, adding, equipped, looped, write_problem
from tests.support.paths import folder
from tests.support.reference import epanet_on

BOTH = ["cost", "resilience"]
NEW = "diameter_mm,cost_per_m,roughness\n100,10,130\n150,18,120\n200,30,140\n"
WORKS = 'actions = ["keep", "replace", "duplicate", "line"]\nlining_cost_per_m = 6\nlined_roughness = 125\n'
HANOI = [5] * 9 + [4, 3, 3, 2, 1, 0, 0, 1, 3, 2, 5, 2, 0, 5, 4, 4, 2, 0, 0, 1, 0, 0, 1, 1, 3]
DAY = "[operation]\nduration_h = 24\n"
PEAK = "[[loads]]\ndemand_multiplier = 3.7\n"
REGULATED = adding(looped(2), "[JUNCTIONS]\nV 0 3\n[VALVES]\nprv J3 V 100 PRV 25 0")


def posed(path, network, top="", catalogue=NEW, index="resilience", least=5):
    top = f'objectives = ["cost", "{index}"]\n{top}'
    return gpuhydro.load_problem(write_problem(path, network, catalogue, f"min_pressure_m = {least}", top))


def in_epanet(problem, design, path):
    (path / "written.inp").write_bytes(written(problem._sizing, np.asarray(design)).raw)
    return epanet_on(path / "written.inp")


def generous(problem, count):
    """Designs from the upper half of each variable's options."""
    counts = np.array(problem.space.counts)
    return np.random.default_rng(0).integers(counts // 2, counts, (count, counts.size))


@pytest.mark.parametrize(
    ("name", "design", "cost", "value"),
    [
        ("two-loop", [10, 6, 9, 3, 9, 6, 6, 0], 419_000, 0.1535),
        ("two-loop", [13] * 8, 4_400_000, 0.9038),
        ("hanoi", HANOI, 6_081_087, 0.1756),
        ("hanoi", [5] * 34, 10_970_000, 0.3538),
    ],
)
def test_the_published_values(name, design, cost, value, load, tmp_path):
    problem = load(name).with_objectives(BOTH)
    found = problem.assess(design)
    assert found.cost == pytest.approx(cost, rel=3e-5) and round(found.objectives["resilience"], 4) == value
    with in_epanet(problem, design, tmp_path) as epanet:
        assert found.objectives["resilience"] == pytest.approx(resilience_now(epanet.solve(), 30), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "value"), [("pescara", 0.2381), ("modena", 0.2816), ("balerma", 0.2800)])
def test_the_values_of_public_designs(name, value, load):
    found = load(name).with_objectives(BOTH).assess_file(folder(name) / "best-found.csv")
    assert round(found.objectives["resilience"], 4) == value


CASES = {
    "pumps, tanks, emitters and works": (equipped(1), WORKS, NEW, "resilience"),
    "absent pipes": (looped(3), "pipes = ['P34', 'P35', 'P36']", NEW.replace("200,30", "0,0"), "resilience"),
    "todini": (equipped(2), "", NEW, "todini"),
    "a valve": (REGULATED, "", NEW, "resilience"),
    "pressure-driven": (looped(4).replace("[END]", "Demand Model PDA\nRequired Pressure 70"), "", NEW, "resilience"),
}


@pytest.mark.parametrize("case", [*list(CASES)[:2], *slow(*list(CASES)[2:])])
def test_every_term_is_as_in_epanet(case, tmp_path):
    problem = posed(tmp_path, *CASES[case])
    designs = np.asarray(problem.sample(jax.random.key(0), 6)) if case == "absent pipes" else generous(problem, 6)
    ours = -np.asarray(problem.evaluate(designs).objectives[:, 0])
    for design, value in zip(designs, ours, strict=True):
        with in_epanet(problem, design, tmp_path) as epanet:
            sizes = zip(problem.pipes, problem.options_m, design, strict=True)
            absent = [pipe for pipe, options, option in sizes if options[option] == 0]
            assert value == pytest.approx(resilience_now(epanet.solve(), 5, case != "todini", absent), abs=3e-4)

    # One open file serves many designs, and must judge each as its own file does.
    strict = posed(tmp_path, *CASES[case], least=70)._sizing
    one_by_one = [assess.violation_in_epanet(strict, design) for design in designs]
    assert len(set(one_by_one)) > 1
    np.testing.assert_allclose(violations_in_epanet(strict, designs), one_by_one, rtol=1e-6)


def test_one_open_file_follows_the_sizes_of_duplicates_and_linings(tmp_path):
    problem = posed(tmp_path, LINE, WORKS, least=70)
    designs = np.indices(problem.space.counts).reshape(2, -1).T
    one_by_one = [assess.violation_in_epanet(problem._sizing, design) for design in designs]
    np.testing.assert_allclose(violations_in_epanet(problem._sizing, designs), one_by_one, rtol=1e-7)


@pytest.mark.parametrize(("pressure", "least"), [(46, 0), (42, 1)])
def test_of_several_loads_the_least_counts_with_its_own_limits(pressure, least, tmp_path):
    loads = f"[[loads]]\ndemand_multiplier = 0\n[[loads]]\n[loads.limits]\nmin_pressure_m = {pressure}\n{PEAK}"
    problem = posed(tmp_path, LINE, loads, NEW.replace("100,10", "400,50"))
    with in_epanet(problem, [2, 1], tmp_path) as epanet:
        values = [resilience_now(epanet.solve(), pressure)]
        epanet.call("setoption", EN.EN_DEMANDMULT, 3.7)
        values.append(resilience_now(epanet.solve(), 5))
    assert np.argmin(values) == least
    assert problem.assess([2, 1]).objectives["resilience"] == pytest.approx(min(values), abs=1e-6)


@pytest.mark.parametrize("loads", [*long(""), *slow(PEAK)], ids=["alone", "with a load"])
def test_over_a_period_the_least_step_counts(loads, tmp_path):
    problem = posed(tmp_path, VILLAGE, DAY + loads)
    designs = generous(problem, 4)
    for design, value in zip(designs, -problem.evaluate(designs).objectives[:, 0], strict=True):
        with in_epanet(problem, design, tmp_path) as epanet:
            expected = least_through_time(epanet, 24, 5)
        if loads:
            with in_epanet(problem, design, tmp_path) as epanet:
                epanet.call("setoption", EN.EN_DEMANDMULT, 3.7)
                expected = min(expected, resilience_now(epanet.solve(), 5))
        assert value == pytest.approx(expected, abs=1e-3)


def fastest(cost, state):
    return state.velocity_m_s.max() + 1e-6 * cost


def predicted_and_true(problem, design):
    """The changes in the second objective if one variable goes one option up."""

    def table(designs):
        found = scoring.evaluation(problem, designs)
        weights = jnp.zeros((1, found.full.constraints.shape[1] + 1)).at[0, -1].set(1)
        return scoring.sensitivities(problem, designs, found, jnp.arange(1), weights)[0, 1]

    variables = np.arange(design.size)
    values = scoring.objectives_in_float64(problem, np.vstack([design, design + np.eye(design.size, dtype=int)]))[0]
    return np.asarray(jax.jit(table)(design[None]))[variables, design + 1], values[1:, 1] - values[0, 1]


CLOSE = "diameter_mm,cost_per_m\n198,10\n200,11\n202,12\n204,13\n"
FIRE = "[fire]\nflow_lps = 5\nmin_pressure_m = 1\n"
SQUARE = looped(5, "C-M")  # sensitivities take a loss to go as the square of the flow, which here it does
SENSITIVE = {
    "loads": (SQUARE, "[[loads]]\n" + PEAK, None),
    "groups": (SQUARE, 'groups = "series"', None),
    "duplicates": (SQUARE, 'actions = ["duplicate"]', None),
    "own": (SQUARE, "", fastest),
    "fires": (SQUARE, FIRE, None),
    "period": (VILLAGE, DAY, None),
    "period and load": (VILLAGE, DAY + PEAK, None),
}


@pytest.mark.parametrize(
    "case", [*slow("loads", "period", "groups"), *long("duplicates", "own", "fires", "period and load")]
)
def test_sensitivities_foretell_a_single_change(case, tmp_path):
    network, top, own = SENSITIVE[case]
    problem = posed(tmp_path, network, top, CLOSE)
    problem = problem.with_objectives(["cost", own]) if own else problem
    design = np.random.default_rng(1).integers(0, 3, problem.space.variables)
    predicted, true = predicted_and_true(problem, design)
    # A step changes a resistance by 5%, and an estimate of first order is wrong by up to that share.
    np.testing.assert_allclose(predicted, true, atol=0.05 * np.abs(true).max())


def test_real_sizes_have_the_gradient_of_finite_differences(load):
    problem = load("two-loop").with_objectives(BOTH).with_encoding("continuous")
    design = np.array([0.5, 0.31, 0.42, 0.12, 0.37, 0.26, 0.28, 0.1])
    gradient = jax.grad(lambda sizes: problem.evaluate(sizes).objectives[0])(design)
    steps = 1e-6 * np.eye(8)
    above, below = (scoring.objectives_in_float64(problem, design + step)[0][:, 1] for step in (steps, -steps))
    np.testing.assert_allclose(gradient, (above - below) / 2e-6, rtol=1e-3)


def test_what_resilience_assumes_is_named(tmp_path):
    path = write_problem(tmp_path, limits="max_velocity_m_s = 3", top=FIRE)
    assert not any("esilience" in note for note in gpuhydro.load_problem(path).notes)
    fires, ground = gpuhydro.load_problem(path).with_objectives(BOTH).notes[-2:]
    assert (
        "its resilience is that with no fire" in fires and "node A, B, so resilience counts from the ground" in ground
    )
    dry = gpuhydro.load_problem(write_problem(tmp_path, LINE.replace(" 20\n", " 0\n").replace(" 15\n", " 0\n")))
    with pytest.raises(gpuhydro.InputError, match="No junction draws water"):
        dry.with_objectives(BOTH)
