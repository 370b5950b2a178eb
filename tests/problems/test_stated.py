"""What a result keeps of its problem file."""

import pytest

import gpuhydro
from tests.support.networks import write_problem


def test_values_are_kept_by_table_and_long_lists_are_counted(tmp_path):
    loads = "".join(f"[[loads]]\nhour = {hour}\n" for hour in range(17))
    path = write_problem(tmp_path, limits=f"min_pressure_m = 30\n{loads}", top='best_known_cost = 9\npipes = ["2"]')
    stated = gpuhydro.load_problem(path)._stated
    assert stated.pop("design") == {"network": "network.inp", "catalogue": "catalogue.csv", "pipes": ["2"]}
    assert stated.pop("limits") == {"min_pressure_m": 30}
    assert stated.pop("loads") == {"in_all": 17}
    assert stated == {f"loads {hour + 1}": {"hour": hour} for hour in range(16)}


@pytest.mark.parametrize("name", ["town.inp", "town.dat", "town"])
def test_a_file_is_named_without_its_folder(name, tmp_path):
    path = write_problem(tmp_path)
    network = (tmp_path / "network.inp").rename(tmp_path / name)
    path.write_text(path.read_text().replace("network.inp", network.as_posix()))
    assert gpuhydro.load_problem(path)._stated["design"]["network"] == name
