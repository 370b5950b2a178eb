"""`init` and then `solve`, as a new user runs them."""

import csv
import tomllib

import numpy as np
import pytest

import gpuhydro
from tests.support.dosing import TOWN
from tests.support.networks import LINE, adding
from tests.support.paths import public
from tests.support.reference import epanet_on
from tests.support.sewers import FORK


def started(run, folder, name, text, *options):
    (folder / name).write_text(text, "utf-8")
    ran = run("init", folder / name, "--out", folder / "new", *options)
    assert ran.status == 0 and "gpuhydro solve" in ran.out
    return ran, tomllib.loads((folder / "new" / "problem.toml").read_text("utf-8"))


def test_sizing_asks_no_more_than_the_network_gives(run, tmp_path):
    network = adding(
        LINE.replace("B 12 15", "B 42 15 day\nidle 59 0"),
        "3 A idle 5 100 100\n4 T A 900 100 100\n[TANKS]\nT 55 2 0 5 9 0\n[PATTERNS]\nday 1 0.5 2 1",
    )
    ran, problem = started(run, tmp_path, "réseau 1.inp", network)
    assert "Tanks (T) are treated as fixed" in ran.err and "placeholder" in ran.out
    assert [load["hour"] for load in problem["loads"]] == [0, 2]
    assert (problem["limits"]["min_pressure_m"], problem["limits"]["nodes"]) == (20, "demand")
    (row,) = csv.DictReader((tmp_path / "new" / "limits.csv").read_text().splitlines())
    loaded = gpuhydro.load_problem(tmp_path / "new")
    given = loaded.assess([loaded.diameters_m.index(size) for size in (0.3, 0.2, 0.1, 0.1)])
    tightest = given.tightest[0]
    assert given.feasible and (row["node"], tightest.element, tightest.load) == ("B", "B", "peak hour")
    assert 0 < tightest.value - float(row["min_pressure_m"]) < 0.2


@pytest.mark.parametrize("name", ["epanet_Net3", "wbh_Anytown", "wbh_ky3", "wbh_CTOWN"])
@pytest.mark.slow
def test_a_utility_network_is_a_feasible_design_of_its_own_problem(name, run, tmp_path):
    """The file that is written for another design differs only in diameters."""
    source = public() / "epanet" / f"{name}.inp"
    assert run("init", source, "--out", tmp_path).status == 0
    problem = gpuhydro.load_problem(tmp_path)
    with epanet_on(source) as epanet:
        own = [epanet.call("getlinkvalue", epanet.links.index(pipe) + 1, 0) * epanet.bore for pipe in problem.pipes]
    design = np.abs(np.subtract.outer(own, problem.diameters_m)).argmin(1)
    found = problem.assess(design)
    assert found.confirmed_by == "EPANET"
    assert problem.design_files(design, found)["network.inp"] == source.read_bytes().rstrip(b"\0")
    written = problem.design_files(design - 1, found)["network.inp"]
    pairs = zip(written.splitlines(), source.read_bytes().splitlines(), strict=True)
    changed = [(new.split(), old.split()) for new, old in pairs if new != old]
    assert len(changed) == len(own) and all(new[:4] + new[5:] == old[:4] + old[5:] for new, old in changed)


def test_a_chlorine_problem_solves_as_it_stands(run, tmp_path):
    _, problem = started(run, tmp_path, "town.inp", TOWN, "--kind", "chlorine")
    assert [booster["node"] for booster in problem["boosters"]] == ["W", "R"]
    ran = run("solve", tmp_path / "new", "--json")
    assert (ran.status, ran.json["best"]["confirmed_by"]) == (0, "EPANET")


def test_a_table_of_sewers_solves_as_it_stands(run, tmp_path):
    started(run, tmp_path, "pipes.csv", FORK.replace(",", ";"))
    ran = run("solve", tmp_path / "new", "--json")
    assert (ran.status, ran.json["proven"]) == (0, True)
