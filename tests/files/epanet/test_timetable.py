"""A load at an hour is what EPANET's own run has at that hour, in a network with no tanks."""

import random

import numpy as np
import pytest
from epanet_plus import EpanetConstants as EN

import gpuhydro
from gpuhydro.files.epanet.engine import open_as_written
from gpuhydro.files.epanet.timetable import with_states
from gpuhydro.files.text import read_text
from gpuhydro.model.network import Load
from tests.support.networks import write_problem
from tests.support.paths import FAULTS
from tests.support.reference import epanet_on

TOWN = """[JUNCTIONS]
A 10 5 day
B 12 15 day
C 8 6
D 5 4 day
[RESERVOIRS]
R 60
S 30
[PIPES]
1 R A 1000 200 120
2 A B 900 150 120
3 B C 700 100 120
4 C D 900 80 120
spare R C 800 100 120
[PUMPS]
lift S B HEAD h
timed S C HEAD h PATTERN speed
[VALVES]
throttle A C 100 TCV 20 3
{valves}
[CURVES]
h 10 45
loss 0 0
loss 20 15
[PATTERNS]
day 0.5 1 1 1.5 1.2
speed 1 0 0.9
[OPTIONS]
Units LPS
"""
CONTROL_VALVES = "meter A D 100 FCV 2\ncurved B D 100 GPV loss"
SETTINGS = {"spare": [], "lift": [0, 0.9, 1.15], "timed": [1.1], "throttle": [0, 7.5, 300]}
VALVE_SETTINGS = {"meter": [0.5, 3], "curved": []}
HOURS = [0, 1, 5, 11, 17, 18, 24, 29, 41]


def timetable(rng, with_valves):
    settings = SETTINGS | VALVE_SETTINGS if with_valves else SETTINGS

    def action():
        link = rng.choice(sorted(settings))
        return link, rng.choice(["OPEN", "CLOSED", *settings[link]])

    def moment():
        hour, minute = rng.randint(1, 12), rng.choice(["00", "00", "03", "30"])
        return rng.choice([("TIME", f"{3 * hour - 3}:{minute}"), ("CLOCKTIME", f"{hour}:{minute} {rng.choice('AP')}M")])

    def clause(word):
        link, value = action()
        return f"{word} LINK {link} {'STATUS' if isinstance(value, str) else 'SETTING'} IS {value}"

    def premise(word):
        clock, time = moment()
        return f"{word} SYSTEM {clock} {rng.choice(['=', '<', '>=', '>', '<='])} {time}"

    lines = ["[STATUS]", *("{} {}".format(*action()) for _ in range(2)), "[CONTROLS]"]
    for _ in range(rng.randint(0, 6)):
        lines.append("LINK {} {} AT {} {}".format(*action(), *moment()) + rng.choice(["", "", "", " DISABLED"]))
    lines.append("[RULES]")
    for at in range(rng.randint(0, 3)):
        lines += [f"RULE r{at}", premise("IF"), *(premise(rng.choice(["AND", "OR"])) for _ in range(rng.randint(0, 2)))]
        lines += [clause("THEN"), *rng.choice([[], [clause("AND")]]), *rng.choice([[], [clause("ELSE")]])]
        lines += rng.choice([[], [f"PRIORITY {rng.randint(1, 3)}"], [], ["DISABLED"]])
    lines += ["[TIMES]", "Duration 42", f"Start ClockTime {rng.choice(['12 AM', '7 AM', '9:30 PM'])}"]
    lines += [f"Pattern Start {rng.choice([0, 2])}", f"Rule Timestep {rng.choice(['0:06', '0:25', '1:00'])}"]
    return TOWN.format(valves=CONTROL_VALVES if with_valves else "") + "\n".join(lines) + "\n"


@pytest.mark.parametrize("seed", range(200))
def test_epanet_under_a_load_agrees_with_its_own_run(seed, tmp_path):
    (path := tmp_path / "n.inp").write_text(timetable(random.Random(seed), with_valves=seed % 2))
    with epanet_on(path) as epanet:
        expected = epanet.heads_through_time()
    file = read_text(path)
    with open_as_written(file) as engine:
        for load in with_states(file, [Load(seconds=3600 * hour) for hour in reversed(HOURS)]):
            engine.set_load(load)
            assert engine.converge()
            np.testing.assert_allclose(engine.nodes(EN.EN_HEAD), expected[load.seconds], atol=1e-3, err_msg=str(load))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_the_batch_has_each_loads_statuses_and_settings(seed, tmp_path):
    network = timetable(random.Random(seed), with_valves=seed % 3 == 2) + "[CONTROLS]\nLINK throttle 90 AT TIME 10\n"
    loads = "".join(f"[[loads]]\nhour = {hour}\n" for hour in HOURS)
    path = write_problem(tmp_path, network, top='pipes = ["1"]', limits=f"min_pressure_m = 200\n{loads}")
    with epanet_on(tmp_path / "network.inp") as epanet:
        heads = epanet.heads_through_time()
    expected = sum((200 + epanet.elevation - heads[3600 * hour])[epanet.junction].sum() for hour in HOURS)
    assert float(gpuhydro.load_problem(path).evaluate([2]).violation) == pytest.approx(expected, abs=0.02)


def test_a_pump_that_a_timer_has_stopped_gives_no_pressure(run):
    ran = run("evaluate", FAULTS / "timed-control", FAULTS / "timed-control" / "design.csv", "--json")
    worst = ran.json["violations"][0]
    assert (ran.status, ran.json["confirmed_by"], worst["element"]) == (1, None, "B")
    assert worst["value"] == pytest.approx(7.66, abs=0.005)


def test_init_knows_that_the_pump_has_stopped(run, tmp_path):
    assert run("init", FAULTS / "timed-control" / "n.inp", "--out", tmp_path).status == 0
    assert "B,7.5," in (tmp_path / "limits.csv").read_text()  # its 7.66 m, less 0.1 of room, rounded down


def test_a_control_on_a_tanks_level_acts_after_the_timers(tmp_path):
    network = TOWN.format(valves="").replace("[PIPES]", "[TANKS]\nT 58 1 0 5 900 0\n[PIPES]\n5 T A 900 100 120")
    network += "[TIMES]\nDuration 3\n[CONTROLS]\nLINK lift CLOSED AT TIME 1\nLINK lift OPEN IF NODE T BELOW 2\n"
    path = write_problem(tmp_path, network, top='pipes = ["1"]', limits="min_pressure_m = 1\n[[loads]]\nhour = 2")
    with epanet_on(tmp_path / "network.inp") as epanet:
        expected = epanet.heads_through_time()[7200]
    assert gpuhydro.load_problem(path).assess([2]).tables["nodes"]["head_m"] == pytest.approx(expected, abs=1e-3)
