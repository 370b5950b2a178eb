"""Several loads, the EPANET evaluator, and the check through a file's duration."""

import itertools

import numpy as np
import pytest
from epanet_plus import EpanetConstants as EN

import gpuhydro
from tests.support.networks import LINE, adding, write_problem
from tests.support.reference import epanet_on

SIZES, PRICES = np.array([0.1, 0.15, 0.2, 0.3]), np.array([10, 18, 30, 55])
RING = adding(
    LINE.replace("A 10 20", "A 10 20 day"),
    "3 R B 1500 200 130\n[PATTERNS]\nday 1 1 1.6\n[CONTROLS]\nLINK 3 CLOSED AT TIME 1\n"
    "[OPTIONS]\nDemand Multiplier 1.1",
)
LOADS = """
[[loads]]
name = "peak"
hour = 2
demand_multiplier = 1.2
[[loads]]
name = "fire"
extra_demand_m3_h = { B = 144 }
limits = { min_pressure_m = 20 }
"""


def shortfalls(network, design, folder):
    """Under each of LOADS, from files that spell the loads out."""
    peak = adding(network.replace("Multiplier 1.1", "Multiplier 1.32"), "[TIMES]\nPattern Start 2")
    peak = peak.replace("AT TIME 1", "AT TIME 0")
    rows = []
    for text, least in ((peak, 35), (network.replace("B 12 15", f"B 12 {15 + 40 / 1.1}"), 20)):
        (folder / "load.inp").write_text(text)
        with epanet_on(folder / "load.inp") as epanet:
            epanet.resize("123", SIZES[list(design)])
            rows.append((least - epanet.solve().pressure[epanet.junction]).clip(0))
    return np.array(rows)


@pytest.mark.parametrize("more", ["", "[LEAKAGE]\n2 200 0"], ids=["loops", "nodes"])
@pytest.mark.slow
def test_one_design_meets_every_load(more, run, tmp_path):
    path = write_problem(tmp_path, network := adding(RING, more), limits=f"min_pressure_m = 35\n{LOADS}")
    problem, designs = gpuhydro.load_problem(path), np.array(list(itertools.product(range(4), repeat=3)))
    short = np.array([shortfalls(network, design, tmp_path) for design in designs])
    np.testing.assert_allclose(problem.evaluate(designs).violation, short.sum((1, 2)), rtol=1e-4, atol=0.01)
    for at in np.unique((short > 0).reshape(-1, 4), axis=0, return_index=True)[1]:
        named = {(check.load, check.element) for check in problem.assess(designs[at]).violations}
        assert named == {(("peak", "fire")[load], "AB"[node]) for load, node in np.argwhere(short[at])}
    ran = run("solve", path, "--seeds", 1, "--evaluations", 2000, "--json")
    assert ran.json["best"]["cost"] == (PRICES[designs] @ [1000, 800, 1500])[~short.any((1, 2))].min()
    assert ran.json["best"]["confirmed_by"] == "EPANET"


@pytest.mark.slow
def test_a_design_that_empties_its_tank_is_said_to_fail_first(run, tmp_path):
    tank = "[TANKS]\nT 50 2 0 5 12 0\n[PIPES]\n3 T A 50 300 130\n[TIMES]\nDuration 12"
    path = write_problem(tmp_path, adding(LINE, tank))
    ran = run("solve", path, "--algorithm=random", "--seeds=1", "--evaluations=1000", "--out", tmp_path / "out")
    assert ran.status == 0 and ran.out.startswith("Over time  Fails over the file's 12 hours")
    report = (tmp_path / "out" / "report.html").read_text()
    assert report.index("Fails over") < report.index("Feasible")

    low = {}
    with epanet_on(tmp_path / "out" / "network.inp") as epanet:
        epanet.call("initH", 0)
        while (time := epanet.call("runH")) < 12 * 3600 and epanet.call("nextH"):
            low[time] = min(epanet.call("getnodevalues", EN.EN_PRESSURE)[:2]) < 30
    first = min(time for time in low if low[time])
    found = run("evaluate", path, tmp_path / "out" / "design.csv", "--json").json
    period = found["extended_period"]
    assert next(iter(found)) == "extended_period" and not period["feasible"]
    assert (period["hours"], period["tanks"]) == (list(range(first // 3600, 13)), ["T"])
    assert set(period["nodes"]) == {"A", "B"} and 0 <= first / 3600 - period["tanks_empty_h"][0] < 1

    assert gpuhydro.load_problem(path).assess([3, 3, 3]).extended_period.feasible


def test_a_node_that_is_cut_off_later_has_no_pressure(tmp_path):
    path = write_problem(tmp_path, adding(LINE, "[CONTROLS]\nLINK 2 CLOSED AT TIME 2\n[TIMES]\nDuration 3"))
    period = gpuhydro.load_problem(path).assess([3, 3]).extended_period
    assert period.hours == [2, 3]
    assert [(one.element, one.limit, one.value, one.hour) for one in period.violations] == [("B", "cut_off", None, 2)]
