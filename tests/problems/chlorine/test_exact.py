"""What the exact solver may call proven: under any maximum, in a limited time, and whatever HiGHS's status."""

import itertools
import json
import signal
import time

import highspy
import numpy as np
import pytest
from scipy.optimize import linprog

import gpuhydro
from gpuhydro import InputError
from gpuhydro.problems import highs
from gpuhydro.problems.chlorine import problem as chlorine
from gpuhydro.problems.chlorine import siting
from tests.support.dosing import booster, grid, write_dosing

CHAIN = """[JUNCTIONS]
A 0 0.05
B 0 0.05
C 0 0.05
D 0 0.05
E 0 0.05
F 0 0.01
[RESERVOIRS]
R 60
[PIPES]
1 R A 100 30.0 130
2 A B 3000 30.0 130
3 B C 3000 30.0 130
4 C D 3000 30.0 130
5 D E 3000 25.0 130
6 E F 3000 15.0 130
[REACTIONS]
Global Bulk -1
[TIMES]
Duration 168
[OPTIONS]
Units LPS
Quality Chlorine mg/L
[END]
"""
COARSE = "quality_step_s = 300\n"


def chain(folder, most=100, choose=2, limits="min_mg_l = 0.2\nmax_mg_l = 4", top=""):
    top = COARSE + top + (f"\nchoose = {choose}" if choose else "")
    return write_dosing(folder, [booster(None, "mass", most)], CHAIN, top, limits)


def best_of_every_choice(choose, most_residual):
    """Grams a day, from plug flow along the chain in closed form and a linear programme for each choice of sites."""
    flow = np.cumsum([0.05, 0.05, 0.05, 0.05, 0.05, 0.01][::-1])[::-1]  # L/s into each node
    litres = np.pi / 4 * np.array([30, 30, 30, 30, 25, 15]) ** 2 * [100, 3000, 3000, 3000, 3000, 3000] / 1000
    days = np.cumsum(litres / flow) / 86_400
    per_gram = np.tril(np.exp(days - days[:, None])) / (86.4 * flow)
    limits = np.repeat([-0.2, most_residual], 6)
    found = (
        linprog(np.ones(choose), np.vstack([-per_gram[:, sites], per_gram[:, sites]]), limits)
        for sites in map(list, itertools.combinations(range(6), choose))
    )
    return min(one.fun for one in found if one.success)


@pytest.mark.parametrize(
    ("most", "choose", "most_residual"),
    [(100, 2, 4), (1e8, 2, 4), (9e14, 2, 4), (1e8, 2, None), (9e14, 1, None), (9e14, 3, None), (9e14, None, None)],
)
def test_a_large_maximum_does_not_change_the_optimum(most, choose, most_residual, tmp_path):
    limits = "min_mg_l = 0.2" + (f"\nmax_mg_l = {most_residual}" if most_residual else "")
    result = gpuhydro.solve(chain(tmp_path, most, choose, limits))
    assert (result.proven, result.best.assessment.confirmed_by) == (True, "EPANET")
    assert result.best.cost == pytest.approx(best_of_every_choice(choose or 6, most_residual or 1e9), rel=0.005)


def test_a_large_maximum_does_not_change_the_most_uniform_doses(tmp_path):
    small, large = (
        gpuhydro.solve(chain(tmp_path, most, None, "min_mg_l = 0.2\nmax_mg_l = 4", 'objective = "uniformity"'))
        for most in (100, 1e12)
    )
    assert small.proven and large.proven and large.best.design == pytest.approx(small.best.design, rel=1e-3)


def test_sites_that_dose_within_the_integer_tolerance_are_not_believed(monkeypatch, tmp_path):
    """With so coarse a tolerance, HiGHS doses at sites that it counts as unused."""
    monkeypatch.setattr(highs, "_INTEGER_TOLERANCE", 1e-2)
    result = gpuhydro.solve(chain(tmp_path, 1e8, limits="min_mg_l = 0.2"))
    assert result.proven and result.best.cost == pytest.approx(best_of_every_choice(2, 1e9), rel=0.005)


