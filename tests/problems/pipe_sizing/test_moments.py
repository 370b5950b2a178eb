"""The values that the map shows under each load and at each hour, against EPANET's own reading of the files."""

import numpy as np
import pytest

import gpuhydro
from gpuhydro.problems.pipe_sizing.checking import course
from tests.support.networks import LINE, VILLAGE, adding, write_problem
from tests.support.reference import epanet_on

RING = adding(LINE.replace("A 10 20", "A 10 20 day"), "3 R B 1500 200 130\n[PATTERNS]\nday 1 1 1.6")
LOADS = """
[[loads]]
name = "peak"
hour = 2
[[loads]]
name = "Worst case"
extra_demand_lps = { B = 10 }
"""
QUANTITIES = ("pressure_m", "flow_lps", "velocity_m_s")


def assessed(folder, design, network, top="", limits="min_pressure_m = 15", **files):
    """The drawing, and the text of the network file for the design and as given."""
    problem = gpuhydro.load_problem(write_problem(folder, network, limits=limits, top=top, **files))
    found = problem.assess(design)
    written = problem.design_files(np.array(design), found)["network.inp"].decode()
    return found.drawing, {"design": written, "as_given": network}


def at_instant(folder, text):
    (folder / "own.inp").write_text(text)
    with epanet_on(folder / "own.inp") as epanet:
        epanet.solve()
        return epanet.pressure, epanet.flow, epanet.velocity


def assert_stored(stored, rows, expected):
    """Four digits are kept. `expected` has the `QUANTITIES` of each row."""
    for key, values in zip(QUANTITIES, zip(*expected, strict=True), strict=False):
        np.testing.assert_allclose(np.array(stored[key], float)[rows], values, atol=6e-4 * np.abs(values).max())


def worst_of(rows):
    pressure, flow, *others = zip(*rows, strict=True)
    busiest = (np.abs(flow).argmax(0), np.arange(len(flow[0])))
    return np.min(pressure, 0), *(np.array(values)[busiest] for values in (flow, *others))


def test_each_load_is_as_epanet_solves_it(tmp_path):
    drawing, texts = assessed(tmp_path, [2, 0, 1], RING, limits=f"min_pressure_m = 40\n{LOADS}")
    moments = drawing["moments"]
    assert (moments["names"], moments["hours"]) == (["Worst case", "peak", "Worst case"], [None] * 3)
    for state, text in texts.items():
        spelt_out = (text.replace("day 1 1 1.6", "day 1.6"), text.replace("B 12 15", "B 12 25"))
        loads = [at_instant(tmp_path, one) for one in spelt_out]
        assert_stored(moments[state], [0, 1, 2], [worst_of(loads), *loads])
    assert drawing["as_given"] == {"diameter_mm": [300, 200, 200], "broken": []}


def test_the_limits_that_the_given_network_breaks_are_named(tmp_path):
    drawing, texts = assessed(tmp_path, [3, 3], LINE, limits="min_pressure_m = 47")
    pressure_at_a, pressure_at_b, _ = at_instant(tmp_path, texts["as_given"])[0]
    assert pressure_at_a > 47 > pressure_at_b
    assert drawing["as_given"]["broken"] == [("node", "B")]


@pytest.mark.parametrize(("room", "hours"), [(800_000, range(25)), (8 * 16, range(0, 25, 4))], ids=["all", "thinned"])
def test_each_hour_is_as_epanet_runs_it(room, hours, tmp_path, monkeypatch):
    """Steps are 90 minutes long, or end where the pump switches, so most hours fall within one."""
    monkeypatch.setattr(course, "_MOST_VALUES", room)
    network = adding(VILLAGE, "[TIMES]\nHydraulic Timestep 1:30\nReport Timestep 3:00")
    drawing, texts = assessed(tmp_path, [1, 2, 2, 1], network, top="[operation]\nduration_h = 24")
    moments = drawing["moments"]
    assert moments["hours"] == [None, *hours] and moments["names"][:2] == ["Worst case", "Hour 0"]
    for state, text in texts.items():
        (tmp_path / "own.inp").write_text(text)
        with epanet_on(tmp_path / "own.inp") as epanet:
            run = epanet.run(24, 1e-5)
            steps = {time: (head - epanet.elevation, run.flow[time]) for time, head in run.head.items()}
        assert 3600 not in steps
        in_force = [steps[max(time for time in steps if time <= 3600 * hour)] for hour in hours]
        assert_stored(moments[state], slice(None), [worst_of(steps.values()), *in_force])
        assert {row[-1] for row in moments[state]["velocity_m_s"]} == {None}  # of the pump


def test_a_period_of_under_an_hour_has_its_worst_case(tmp_path):
    network = adding(RING, "[TIMES]\nPattern Timestep 0:10")
    drawing, texts = assessed(tmp_path, [2, 0, 1], network, top="[operation]\nduration_h = 0.5")
    assert drawing["moments"]["names"] == ["Worst case", "Hour 0"]
    for state, text in texts.items():
        start = at_instant(tmp_path, text)
        peak = at_instant(tmp_path, text.replace("day 1 1 1.6", "day 1.6"))
        assert_stored(drawing["moments"][state], [0, 1], [worst_of([start, peak]), start])


def test_a_problem_with_only_fires_shows_the_given_network(tmp_path):
    drawing, texts = assessed(tmp_path, [3, 3], LINE, limits="[fire]\nflow_lps = 10\nmin_pressure_m = 14")
    assert drawing["moments"]["names"] == ["Time zero"]
    for state, text in texts.items():
        assert_stored(drawing["moments"][state], [0], [at_instant(tmp_path, text)])


def test_a_design_that_cannot_be_solved_is_shown_beside_the_given_network(tmp_path):
    drawing, texts = assessed(tmp_path, [1, 0], LINE, catalogue="diameter_mm,cost_per_m\n0,0\n200,30\n")
    assert drawing["moments"]["design"]["flow_lps"] == [[None, None]]
    assert_stored(drawing["moments"]["as_given"], [0], [at_instant(tmp_path, texts["as_given"])])


def test_placeholder_sizes_are_not_shown_as_given(tmp_path):
    drawing, _ = assessed(tmp_path, [3, 3], LINE.replace("800 200", "800 0.0001"))
    assert "as_given" not in drawing and drawing["moments"]["as_given"] is None
