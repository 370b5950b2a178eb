import jax
import numpy as np
import pytest

import gpuhydro
from gpuhydro import Status
from gpuhydro.problems.sewer import assess
from gpuhydro.problems.sewer.scoring.encodings import ENCODINGS
from tests.support.sewers import COST, HEADER, LIMITS, PUMP, flat_town, random_tree, write_sewer

BANDS = "diameter_mm,max_depth_m,cost_per_m\n200,2.5,40\n200,4.5,70\n300,3,60\n300,4,80\n300,,90\n450,9,120\n"
EXTRAS = {
    "plain": {},
    "everything": {
        "limits": LIMITS.replace("min_depth_m", "min_cover_m") + "\nmatch_crowns = true\noutfall_min_invert_m = 46",
        "cost": 'pipe_prices = "bands.csv"\nmanhole = "9*h**1.5"\ndrop = "80 + 40*h"\ndrop_threshold = 0.5' + PUMP,
        "bands": BANDS,
    },
}


@pytest.mark.parametrize("extras", EXTRAS)
@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.slow
def test_the_evaluator_agrees_with_the_check_by_normal_depths(encoding, extras, tmp_path):
    pipes = random_tree(5, 7, outfalls=2, rise=(-1.5, 2.5))[0] + "side,m,n0,60,51,50,9\n"
    problem = gpuhydro.load_problem(write_sewer(tmp_path, pipes, **EXTRAS[extras]), encoding)
    designs = np.asarray(problem.sample(jax.random.key(0), 20_000))
    scores = jax.device_get(problem.evaluate(designs))
    ranks = np.argsort(scores.violation, kind="stable")
    for at in [*ranks[:15], *ranks[500::1300]]:
        found = assess.assess(problem._sewer, problem._profile(problem._evaluation(np.asarray(designs[at])).full))
        assert found.cost == pytest.approx(scores.cost[at], rel=1e-5)
        assert found.feasible == (scores.violation[at] == 0)
        assert not {check.limit for check in found.violations} & {
            "upstream_diameter",
            "incoming_invert",
            "match_crowns",
        }
    assert scores.violation[ranks[0]] == 0 < scores.violation[ranks[-1]]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.slow
def test_a_search_never_beats_the_optimum_and_its_design_reads_back(encoding, tmp_path):
    problem = gpuhydro.load_problem("mays-wenzel", encoding)
    result = gpuhydro.solve(problem, "de", seeds=4)
    assert result.optimum == pytest.approx(240_286.03, abs=0.005)
    assert result.optimum * (1 - 1e-9) <= result.best.cost < result.optimum * 1.02
    (tmp_path / "design.csv").write_bytes(
        problem.design_files(result.best.design, result.best.assessment)["design.csv"]
    )
    again = problem.assess_file(tmp_path / "design.csv")
    assert (again.feasible, again.cost) == (True, pytest.approx(result.best.cost, rel=1e-10))


@pytest.mark.parametrize("encoding", ["diameters", "slopes"])
def test_a_pump_goes_where_the_depth_runs_out(encoding, tmp_path):
    problem = gpuhydro.load_problem(write_sewer(tmp_path, flat_town(), cost=COST + PUMP), encoding)
    design = np.ones(12, int) if encoding == "diameters" else np.full(12, 0.003)
    found = problem.assess(design)
    up, down, lift = (np.array(found.tables["pipes"][key]) for key in ("depth_up_m", "depth_down_m", "pump_lift_m"))
    assert found.feasible and lift.any()
    assert (lift[1:] > 0).tolist() == (down[:-1] + (down - up)[1:] > 5).tolist()


@pytest.mark.slow
def test_a_wide_junction_and_a_long_run_compile_to_the_same_size(tmp_path):
    def program(count):
        star = "".join(f"s{at},m{at},n0,50,21,20,9\n" for at in range(count))
        problem = gpuhydro.load_problem(write_sewer(tmp_path, flat_town(count) + star, limits=""))
        design = np.arange(2 * count) % 3
        assert problem.evaluate(design).cost == pytest.approx(
            assess.assess(problem._sewer, problem._profile(problem._evaluation(np.asarray(design)).full)).cost, rel=1e-4
        )
        return jax.jit(problem.evaluate).lower(design).as_text().count("\n")

    assert program(150) == pytest.approx(program(8), rel=0.05)


def test_a_design_outside_the_space_gets_a_status(tmp_path):
    path = write_sewer(tmp_path, HEADER + "a,A,B,100,12,11.5,20\n")
    for encoding, designs in (("diameters", [[1], [3]]), ("slopes", [[0.005], [np.nan]])):
        scores = gpuhydro.load_problem(path, encoding).evaluate(designs)
        assert (scores.status.tolist(), scores.violation.tolist()) == ([0, Status.INVALID], [0, np.inf])
        assert not np.isnan(scores.cost).any()


@pytest.mark.parametrize("encoding", ["slopes", "inverts"])
@pytest.mark.slow
def test_the_gradient_of_the_cost_matches_differences(encoding, tmp_path):
    cost = COST + '\ndrop = "50*sqrt(h)"\npump = "900*h**0.7"'
    problem = gpuhydro.load_problem(write_sewer(tmp_path, cost=cost), encoding)
    with jax.enable_x64(True):
        designs = np.asarray(problem.sample(jax.random.key(0), 3))
        slopes = jax.vmap(jax.grad(lambda design: problem.evaluate(design).cost))(designs)
        step = 1e-8 * np.eye(designs.shape[1])
        more, less = (problem.evaluate(designs[:, None] + side * step).cost for side in (1, -1))
        np.testing.assert_allclose(slopes, (more - less) / 2e-8, rtol=1e-5, atol=1e-2)
