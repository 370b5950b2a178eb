import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import gpuhydro
from gpuhydro.problems.sewer.laws import area
from tests.support.differences import assert_derivatives_match
from tests.support.sewers import HEADER, LIMITS, MANNING, flat_town, random_tree, write_sewer

COLEBROOK = 'law = "colebrook-white"\nroughness_mm = 1.5'
BANDS = "diameter_mm,max_depth_m,cost_per_m\n200,2.5,40\n200,4.5,70\n300,3,60\n300,,90\n450,9,120\n"


def test_kermans_continuous_optimum_by_an_independent_solver():
    problem = gpuhydro.load_problem("kerman", "continuous")
    lower, upper = np.array([problem.space.lower, problem.space.upper])
    with jax.enable_x64(True):
        scores = jax.jit(lambda point: problem.evaluate_in_full(lower + point * (upper - lower)))
        limits = {"type": "ineq", "fun": lambda point: -np.array(scores(point).constraints)}
        found = minimize(
            lambda point: float(scores(point).cost) / 1e4,
            np.full(40, 0.2),
            method="SLSQP",
            bounds=[(0, 1)] * 40,
            constraints=limits,
            tol=1e-10,
            options={"maxiter": 500},
        )
    assert found.fun * 1e4 == pytest.approx(73_198.50, abs=0.05)


@pytest.mark.parametrize(
    "extras",
    [
        {},
        {
            "limits": LIMITS.replace("min_depth_m", "min_cover_m") + "\nmatch_crowns = true\noutfall_min_invert_m = 46",
            "cost": 'pipe_prices = "bands.csv"\nmanhole = "9*h**1.5"\ndrop = "80 + 40*h"\ndrop_threshold = 0.5',
            "law": COLEBROOK,
            "bands": BANDS,
        },
    ],
    ids=["plain", "everything"],
)
@pytest.mark.slow
def test_derivatives_match_differences(extras, tmp_path):
    problem = gpuhydro.load_problem(write_sewer(tmp_path, random_tree(5, 7, outfalls=2)[0], **extras), "continuous")
    lower, upper = np.array([problem.space.lower, problem.space.upper])
    assert_derivatives_match(problem, lower + (upper - lower) * np.random.default_rng(0).uniform(0.1, 0.4, lower.size))


@pytest.mark.parametrize("law", [MANNING, COLEBROOK])
def test_the_box_ends_where_the_velocity_limits_do(law, tmp_path):
    """A long pipe down a cliff, so that only the hydraulics bound its fall."""
    sizes = "diameters_mm = [100, 150, 200, 300, 450, 700]"
    problem = gpuhydro.load_problem(
        write_sewer(tmp_path, HEADER + "a,A,B,100,60,10,80\n", law=law, sizes=sizes), "continuous"
    )
    ends = np.array([problem.space.lower, problem.space.upper])
    diameter = np.interp(problem.continuous_relaxation().positions(ends)[:, 0], range(6), problem.diameters_m)
    assert 0.08 / area(diameter, 0.8) == pytest.approx([0.6, 3], rel=5e-3)


@pytest.mark.slow
def test_a_town_that_needs_pumps_has_no_relaxed_cost_but_is_still_designed(run, tmp_path):
    path = write_sewer(tmp_path, flat_town(), cost='pipe = "20 + 150*D + 12*E"\npump = "3000 + 20000*Q*h"')
    found = run(
        "solve", path, "--algorithm", "de", "--encoding", "continuous", "--seeds", 1, "--evaluations", 3000, "--json"
    ).json
    assert (found["best"]["feasible"], found["best"]["relaxed_cost"], found["encoding"]) == (True, None, "continuous")
