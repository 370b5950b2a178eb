"""Residuals against EPANET at a 20 s step, and against closed forms."""

import re

import jax
import numpy as np
import pytest

import gpuhydro
from gpuhydro.problems.chlorine.model import Schedule
from gpuhydro.problems.chlorine.transport import in_epanet
from tests.support.dosing import TOWN, booster, epanet_residuals, with_reactions, write_dosing
from tests.support.paths import public

pytestmark = pytest.mark.optimised
SECOND = "Order Bulk 2\nOrder Tank 2"


def assert_agrees(tmp_path, network, sites, mean=0.005, tail=0.02):
    """Random doses, with a zero among each booster's. Returns the problem, the schedule and our grams."""
    rng, doses = np.random.default_rng(0), []
    for node, kind, most in sites:
        by_period = rng.uniform(0.3, 1, 4) * most * (np.arange(4) != rng.integers(4))
        # EPANET's setpoint at a reservoir is sound only while it is constant.
        doses.append((node, kind, np.full(4, most) if kind == "setpoint" and node == "River" else by_period))
    problem = gpuhydro.load_problem(write_dosing(tmp_path, [booster(*site) for site in sites], network))
    schedule = Schedule(np.array([dose for *_, dose in doses]), np.ones(len(sites), bool))
    residual, grams = problem._evaluator.outcome(schedule)
    theirs, watched = epanet_residuals(tmp_path / "network.inp", doses), problem._dosing.watched
    error = np.abs(residual[-24:] - theirs)[:, watched]
    assert theirs[:, watched].mean() > 0.05
    assert error.mean() < mean and np.quantile(error, 0.95) < tail, (error.mean(), np.quantile(error, 0.95))
    rough = problem.evaluate(schedule.dose.ravel())
    violation = np.maximum(0.2 - residual, residual - 4)[-24:, watched].clip(0).sum()
    assert (rough.cost, rough.violation) == pytest.approx((grams.sum(), violation), rel=1e-3, abs=1e-3)
    return problem, schedule, grams


@pytest.mark.parametrize(
    ("reactions", "kinds"),
    [
        ("", ("concentration", "mass", "flow-paced")),
        (SECOND, ("mass", "setpoint", "mass")),
        ("Order Bulk 1.5\nOrder Tank 0.5", ("flow-paced", "flow-paced", "setpoint")),
        ("Order Bulk 0\nOrder Tank 0\nGlobal Bulk -0.1", ("concentration", "setpoint", "mass")),
        (SECOND + "\nLimiting Potential 0.25", ("concentration", "mass", "flow-paced")),
        ("Limiting Potential 0.4\n[OPTIONS]\nDiffusivity 0", ("concentration", "mass", "flow-paced")),
        ("Order Bulk -1\nOrder Tank -1\nLimiting Potential 9\nGlobal Bulk -4", ("concentration", "mass", "flow-paced")),
    ],
    ids=["first", "second", "fractional", "zero", "limited second", "limited first", "michaelis-menten"],
)
@pytest.mark.slow
def test_a_town_with_a_pump_a_tank_and_still_water(reactions, kinds, tmp_path):
    sites = [(node, kind, 1500 if kind == "mass" else 1.5) for node, kind in zip("RAT", kinds, strict=True)]
    problem, schedule, grams = assert_agrees(tmp_path, with_reactions(TOWN, reactions), sites, mean=0.002, tail=0.005)
    assert not problem.notes
    assert grams == pytest.approx(in_epanet(problem._dosing, schedule)[1], rel=5e-3)


