import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuhydro
from gpuhydro.problems.sewer import assess
from gpuhydro.problems.sewer.laws import PowerLaw
from gpuhydro.problems.sewer.model import Profile
from tests.support.sewers import HEADER, MANNING, write_sewer

# Each law, and its velocity in a half-full 300 mm pipe (hydraulic radius 0.075 m) on a slope of 0.004.
_DRIVE = math.sqrt(2 * 9.80665 * 0.3 * 0.004)
LAWS = {
    MANNING: 0.075 ** (2 / 3) * 0.004**0.5 / 0.013,
    MANNING + "\nn_varies_with_fill = true": 0.075 ** (2 / 3) * 0.004**0.5 / 0.013 / (1 + 0.5**0.54 - 0.5**1.2),
    'law = "modified-hazen-williams"\nc_r = 0.9': 143.534 * 0.9 * 0.075**0.6575 * 0.004**0.5525,
    'law = "power"\ncoefficient = 28\ndiameter_exponent = 0.5\nslope_exponent = 0.45\nfill_exponent = 0.4': (
        28 * 0.3**0.5 * 0.004**0.45 * 0.5**0.4
    ),
    'law = "colebrook-white"\nroughness_mm = 1.5': -2
    * _DRIVE
    * math.log10(0.0015 / 1.11 + 2.51 * 1.14e-6 / (0.3 * _DRIVE)),
}


@pytest.mark.parametrize("law", LAWS)
def test_a_half_full_pipe_matches_the_closed_form(law, tmp_path):
    flow = 1e3 * LAWS[law] * math.pi * 0.3**2 / 8
    design = "pipe,diameter_mm,depth_up_m,depth_down_m\na,300,2,2.4\n"
    problem = gpuhydro.load_problem(write_sewer(tmp_path, HEADER + f"a,A,B,100,10,10,{flow}\n", law=law, design=design))
    pipes = problem.assess_file(tmp_path / "design.csv").tables["pipes"]
    assert (pipes["fill"], pipes["velocity_m_s"]) == ([0.5], [pytest.approx(LAWS[law], abs=5e-5)])


def test_a_manning_pipe_carries_most_at_the_textbook_fill():
    assert PowerLaw(1 / 0.013, 0.5, radius_exponent=2 / 3).fullest(0.3, 0.05) == pytest.approx(0.9382, abs=1e-4)


_LIMITS = [
    "min_velocity_m_s = 0.7",
    "max_velocity_m_s = 1.5",
    "min_fill = 0.3",
    "max_fill = 0.7",
    "max_fill = 1",
    "min_cleansing_velocity_m_s = 0.5",
    "min_full_velocity_m_s = 0.9",
    "min_slope = 0.003\nmax_slope = 0.02",
]


@given(
    law=st.sampled_from(list(LAWS)),
    limits=st.lists(st.sampled_from(_LIMITS), max_size=3, unique_by=lambda line: line[:9]),
    seed=st.integers(0, 99),
)
@pytest.mark.slow
def test_slope_ranges_agree_with_normal_depths(law, limits, seed, tmp_path_factory):
    """Separate pipes, on random slopes and on slopes just either side of each end of their ranges."""
    rng, count = np.random.default_rng(seed), 60
    flows = np.append(0, 10 ** rng.uniform(-0.5, 2.7, count - 1))
    rows = "".join(f"{at},u{at},d{at},1,0,0,{flow},{flow / 4}\n" for at, flow in enumerate(flows))
    path = write_sewer(
        tmp_path_factory.mktemp("sewer"), HEADER.strip() + ",min_flow_lps\n" + rows, "\n".join(limits), law=law
    )
    problem = gpuhydro.load_problem(path)
    size = rng.integers(3, size=count)
    least, most = (table[np.arange(count), size] for table in problem._slopes[1:])
    near = [bound * (1 + side) for bound in (least, most) for side in (-1e-5, 1e-5)]
    for slope in np.clip([10 ** rng.uniform(-4, -1, count), *near], 1e-5, 5):
        found = assess.assess(problem._sewer, Profile(size, np.ones(count), 1 + slope))
        broken = {int(check.element) for check in found.violations}
        assert broken == set(np.flatnonzero((slope < least) | (slope > most)))


def test_an_overloaded_pipes_violation_grows_with_its_flow(tmp_path):
    violations = []
    for flow in (40, 80, 160):
        problem = gpuhydro.load_problem(write_sewer(tmp_path, HEADER + f"a,A,B,100,10,10,{flow}\n", limits=""))
        violations.append(
            assess.assess(problem._sewer, Profile(np.array([0]), np.array([2.0]), np.array([2.4]))).violation
        )
    assert 0 < violations[0] < violations[1] < violations[2] < np.inf
