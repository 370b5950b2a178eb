"""Whatever in a network file bears on its chlorine is used, or is named."""

import json
import tomllib

import numpy as np
import pytest

import gpuhydro
from gpuhydro import InputError
from tests.support.dosing import TOWN, booster, epanet_residuals, with_reactions, write_dosing

LINE = """[JUNCTIONS]
J 0 10
K 0 10
[RESERVOIRS]
R 40
[PIPES]
A R J 1000 200 130
B J K 500 150 130
[REACTIONS]
Global Bulk -2
[TIMES]
Duration 72
[OPTIONS]
Units LPS
Quality Chlorine mg/L
[END]
"""
AT_SOURCE = [booster("R", "concentration")]
COARSE = "quality_step_s = 300\n"
# Plug flow from R to K at 2 a day, and then 20 L/s for a day.
LINE_DAYS = np.pi / 4 * (0.2**2 * 1000 / 0.02 + 0.15**2 * 500 / 0.01) / 86_400
LINE_GRAMS = 0.2 * np.exp(2 * LINE_DAYS) * 0.02 * 86_400
ON_TIMERS = (
    TOWN.replace("CLOCKTIME 10:20 AM", "TIME 10:20").replace("CLOCKTIME 10 PM", "TIME 22 HOURS").replace(" 96", " 24")
)


def adding(lines, network=LINE):
    return network.replace("[END]", f"{lines}\n[END]")


def loaded(folder, network=LINE, top="", boosters=AT_SOURCE, **more):
    return gpuhydro.load_problem(write_dosing(folder, boosters, network, COARSE + top, **more))


def started(run, folder, network):
    (folder / "town.inp").write_text(network, "utf-8")
    ran = run("init", folder / "town.inp", "--kind", "chlorine", "--out", folder)
    assert ran.status == 0
    return ran, tomllib.loads((folder / "problem.toml").read_text("utf-8"))


@pytest.mark.parametrize(
    ("lines", "fault", "element", "hours"),
    [
        ("[CONTROLS]\nLINK B CLOSED AT TIME 30", "cut_off", "K", range(30, 73)),
        ("[CONTROLS]\nLINK B CLOSED AT TIME 3:10\nLINK B OPEN AT TIME 3:20", "cut_off", "K", [3]),
        ("[CONTROLS]\nLINK B CLOSED AT TIME 70\n[OPTIONS]\nDemand Model PDA", "cut_off", "K", [70, 71, 72]),
        ("[STATUS]\nB Closed\n[VALVES]\nV J K 150 FCV 5", "starved", "K", range(73)),
        ("[PIPES]\nC R K 900 100 130\n[OPTIONS]\nTrials 2\nUnbalanced Continue", "not_converged", "EPANET", [0]),
    ],
    ids=["to the end", "for ten minutes", "pressure-driven", "behind a valve", "unbalanced"],
)
def test_failing_hydraulics_confirm_and_prove_nothing(lines, fault, element, hours, tmp_path):
    problem = loaded(tmp_path, adding(lines))
    result = gpuhydro.solve(problem)
    found = result.best.assessment
    assert (found.feasible, found.confirmed_by, result.proven, result.optimum) == (False, None, False, None)
    named = [(check.element, check.hour) for check in found.violations if check.limit == fault]
    assert named == [(element, hour) for hour in hours]
    assert problem.evaluate(result.best.design).violation > 0


@pytest.mark.slow
def test_a_demand_that_is_cut_off_is_named_by_every_command(run, tmp_path):
    ran, _ = started(run, tmp_path, adding("[CONTROLS]\nLINK B CLOSED AT TIME 30"))
    assert "node K in hours 30 to 240" in ran.err
    path = write_dosing(tmp_path / "own", AT_SOURCE, (tmp_path / "town.inp").read_text(), COARSE)
    (tmp_path / "design.csv").write_text("node,period,dose\nR,1,3\n")
    search = ("--algorithm", "random", "--seeds", 1, "--evaluations", 100)
    for command in (("solve", path), ("solve", path, *search), ("evaluate", path, tmp_path / "design.csv")):
        ran = run(*command)
        assert ran.status == 1 and "node K in hours 30 to 72" in ran.err and "confirmed by" not in ran.out


