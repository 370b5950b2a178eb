"""Runs through time, on networks small enough to work out by hand."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpuhydro
from gpuhydro import InputError, Status
from tests.support.networks import PUMPED, adding
from tests.support.reference import epanet_on

AREA = math.pi * 10**2 / 4
# A tank alone feeds 10 l/s, and so falls by 0.458 m an hour.
DRAINING = """[JUNCTIONS]
A 0 10
[TANKS]
T 30 3 1 5 10 0
[PIPES]
out T A 500 200 130
[OPTIONS]
Units LPS
[END]
"""


def read(text, folder):
    (folder / "n.inp").write_text(text)
    return gpuhydro.read_network(folder / "n.inp")


@pytest.fixture(scope="module")
def pumped(tmp_path_factory):
    return read(PUMPED, tmp_path_factory.mktemp("pumped"))


@pytest.mark.slow
def test_a_tank_drains_until_its_demand_is_cut_off_and_its_neighbours_are_untouched(tmp_path):
    network = read(DRAINING, tmp_path)
    factors = np.array([[0.25], [1.0], [np.nan], [0.5]])
    run = gpuhydro.simulate(network, demand_multiplier=factors, duration_h=6.5)
    assert run.time_s.tolist() == [3600 * hour for hour in range(7)]
    assert run.status.tolist() == [Status.SOLVED, Status.CUT_OFF, Status.INVALID, Status.SOLVED]
    expected = np.maximum(3 - 0.01 * factors * np.asarray(run.time_s) / AREA, 1)
    np.testing.assert_allclose(run.pressure_m[[0, 1, 3], :, 1], expected[[0, 1, 3]], atol=1e-4)
    assert run.pressure_m[1, -1, 0] == 0 and run.flow_m3_s[1, -1, 0] == 0
    assert not run.pressure_m[2].any()
    assert all(np.isfinite(values).all() for values in jax.tree.leaves(run))


@pytest.mark.slow
def test_a_run_starts_from_the_heads_and_statuses_that_are_given(pumped, tmp_path):
    given = {"source_head_m": {"T": np.array([33.5, 36.1]), "R": 7.0}, "closed": {"P": True}, "setting": {"P": 0.9}}
    run = gpuhydro.simulate(pumped, duration_h=8, **given)
    assert run.status.tolist() == [Status.SOLVED, Status.INVALID]
    changed = PUMPED.replace("T 30 3 ", "T 30 3.5 ").replace("R 5", "R 7")
    (tmp_path / "n.inp").write_text(adding(changed, "[STATUS]\nP CLOSED"))
    with epanet_on(tmp_path / "n.inp") as epanet:
        judge = epanet.run(8, 1e-7)
    np.testing.assert_allclose(run.head_m[0], [judge.head[time] for time in run.time_s.tolist()], atol=2e-3)
    assert run.energy_kwh[0, 2] == pytest.approx(judge.kwh[2], rel=1e-3)


def test_energy_is_the_work_done_at_the_price_of_its_hour(tmp_path):
    text = "[JUNCTIONS]\nA 0 25\n[RESERVOIRS]\nR 5\n[PUMPS]\nP R A HEAD lift\n[CURVES]\nlift 25 40\n"
    text += "[PATTERNS]\nprice 1 3\n[ENERGY]\nGlobal Price 9\nPump P Price 0.1\nPump P Pattern price\n"
    run = gpuhydro.simulate(read(text + "Global Efficiency 80\n[OPTIONS]\nUnits LPS\n", tmp_path), duration_h=2.5)
    kilowatts = 9.81 * 0.025 * 40 / 0.8
    assert run.energy_kwh[0] == pytest.approx(2.5 * kilowatts, rel=1e-3)
    assert run.energy_cost[0] == pytest.approx(0.1 * kilowatts * (1 + 3 + 0.5), rel=1e-3)


@pytest.mark.slow
def test_extremes_see_every_step_and_not_only_the_reporting_times(pumped):
    extremes = gpuhydro.simulate(pumped, duration_h=12, history=False)
    run = gpuhydro.simulate(pumped, duration_h=12)
    tank = pumped.node_ids.index("T")
    assert (extremes.min_pressure_m[tank], extremes.max_pressure_m[tank]) == pytest.approx((2.5, 4), abs=1e-3)
    assert run.pressure_m[:, tank].min() > 2.51 and run.pressure_m[:, tank].max() < 3.99
    assert (extremes.max_velocity_m_s >= run.velocity_m_s.max(0) - 1e-6).all()
    np.testing.assert_allclose(extremes.final_pressure_m, run.pressure_m[-1], rtol=1e-5)
    np.testing.assert_allclose(extremes.energy_cost, run.energy_cost, rtol=1e-5)


@pytest.mark.slow
def test_the_memory_for_extremes_does_not_depend_on_the_duration(pumped):
    def planned(hours):
        run = jax.jit(lambda sizes: gpuhydro.simulate(pumped, diameter_m=sizes, duration_h=hours, history=False))
        memory = run.lower(np.tile(pumped.diameter_m, (64, 1))).compile().memory_analysis()
        return memory.temp_size_in_bytes + memory.output_size_in_bytes

    assert planned(24 * 7) == planned(24)


@pytest.mark.slow
def test_a_pump_that_chatters_ends_its_own_run_alone(tmp_path, run):
    network = read(PUMPED.replace("BELOW 2.5", "BELOW 3.999"), tmp_path)
    sizes = np.array([[0.2, 0.15, 0], [0.2, 0.08, 0]])  # through the narrow main the tank never gets that high
    day = gpuhydro.simulate(network, diameter_m=sizes, duration_h=24)
    assert day.status.tolist() == [Status.CHATTERING, Status.SOLVED]
    assert day.pressure_m[0, 0].any() and not day.pressure_m[0, -1].any()
    calm = gpuhydro.simulate(network, diameter_m=sizes[[1, 1]], duration_h=24)
    np.testing.assert_array_equal(day.head_m[1], calm.head_m[1])

    ran = run("simulate", tmp_path / "n.inp", "--duration-h", "4", "--json")
    assert (ran.json["engine"], ran.err.count("switches every few seconds")) == ("epanet", 1)
    assert ran.json["heads_m"]["T"][-1] == pytest.approx(34, abs=2e-3)
    assert 0 < ran.json["energy_kwh"]["P"] * 0.1 < ran.json["energy_cost"]["P"]


def test_a_control_that_undoes_itself_gets_a_status(tmp_path):
    text = (
        "[JUNCTIONS]\nA 0 10\n[RESERVOIRS]\nR 50\n[PIPES]\n1 R A 900 100 130\n2 R A 900 100 130\n[OPTIONS]\nUnits LPS\n"
    )
    network = read(text + "[CONTROLS]\nLINK 2 CLOSED IF NODE A ABOVE 42\nLINK 2 OPEN IF NODE A BELOW 38\n", tmp_path)
    day = gpuhydro.simulate(network, demand_multiplier=np.array([[1.0], [0.2]]), duration_h=2)
    assert day.status.tolist() == [Status.NOT_CONVERGED, Status.SOLVED]
    assert not day.pressure_m[0].any()


@pytest.mark.slow
@pytest.mark.optimised  # the plain code generator cannot clamp a Boolean
def test_a_rules_setting_need_not_be_a_whole_number(tmp_path):
    rule = "[RULES]\nRULE 1\nIF SYSTEM TIME >= 0:30\nTHEN PUMP P SETTING IS 0.85\n"
    run = gpuhydro.simulate(read(adding(PUMPED, rule), tmp_path), duration_h=2)
    with epanet_on(tmp_path / "n.inp") as epanet:
        judge = epanet.run(2, 1e-7)
    assert 1e3 * run.flow_m3_s[1, 2] == pytest.approx(judge.flow[3600][2], rel=1e-4)


def test_an_order_that_epanet_passes_over_is_named(tmp_path):
    rule = "[RULES]\nRULE 1\nIF VALVE v STATUS IS ACTIVE\nTHEN PUMP P STATUS IS OPEN\nAND VALVE v STATUS IS ACTIVE"
    (left_out,) = read(adding(PUMPED, f"[VALVES]\nv B A 100 PRV 5\n{rule}"), tmp_path).left_out
    assert "that a valve be ACTIVE" in left_out and "(line " in left_out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("switching", "history", "step", "tolerance"), [("fixed", True, 1e-7, 1e-6), ("moving", False, 2e-3, 1e-2)]
)
def test_derivatives_pass_through_the_tanks_level(switching, history, step, tolerance, pumped):
    """The pump switches several times. A short step moves no switch by a second, and a long one moves each by many."""

    def outcome(shares):
        run = gpuhydro.simulate(
            pumped,
            diameter_m=pumped.diameter_m * shares[..., :1],
            demand_multiplier=shares[..., 1:2],
            source_head_m={"T": 32 + shares[..., 2], "R": 5 * shares[..., 3]},
            setting={"P": shares[..., 4]},
            duration_h=11,
            history=history,
            switching_times=switching,
        )
        pressure = run.pressure_m[..., -1, :] if history else run.final_pressure_m
        return pressure[..., 0] + 3 * pressure[..., 3] + run.energy_cost.sum(-1)

    with jax.enable_x64(True):
        gradient = np.asarray(jax.grad(outcome)(jnp.ones(5)))
        offsets = np.linspace(-step, step, 201)
        expected, _ = np.polyfit(offsets, np.asarray(outcome(1 + offsets[:, None, None] * np.eye(5))), 1)
    assert np.abs(expected).min() > 1e-3
    np.testing.assert_allclose(gradient, expected, atol=tolerance * np.abs(expected).max(), rtol=0)


@pytest.mark.parametrize("duration", [-1, math.nan, math.inf, "24", True, [1, 2]])
def test_a_wrong_duration_is_named(duration, pumped):
    with pytest.raises(InputError, match="number of hours"):
        gpuhydro.simulate(pumped, duration_h=duration)


@pytest.mark.parametrize(
    ("given", "message"),
    [({"history": False}, "needs a duration_h"), ({"duration_h": 1, "switching_times": "move"}, "'fixed' or 'moving'")],
)
def test_a_wrong_option_is_named(given, message, pumped):
    with pytest.raises(InputError, match=message):
        gpuhydro.simulate(pumped, **given)


def test_the_command_gives_a_list_for_each_id_and_says_what_is_cut_off(run, tmp_path):
    (tmp_path / "n.inp").write_text(DRAINING)
    ran = run("simulate", tmp_path / "n.inp", "--duration-h", "6", "--json")
    assert (ran.json["engine"], ran.json["times_s"][-1], ran.json["cut_off"]) == ("jax", 6 * 3600, ["A"])
    assert ran.json["flows_lps"]["out"] == pytest.approx([10] * 5 + [0] * 2)
    assert ran.json["heads_m"]["A"][-1] is None and ran.json["heads_m"]["T"][-1] == pytest.approx(31)
    assert "Node A is cut off from every source at 5 h" in ran.err
    shown = run("simulate", tmp_path / "n.inp", "--duration-h", "6").out.splitlines()
    assert [line.split() for line in shown[1:3]] == [
        ["A", "cut", "off", "5:00", "32.674", "0:00"],
        ["T", "1.000", "5:00", "3.000", "0:00"],
    ]