def test_a_cap_on_cost_that_is_too_low_is_raised(monkeypatch, tmp_path):
    monkeypatch.setattr(siting, "_SAFE_DOSE", 0)
    monkeypatch.setattr(siting, "_CAP_GROWTH", 1.2)
    result = gpuhydro.solve(chain(tmp_path, 1e8, choose=1, limits="min_mg_l = 0.2"))
    assert result.proven and result.best.cost == pytest.approx(best_of_every_choice(1, 1e9), rel=0.005)


@pytest.mark.parametrize("choose", [None, 2])
@pytest.mark.parametrize("status", ["kUnknown", "kSolveError", "kMemoryLimit", "kIterationLimit", "kUnbounded"])
def test_a_failure_of_highs_proves_nothing(status, choose, monkeypatch, tmp_path):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: getattr(highspy.HighsModelStatus, status))
    result = gpuhydro.solve(chain(tmp_path, choose=choose))
    assert (result.proven, result.optimum) == (False, None) and "HiGHS ended with the status" in result.doubt


@pytest.mark.parametrize("choose", [None, 2])
def test_no_time_at_all_proves_nothing(choose, tmp_path):
    problem = gpuhydro.load_problem(chain(tmp_path, choose=choose, top="time_limit_s = 1e-9"))
    hurried = gpuhydro.solve(problem)
    assert not hurried.proven and "limit of 1e-09 s" in hurried.doubt
    assert gpuhydro.solve(problem, settings={"time_limit_s": 30}).proven


@pytest.fixture
def hard(tmp_path):
    """HiGHS needs many minutes to prove this one."""
    return write_dosing(tmp_path, [booster(None, "mass", 5000)], grid(8), COARSE + "periods = 4\nchoose = 6")


@pytest.mark.slow
def test_the_time_limit_gives_the_best_so_far_with_its_gap(hard, run, tmp_path):
    ran = run("solve", hard, "--set", "time_limit_s=2", "--out", tmp_path / "out")
    stored = json.loads((tmp_path / "out" / "result.json").read_text("utf-8"))
    assert (ran.status, stored["proven"], stored["optimum"]) == (0, False, None)
    assert (stored["best"]["confirmed_by"], stored["settings"]) == ("EPANET", {"time_limit_s": 2})
    assert 0 < stored["gap"] == pytest.approx(stored["best"]["cost"] / stored["lower_bound"] - 1)
    words = f"at most {100 * stored['gap']:.3g}% above the optimum"
    assert words in ran.out and "limit of 2 s" in ran.out
    assert words in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_ctrl_c_gives_the_best_so_far(hard, monkeypatch):
    real = highspy.Highs.run

    def interrupted(solver):
        if len(solver.getLp().integrality_):
            signal.raise_signal(signal.SIGINT)
        return real(solver)

    monkeypatch.setattr(highspy.Highs, "run", interrupted)
    began = time.monotonic()
    with pytest.raises(gpuhydro.Interrupted) as stopped:
        gpuhydro.solve(hard, settings={"time_limit_s": 120})
    result = stopped.value.result
    assert time.monotonic() - began < 100
    assert (result.best.feasible, result.proven) == (True, False) and "interrupted" in result.doubt


@pytest.mark.slow
def test_a_search_waits_briefly_for_a_proof_and_only_once(hard, monkeypatch):
    limits, real = [], chlorine.exact.optimum

    def optimum(programme, allowance, start=None):
        limits.extend([allowance.seconds] * (start is None))
        return real(programme, allowance, start)

    monkeypatch.setattr(chlorine, "PROOF_SECONDS", 0.2)
    monkeypatch.setattr(chlorine.exact, "optimum", optimum)
    problem = gpuhydro.load_problem(hard)
    result = gpuhydro.solve(problem, "random", seeds=1, evaluations=200)
    assert result.optimum is None and not result.proven
    assert gpuhydro.solve(problem, settings={"time_limit_s": 0.1}).doubt
    assert limits == [0.2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"time_limit_s": "soon"}, "cannot be 'soon'"), ({"time_limit_s": 0}, "above 0"), ({"limit": 5}, "time_limit_s")],
)
def test_a_bad_setting_is_named(settings, message, load):
    with pytest.raises(InputError, match=message):
        gpuhydro.solve(load("three-source"), settings=settings)