@pytest.mark.parametrize(
    ("name", "reactions", "sites"),
    [
        ("Net1", "", [("9", "concentration", 2), ("12", "mass", 2000), ("22", "flow-paced", 1)]),
        ("Net1", SECOND, [("9", "mass", 9000), ("12", "setpoint", 1.5), ("22", "flow-paced", 1)]),
        ("Net3", SECOND, [("River", "setpoint", 2), ("101", "flow-paced", 1), ("199", "mass", 9000)]),
        ("Net3", "", [("Lake", "concentration", 2), ("123", "flow-paced", 2), ("199", "setpoint", 1)]),
    ],
)
@pytest.mark.slow
def test_public_networks_over_240_hours(name, reactions, sites, tmp_path):
    network = (public() / "epanet" / f"epanet_{name}.inp").read_text()
    extra = f"Global Bulk -0.5\nGlobal Wall {-0.1 / 0.3048}\n{reactions}\n[TIMES]\nDuration 240"
    assert_agrees(tmp_path, with_reactions(re.sub("Trace Lake", "Chlorine mg/L", network), extra), sites)


@pytest.mark.slow
def test_brushy_plains_with_second_order_and_wall_decay(tmp_path):
    network = (public() / "benchmarks" / "brushy-plains" / "network.inp").read_text()
    sites = [("1", "concentration", 2), ("9", "setpoint", 1), ("25", "mass", 200), ("16", "flow-paced", 0.5)]
    assert_agrees(tmp_path, with_reactions(network, SECOND + "\nGlobal Wall -0.3\n[TIMES]\nDuration 360"), sites)


@pytest.mark.parametrize(
    ("order", "after"), [(1, lambda c, days: c * np.exp(-2 * days)), (2, lambda c, days: c / (1 + 2 * c * days))]
)
def test_a_single_pipe_matches_the_closed_form(order, after, tmp_path):
    network = "[JUNCTIONS]\nA 0 10\n[RESERVOIRS]\nR 50\n[PIPES]\n1 R A 4000 300 130\n"
    network += f"[REACTIONS]\nOrder Bulk {order}\n[OPTIONS]\nUnits LPS\n"
    top = "periods = 3\nduration_h = 48\nbulk_decay_per_day = 2"
    problem = gpuhydro.load_problem(write_dosing(tmp_path, [booster("R", "concentration")], network, top))
    dose, hours = np.array([2, 0, 0.7]), 4000 * np.pi * 0.15**2 / 0.01 / 3600
    expected = after(dose[((np.arange(25, 49) - hours) % 24 // 8).astype(int)], hours / 24)
    found = problem.assess(dose)
    assert np.ravel(found.drawing["residuals"]) == pytest.approx(expected, abs=2e-6)
    assert found.cost == pytest.approx(dose.mean() * 864)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("extra", "named", "affine"),
    [
        ("[MIXING]\nT FIFO", "mixing model of tank T", True),
        ("Order Wall 0\nGlobal Wall -20", "zero-order wall decay in pipe 1", False),
    ],
)
def test_epanet_evaluates_what_is_left_to_it(extra, named, affine, tmp_path):
    network = with_reactions(TOWN, extra + "\n[TIMES]\nDuration 48")
    problem, *_ = assert_agrees(tmp_path, network, [("R", "concentration", 1.5)], mean=2e-4, tail=5e-4)
    assert named in problem.notes[0] and "slower" in problem.notes[0]
    result = gpuhydro.solve(problem, **({} if affine else {"evaluations": 8, "settings": {"population": 4}}))
    assert (result.algorithm == "exact") == affine
    assert result.best.cost == pytest.approx(float(problem.evaluate(result.best.design).cost), rel=1e-3)


@pytest.mark.parametrize("reactions", ["", SECOND])
def test_the_evaluator_lowers_for_cuda_with_no_call_back(reactions, tmp_path, monkeypatch):
    network = with_reactions(TOWN, reactions + "\n[TIMES]\nDuration 24")
    problem = gpuhydro.load_problem(write_dosing(tmp_path, [booster(None, "mass")], network, "choose = 2"))
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    designs = problem.sample(jax.random.key(0), 300)
    module = jax.export.export(jax.jit(lambda some: problem.evaluate(some).cost), platforms=["cuda"])(
        designs
    ).mlir_module()
    assert ("stablehlo.while" if reactions else "HIGHEST") in module
    assert not any(word in module for word in ("callback", "custom_call", "xf64>"))
