"""`init` and then `solve`, as a new user runs them."""

import csv
import tomllib

import numpy as np
import pytest

import gpuhydro
from gpuhydro.problems.pipe_sizing.assess import as_it_stands, violation_in_epanet
from gpuhydro.problems.pipe_sizing.checking.written import written as with_design
from gpuhydro.problems.pipe_sizing.period.check import check_as_given
from tests.support.dosing import TOWN
from tests.support.networks import LINE, VILLAGE, adding
from tests.support.paths import public
from tests.support.reference import epanet_on
from tests.support.sewers import FORK


def started(run, folder, name, text, *options):
    (folder / name).write_text(text, "utf-8")
    ran = run("init", folder / name, "--out", folder / "new", *options)
    assert ran.status == 0 and "gpuhydro solve" in ran.out
    return ran, tomllib.loads((folder / "new" / "problem.toml").read_text("utf-8"))


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_sizing_asks_no_more_than_the_network_gives(run, tmp_path):
    network = adding(LINE.replace("B 12 15", "B 42 15 day\nidle 50 0"), "3 A idle 5 50 100\n[PATTERNS]\nday 1 0.5 2 1")
    ran, problem = started(run, tmp_path, "réseau 1.inp", network)
    assert "placeholder" in ran.out and "less than 20 m where the network has less: node B." in ran.out
    assert [load["hour"] for load in problem["loads"]] == [0, 2] and "operation" not in problem
    low, idle = rows(tmp_path / "new" / "limits.csv")
    assert (idle["node"], float(idle["min_pressure_m"])) == ("idle", 0)
    loaded = gpuhydro.load_problem(tmp_path / "new")
    assert loaded.diameters_m[0] == 0.1
    given = loaded.assess([loaded.diameters_m.index(size) for size in (0.3, 0.2, 0.1)])
    tightest = given.tightest[0]
    assert given.feasible and (low["node"], tightest.element, tightest.load) == ("B", "B", "peak hour")
    assert 0 < tightest.value - float(low["min_pressure_m"]) < 0.2


def test_a_network_with_a_tank_gets_a_day(run, tmp_path):
    network = VILLAGE.replace("street A C 700 150", "street A C 20 70").replace("T 30 3 0.2", "T 30 5 0.2")
    ran, problem = started(run, tmp_path, "village.inp", network)
    assert (problem["operation"], problem["groups"], "loads" in problem) == ({"duration_h": 24}, "series", False)
    limits = problem["limits"]
    assert (limits["min_pressure_m"], limits["max_pressure_m"], limits["max_velocity_m_s"]) == (20, 100, 2.5)
    with epanet_on(tmp_path / "village.inp") as epanet:
        day = epanet.run(24, 1e-5)
        final = day.head[86400][epanet.nodes.index("T")] - 30
        fastest = max(flow[epanet.links.index("street")] for flow in day.flow.values()) / 1000 / (np.pi / 4 * 0.07**2)
    (tank,) = rows(tmp_path / "new" / "tanks.csv")
    main, pipe = rows(tmp_path / "new" / "pipes.csv")
    needed = 1000 * np.sqrt(max(flow[-1] for flow in day.flow.values()) / 1000 / 2.5 * 4 / np.pi)
    assert main["pipe"] == "rising" and 0 <= needed - float(main["min_diameter_mm"]) < 1
    assert float(tank["min_level_m"]) == 0.78 and 0 < final - float(tank["min_final_level_m"]) < 0.03
    assert pipe["pipe"] == "street" and 0 < float(pipe["max_velocity_m_s"]) - fastest < 0.03
    told = " ".join(gpuhydro.load_problem(tmp_path / "new").placeholders)
    assert all(name in words for name in ("tank T", "pipe street") for words in (ran.out, told))


