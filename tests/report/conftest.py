import pytest

import gpuhydro
from tests.support.networks import write_problem
from tests.support.reports import HOSTILE_TOWN


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    """The folder of a result for a day, in which ids hold markup and formulas. It is not to be changed."""
    folder = tmp_path_factory.mktemp("town")
    path = write_problem(folder, HOSTILE_TOWN, limits="min_pressure_m = 15\n[operation]\nduration_h = 6")
    gpuhydro.save(gpuhydro.solve(path, "random", seeds=2, evaluations=200, workers=1), folder / "result")
    return folder / "result"