@pytest.mark.parametrize(
    "option",
    ["Chemical ug/L", "Chlorine µg/L", "CHEM μg/l", "Chemical ppb", "Chemical Chlorine UG/L", "ug/L", "Chemical mg/m3"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1253"])
def test_another_unit_is_refused_by_name(option, encoding, tmp_path):
    network = LINE.replace("Chlorine mg/L", option).encode(encoding)
    with pytest.raises(InputError, match=r"line 15: its quality is in .*(g/[Llm]|G/L|ppb).*only mg/L"):
        loaded(tmp_path, network)


@pytest.mark.parametrize("option", ["Chemical", "Chemical MG/L", "Free Chlorine (mg/l)", "Cl2 ppm", "Age ug/L", "None"])
def test_any_spelling_of_milligrams_is_read(option, tmp_path):
    problem = loaded(tmp_path, LINE.replace("Chlorine mg/L", option))
    assert gpuhydro.solve(problem).best.cost == pytest.approx(LINE_GRAMS, rel=1e-3)
    assert not problem.notes + problem.left_out + problem.placeholders


@pytest.mark.parametrize("option", ["Age", "Trace R", "None"])
def test_init_keeps_the_files_own_decay(option, run, tmp_path):
    ran, problem = started(run, tmp_path, LINE.replace("Chlorine mg/L", option))
    assert "bulk_decay_per_day" not in problem and "placeholder" not in ran.out
    solved = run("solve", tmp_path, "--json").json
    assert (solved["best"]["cost"], solved["placeholders"]) == (pytest.approx(LINE_GRAMS, rel=1e-3), [])


@pytest.mark.slow
def test_the_report_after_init_names_the_placeholder_and_the_consumers_left_out(run, tmp_path):
    far = adding("[JUNCTIONS]\nFar 0 0.02\n[PIPES]\nC K Far 5000 300 130", LINE.replace("Global Bulk -2", ""))
    ran, _ = started(run, tmp_path, far)
    assert "placeholder" in ran.out and "node Far gets too little" in ran.err
    solved = run("solve", tmp_path, "--out", tmp_path / "out")
    stored = json.loads((tmp_path / "out" / "result.json").read_text("utf-8"))
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "with placeholder values and part of the model left out" in page
    for words, key in (("0.5 a day", "placeholders"), ("1 consumer (Far), with 0.0999%", "left_out")):
        assert words in solved.out and words in page and words in stored[key][0]
    path = tmp_path / "problem.toml"
    text = path.read_text("utf-8")
    for edited in (text.replace("= 0.5", "= 0.6"), text.replace("# a PLACEHOLDER", "")):
        path.write_text(COARSE + edited, "utf-8")
        assert not gpuhydro.load_problem(path).placeholders


@pytest.mark.parametrize("clock", ["", "[TIMES]\nStart Clocktime 5 PM"])
def test_daily_timers_give_the_residuals_of_timers_written_out_for_every_day(clock, tmp_path):
    days = [f"LINK 9 CLOSED AT TIME {24 * day + 10}:20\nLINK 9 OPEN AT TIME {24 * day + 22}" for day in (1, 2, 3)]
    (tmp_path / "long.inp").write_text(
        adding("\n".join([clock, "[CONTROLS]", *days, "[TIMES]\nDuration 96"]), ON_TIMERS)
    )
    top = "duration_h = 96\ndaily_timers = true"
    problem = gpuhydro.load_problem(write_dosing(tmp_path, AT_SOURCE, adding(clock, ON_TIMERS), top))
    theirs = epanet_residuals(tmp_path / "long.inp", [("R", "concentration", [2.0])])[:, 1:5]
    assert np.abs(problem.assess([2.0]).drawing["residuals"] - theirs).mean() < 0.002
    assert not problem.left_out


def test_init_repeats_a_daily_timetable_and_names_any_other(run, tmp_path_factory):
    ran, problem = started(run, tmp_path_factory.mktemp("daily"), ON_TIMERS)
    assert problem["daily_timers"] and "link 9 repeat every day" in ran.err
    ran, problem = started(run, tmp_path_factory.mktemp("once"), ON_TIMERS.replace("Duration 24", "Duration 48"))
    assert "daily_timers" not in problem and "link 9 do not repeat: the last acts at hour 22" in ran.err


def test_init_does_not_lengthen_a_run_until_its_tank_is_empty(run, tmp_path):
    """At 20 L/s, the tank's 7,854 cubic metres last 109 hours."""
    ran, problem = started(run, tmp_path, LINE.replace("[RESERVOIRS]\nR 40", "[TANKS]\nR 40 4 0 5 50 0"))
    assert problem["duration_h"] == 72 and "hydraulics fail" in ran.err


RULE = "[RULES]\nRULE late\nIF SYSTEM {} >= 20\nTHEN PIPE 3 STATUS IS OPEN"
BOTH = [*AT_SOURCE, booster("W", "mass")]


@pytest.mark.parametrize(
    ("network", "changes", "words"),
    [
        (TOWN, {}, None),
        (ON_TIMERS, {}, None),
        (ON_TIMERS, {"top": "duration_h = 72"}, "timed controls of link 9 do not repeat"),
        (adding("[CONTROLS]\nLINK 3 CLOSED AT TIME 80", TOWN), {"top": "duration_h = 48"}, "link 3 never act"),
        (adding("[CONTROLS]\nLINK 3 CLOSED AT TIME 80 DISABLED", TOWN), {"top": "duration_h = 48"}, None),
        (adding(RULE.format("TIME"), TOWN), {"top": "duration_h = 120"}, "Rule late goes by the time"),
        (adding(RULE.format("CLOCKTIME"), TOWN), {"top": "duration_h = 120"}, None),
        (adding("[PATTERNS]\nhalf 1", TOWN), {}, "pattern half (27 hours) is not a day"),
        (adding("[PATTERNS]\n1 1 2 1 1 1"), {}, "pattern 1 (5 hours)"),
        (adding("[PATTERNS]\nhalf 0 0 1 2 1 0 0 1\nidle 1 2 3", TOWN), {}, None),
        (TOWN.replace("Chlorine mg/L", "Age"), {}, "is Age, so the run leaves out its sources and initial quality"),
        (TOWN, {"boosters": BOTH}, "own source at node W"),
        (TOWN, {"boosters": [booster("R", "mass")]}, "initial quality of reservoir R"),
        (TOWN, {"top": "bulk_decay_per_day = 0.8"}, None),
        (with_reactions(TOWN, "Bulk 2 4 -3"), {"top": "bulk_decay_per_day = 0.8"}, "own bulk rates"),
        (with_reactions(TOWN, "Tank T -3"), {"top": "bulk_decay_per_day = 0.8"}, "own bulk rates"),
        (with_reactions(TOWN, "Roughness Correlation -9"), {"top": "wall_decay_m_per_day = 0.15"}, "own wall rates"),
        (adding("[OPTIONS]\nHydraulics Use old.hyd"), {}, "saved hydraulics"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_left_out_is_named(network, changes, words, tmp_path):
    left_out = loaded(tmp_path, network, **changes).left_out
    assert [words in sentence for sentence in left_out] == ([True] if words else [])


@pytest.mark.parametrize(
    ("network", "top", "words"),
    [
        (
            LINE.replace("A R J 1000 200 130", "[PUMPS]\nP R J POWER 10\n[PIPES]"),
            "",
            "Pump P has a constant power in kW",
        ),
        (LINE.replace("Chlorine mg/L", "Fluoride mg/L"), "", "chemical is Fluoride"),
        (with_reactions(LINE, "Order Bulk 2"), "bulk_decay_per_day = 1", "which is 2 in pipes"),
        (adding("[TIMES]\nStart Clocktime 6:30 AM"), "periods = 4", "at 6:30"),
        (LINE.replace("K 0 10", "K 45 10"), "", "no pressure to meet the demand at node K in hours 0 to 72"),
        (adding("[OPTIONS]\nTrials 1\nUnbalanced Continue 10"), "", "may be unstable in hour 0"),
    ],
    ids=["kilowatts", "chemical", "order", "clock", "pressure", "unstable"],
)
def test_notes(network, top, words, tmp_path):
    assert [words in note for note in loaded(tmp_path, network, top).notes] == [True]


@pytest.mark.parametrize("times", ["Duration 120\nReport Start 100", "Report Start 100\nStatistic Averaged"])
def test_reporting_times_do_not_move_the_hours_that_are_checked(times, tmp_path):
    """The controls take EPANET's steps off the whole hours."""
    daily = "LINK C OPEN AT CLOCKTIME 0:10\nLINK C CLOSED AT CLOCKTIME 0:20"
    network = adding(f"[PIPES]\nC R K 900 1 99\n[CONTROLS]\n{daily}\n[TIMES]\nPattern Timestep 24\n{times}")
    found = gpuhydro.solve(loaded(tmp_path, network, "duration_h = 120")).best.assessment
    assert (found.confirmed_by, found.warnings) == ("EPANET", [])
    assert found.cost == pytest.approx(LINE_GRAMS, rel=1e-3)


@pytest.mark.parametrize(
    ("node", "pattern", "encoding"),
    [("Ré", "journée", "cp1252"), ("水源", "需要あ", "cp932"), ('"my R"', "день", "cp1251")],
)
def test_the_written_file_is_the_design_and_keeps_the_bytes_of_ids(node, pattern, encoding, run, tmp_path):
    """Four periods make every pattern be written again, and an empty [SOURCES] stands before the nodes."""
    network = LINE.replace("R 40", f"{node} 40  ").replace("A R J 1000 200 130", f"A {node} J 1000 200 130 0 Open")
    network = adding(f"[PATTERNS]\n{pattern} 0.5 1 1.5\n[TIMES]\nPattern Timestep 8", "[SOURCES]\n" + network)
    (tmp_path / "town.inp").write_bytes(network.replace("K 0 10", f"K 0 10 {pattern}").encode(encoding))
    assert run("init", tmp_path / "town.inp", "--kind", "chlorine", "--out", tmp_path).status == 0
    best = run("solve", tmp_path, "--out", tmp_path / "out", "--json").json["best"]
    assert (best["confirmed_by"], best["warnings"]) == ("EPANET", [])
    written = tmp_path / "out" / "network.inp"
    assert f"{node} CONCEN".encode(encoding) in written.read_bytes()
    assert f"{pattern} 0.5 0.5 0.5 0.5 1 1".encode(encoding) in written.read_bytes()
    assert epanet_residuals(written)[:, :2].min() == pytest.approx(0.2, abs=0.005)


def test_a_check_on_a_mended_copy_says_so(tmp_path):
    reordered = "[PIPES]\nC R K 900 100 130\n" + LINE
    found = gpuhydro.solve(loaded(tmp_path, reordered)).best.assessment
    assert (found.confirmed_by, found.on_mended_copy) == ("EPANET", True) and "mended copy" in found.warnings[0]