@pytest.mark.parametrize("name", ["epanet_Net1", "epanet_Net3", "wbh_Anytown", "wbh_ky3", "wbh_CTOWN"])
def test_a_utility_network_gets_limits_in_its_own_units(name, run, tmp_path):
    """The file that is written for a design differs only in diameters, and in a duration that was too short."""
    source = public() / "epanet" / f"{name}.inp"
    assert run("init", source, "--out", tmp_path).status == 0
    limits = tomllib.loads((tmp_path / "problem.toml").read_text())["limits"]
    assert limits.get("min_pressure_m", limits.get("min_pressure_psi")) == (20 if name == "wbh_CTOWN" else 28.5)
    problem = gpuhydro.load_problem(tmp_path)
    sizing = problem._sizing
    assert check_as_given(sizing, sizing.period).holds == (name != "wbh_ky3")  # whose tanks run dry
    written = with_design(sizing, np.zeros(problem.space.variables, int)).raw
    pairs = zip(written.splitlines(), source.read_bytes().splitlines(), strict=True)
    if name == "wbh_ky3":
        assert written.count(b"Duration") == 1 and b"Duration 24:00:00" in written
        pairs = zip(
            *(
                [line for line in text.splitlines() if b"Duration" not in line]
                for text in (written, source.read_bytes())
            ),
            strict=True,
        )
    changed = [(new.split(), old.split()) for new, old in pairs if new != old]
    assert changed and all(new[:4] + new[5:] == old[:4] + old[5:] for new, old in changed)


@pytest.mark.slow
def test_a_town_solves_as_it_stands_and_holds_for_its_day(run, tmp_path):
    assert run("init", public() / "epanet" / "epanet_Net1.inp", "--out", tmp_path).status == 0
    assert run("solve", tmp_path, "--seeds", 1, "--evaluations", 4000, "--out", tmp_path / "out").status == 0
    with epanet_on(tmp_path / "out" / "network.inp") as epanet:
        pressures = np.array(list(epanet.run(24, 1e-5).head.values())) - epanet.elevation
        assert 20 <= pressures[:, epanet.junction].min() < pressures.max() <= 100
        assert pressures[-1, epanet.nodes.index("2")] >= 115.29 * 0.3048
        assert epanet.call("getlinkvalue", epanet.links.index("10") + 1, 0) >= 10  # the pumping main, in inches


@pytest.mark.parametrize("network", [LINE, VILLAGE], ids=["loads", "period"])
def test_a_network_to_reinforce_has_its_growth_and_fires_ready(network, run, tmp_path):
    network = network.replace("Units LPS", "Units CMH")
    _, problem = started(run, tmp_path, "town.inp", network, "--job", "reinforce")
    assert problem["actions"] == ["keep", "replace", "duplicate"] and "fire" not in problem
    assert problem.get("operation", problem.get("loads", [None])[0])["demand_multiplier"] == 1
    assert {row["roughness"] for row in rows(tmp_path / "new" / "catalogue.csv")} == {"130.0"}
    assert not violation_in_epanet(*as_it_stands(gpuhydro.load_problem(tmp_path / "new")._sizing))

    path = tmp_path / "new" / "problem.toml"
    head, _, fire = path.read_text().partition("# [fire]")
    path.write_text(f"{head}[fire]" + fire.replace("\n# ", "\n"))
    fires = gpuhydro.load_problem(path)._sizing.fires
    np.testing.assert_allclose(fires.flow, 100 / 3600)
    bounds = {fires.network.nodes.ids[at]: limit.bound[0] for limit in fires.limits for at in limit.elements}
    assert bounds["A"] == 14 and bounds["B"] == (0 if "operation" in problem else 14)  # the village's draws nothing


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--job", "reinforse"], "Did you mean 'reinforce'"),
        (["--job", "reinforce", "--kind", "chlorine"], "pipe sizing"),
    ],
)
def test_a_job_that_cannot_be_done_is_refused(options, message, run, tmp_path):
    (tmp_path / "town.inp").write_text(LINE)
    ran = run("init", tmp_path / "town.inp", "--out", tmp_path / "new", *options)
    assert ran.status == 2 and message in ran.err and not (tmp_path / "new").exists()


def test_a_chlorine_problem_solves_as_it_stands(run, tmp_path):
    _, problem = started(run, tmp_path, "town.inp", TOWN, "--kind", "chlorine")
    assert [booster["node"] for booster in problem["boosters"]] == ["W", "R"]
    ran = run("solve", tmp_path / "new", "--json")
    assert (ran.status, ran.json["best"]["confirmed_by"]) == (0, "EPANET")


def test_a_table_of_sewers_solves_as_it_stands(run, tmp_path):
    started(run, tmp_path, "pipes.csv", FORK.replace(",", ";"))
    ran = run("solve", tmp_path / "new", "--json")
    assert (ran.status, ran.json["proven"]) == (0, True)
