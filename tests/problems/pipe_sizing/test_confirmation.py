"""EPANET reads the written file itself, what it warns of counts, and what a verdict leaves out is named."""

import json
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from epanet_plus import EpanetConstants as EN

import gpuhydro
from gpuhydro.files.epanet import engine, mending
from gpuhydro.problems.pipe_sizing.checking import epanet_run, extended
from tests.support.networks import CATALOGUE, LINE, adding, write_problem
from tests.support.paths import FAULTS
from tests.support.reference import epanet_on

QUICK = ("--algorithm=random", "--seeds=1", "--evaluations=500")
HOURS = "[TIMES]\nDuration 3\n"


def evaluated(run, folder, network, *options, **problem):
    path = write_problem(folder, network, **problem)
    (folder / "design.csv").write_text("pipe,diameter_mm\n1,300\n2,200\n")
    return run("evaluate", path, folder / "design.csv", *options)


def test_a_misreading_of_ours_is_not_confirmed(tmp_path, monkeypatch):
    def without_demand(file, ids_first):
        copy = mending.mended(file, ids_first)
        return copy._replace(lines=tuple((at, line.replace(b"B 12 15", b"B 12 0")) for at, line in copy.lines))

    monkeypatch.setattr(engine, "mended", without_demand)
    problem = gpuhydro.load_problem(write_problem(tmp_path))
    assert problem.evaluate([3, 0]).violation == 0
    found = problem.assess([3, 0])
    assert (found.feasible, found.confirmed_by, found.violations[0].element) == (False, None, "B")
    assert "EPANET's head at node B differs" in found.warnings[-1]


def test_a_range_of_statuses_does_not_reopen_what_the_design_leaves_out(run, tmp_path):
    assert run("solve", FAULTS / "status-range", *QUICK, "--out", tmp_path).status == 0
    sizes = json.loads((tmp_path / "result.json").read_text())["tables"]["pipes"]["diameter_mm"]
    with epanet_on(tmp_path / "network.inp") as epanet:
        assert sorted(sizes) == [0, 0, 200]
        assert epanet.solve().flow == pytest.approx([40 * bool(size) for size in sizes], abs=1e-3)


@pytest.mark.parametrize(
    ("network", "reason"),
    [
        (LINE.replace("\n", "\r"), "carriage return"),
        (adding(LINE, "[CONTROL]\nLINK 2 CLOSED AT TIME 5"), "error 299"),
        ("[PIPES]\n1 R A 1000 300 130\n" + LINE.replace("1 R A 1000 300 130\n", ""), "undefined node R"),
        (LINE.replace("A 10 20", "A 10 20 ;" + "long " * 500), "line 2 is too long"),
        (adding(LINE, "[OPTIONS]\nHydraulics Use earlier.hyd"), "another file"),
        (adding(LINE, f"[TAGS]\nNODE {'x' * 400} old"), "a word in line 10"),
        (adding(LINE, f"[PATTERNS]\n{'p' * 31} 1"), "a byte too long"),
        (LINE, None),
        (adding(LINE, "[REPORT]\nStatus Full\nFile a.txt\n[OPTIONS]\nHydraulics Save b\nMap c"), None),
    ],
    ids=range(9),
)
def test_the_result_says_when_only_a_mended_copy_could_be_read(network, reason, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = evaluated(run, tmp_path, network, "--json")
    assert (ran.json["confirmed_by"], ran.json["on_mended_copy"]) == ("EPANET", bool(reason))
    assert [reason in warning for warning in ran.json["warnings"]] == [True] * bool(reason)
    assert ("mended copy" in evaluated(run, tmp_path, network).out) == bool(reason)
    assert {path.suffix for path in tmp_path.iterdir()} == {".inp", ".csv", ".toml"}


def test_what_epanet_warns_of_is_passed_on(run, tmp_path):
    network = adding(LINE, "[PUMPS]\nweak R A HEAD c\n[CURVES]\nc 0.1 0.01\n[OPTIONS]\nTrials 1")
    ran = evaluated(run, tmp_path, network.replace("B 12", "B 70"), "--json", limits="max_velocity_m_s = 2")
    assert ran.status == 0
    for words in ("pump weak runs beyond", "negative at node B", "own options, EPANET is unbalanced"):
        assert words in " ".join(ran.json["warnings"]) and words in ran.err


HUNTING = adding(
    LINE,
    f"[PUMPS]\nP R B HEAD c\n[CURVES]\nc 90 10\n[STATUS]\nP Closed\n[PATTERNS]\n1 0.1 0.1 1\n{HOURS}"
    "[CONTROLS]\nLINK P OPEN IF NODE B BELOW 47\nLINK P CLOSED IF NODE B ABOVE 48",
)
"""The pump's controls undo each other in hour 2, when the demand brings B's pressure below them."""


@pytest.mark.parametrize("ground", [10, 70], ids=["plain", "behind another warning"])
def test_a_load_whose_statuses_never_settle_is_not_confirmed(ground, tmp_path):
    limits = "max_velocity_m_s = 9\n[[loads]]\nhour = 2"
    path = write_problem(tmp_path, HUNTING.replace("A 10", f"A {ground}"), limits=limits)
    found = gpuhydro.load_problem(path).assess([3, 2])
    assert (found.confirmed_by, found.violations[0].limit) == (None, "not_converged")
    write_problem(tmp_path, HUNTING.replace("A 10", f"A {ground}"), limits="max_velocity_m_s = 9")
    assert gpuhydro.load_problem(path).assess([3, 2]).extended_period.unstable_hours == [2]


def test_an_unbalanced_step_fails_the_run_through_time(tmp_path, monkeypatch):
    monkeypatch.setattr(epanet_run, "_OPTIONS", {EN.EN_TRIALS: 1, EN.EN_UNBALANCED: 0})
    monkeypatch.setattr(extended, "run_in_epanet", partial(epanet_run.run_in_epanet, accuracies=[1e-5]))
    period = gpuhydro.load_problem(write_problem(tmp_path, HUNTING)).assess([3, 2]).extended_period
    assert not period.feasible and 2 in period.hours
    assert [(one.element, one.limit) for one in period.violations] == [("EPANET", "not_converged")]


@pytest.mark.parametrize("then", ["Stop", "Continue"])
def test_a_file_that_is_unbalanced_under_its_own_options_does_not_hold_through_time(then, run, tmp_path):
    ran = evaluated(run, tmp_path, adding(LINE, f"{HOURS}[OPTIONS]\nTrials 1\nUnbalanced {then}"))
    assert ran.out.startswith("Over time  Fails") and "raise Trials" in ran.out


@pytest.mark.parametrize(
    ("link", "later", "fault"),
    [
        ("[VALVES]\n3 B C 100 FCV 9", "[CONTROLS]\nLINK 3 1 AT TIME 2", "starved"),
        ("[PUMPS]\n3 B C HEAD c PATTERN p\n[CURVES]\nc 5 9", "[PATTERNS]\np 1 1 0 0", "cut_off"),
        ("3 B C 10 100 100", "[CONTROLS]\nLINK 3 CLOSED AT TIME 2\n[OPTIONS]\nDemand Model PDA", "cut_off"),
    ],
    ids=["valve", "pump", "pressure-driven"],
)
def test_a_failure_with_no_tanks_blames_none_and_shows_no_absurd_pressure(link, later, fault, run, tmp_path):
    network = adding(LINE.replace("[RES", "C 10 5\n[RES"), f"{link}\n{later}\n{HOURS}")
    period = evaluated(run, tmp_path, network, "--json", top='pipes = ["1", "2"]').json["extended_period"]
    assert [(one["element"], one["limit"], one["value"]) for one in period["violations"]] == [("C", fault, None)]
    assert period["hours"] == [2, 3]
    assert "tank" not in evaluated(run, tmp_path, network, top='pipes = ["1", "2"]').out.lower()


def test_the_run_through_time_says_which_demands_it_does_not_cover(run, tmp_path):
    limits = 'min_pressure_m = 30\n[[loads]]\nname = "now"\n[[loads]]\nname = "growth"\ndemand_multiplier = 1.3'
    period = evaluated(run, tmp_path, adding(LINE, HOURS), "--json", limits=limits).json["extended_period"]
    growth = {"load": "growth", "demand_multiplier": 1.3, "extra_demand": False}
    assert (period["feasible"], period["demand_multiplier"], period["not_covered"]) == (True, 1, [growth])
    said = evaluated(run, tmp_path, adding(LINE, HOURS), limits=limits).out
    assert "at the file's own demands" in said and "does not cover 'growth' (1.3 times" in said


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (adding(LINE, f"[RULES]\nRULE low\nIF NODE B PRESSURE < 3\nTHEN PIPE 2 STATUS IS OPEN\n{HOURS}"), "rule low"),
        (adding(LINE.replace("[PIPES]", "[TANKS]\nT 50 9 0 12 90 0\n[PIPES]\n3 T A 9 9 99"), HOURS), "tank T"),
        (adding(LINE, "[DEMANDS]\nR 5"), "at a reservoir or tank (line 10)"),
        (adding(LINE, "[ROUGHNESS]\n1 80"), "[ROUGHNESS]"),
        (adding(LINE, "[STATUS]\n2 0"), "status of a pipe"),
        (adding(LINE, "[OPTIONS]\nDemand Multiplier"), "no value"),
        (adding(LINE, "[OPTIONS]\nPattern Day"), "default pattern Day"),
        (adding(LINE, "[OPTIONS]\nHydraulics Use a.hyd"), "saved hydraulics"),
        (adding(LINE, "[CURVES]\nc 1 9 2 5"), "points of a curve"),
        (LINE + "[DEMANDS]\nB 50\n", "what follows [END] (line 13)"),
    ],
    ids=range(10),
)
def test_what_is_left_out_is_named_by_init_and_beside_the_verdict(network, words, run, tmp_path):
    ran = evaluated(run, tmp_path, network, "--json", top='pipes = ["1", "2"]')
    assert [words in sentence for sentence in ran.json["left_out"]] == [True]
    said = run("init", tmp_path / "network.inp", "--out", tmp_path / "new").err
    used_by_a_period = words in ("rule low", "tank T")
    assert (words in said) != used_by_a_period
    assert ("\n[operation]" in (tmp_path / "new" / "problem.toml").read_text()) == used_by_a_period


def test_the_headline_names_placeholders_until_they_are_replaced(run, tmp_path):
    (tmp_path / "n.inp").write_text(adding(LINE, "[ROUGHNESS]\n1 80"))
    run("init", tmp_path / "n.inp", "--out", tmp_path)
    ran = run("solve", tmp_path, *QUICK, "--out", tmp_path / "out")
    headline = (tmp_path / "out" / "report.html").read_text("utf-8").partition("</section>")[0]
    for shown in (ran.out, headline):
        assert "prices in the catalogue are placeholders" in shown and "[ROUGHNESS]" in shown
    assert "with placeholder values and part of the model left out" in headline
    (tmp_path / "catalogue.csv").write_text(CATALOGUE)
    assert gpuhydro.load_problem(tmp_path).placeholders == ()


def test_limits_that_init_lowered_are_named(run, tmp_path):
    (tmp_path / "n.inp").write_text(LINE.replace("B 12", "B 50"))
    run("init", tmp_path / "n.inp", "--out", tmp_path)
    assert "At node B, the limit" in gpuhydro.load_problem(tmp_path).placeholders[-1]
    (tmp_path / "limits.csv").write_text("node,min_pressure_m,note\nB,25,as the network stands\n")
    assert len(gpuhydro.load_problem(tmp_path).placeholders) == 1


def test_a_column_that_is_not_read_is_named(tmp_path):
    path = write_problem(tmp_path, catalogue="diameter_mm,cost_per_m,Rougness\n200,30,90\n")
    assert ["rougness" in sentence.lower() for sentence in gpuhydro.load_problem(path).left_out] == [True]


def test_a_design_that_meets_its_limits_by_short_supply_says_so(run, tmp_path):
    network = adding(LINE, "[OPTIONS]\nDemand Model PDA\nRequired Pressure 90")
    ran = evaluated(run, tmp_path, network, "--json")
    assert ran.status == 0 and "node A, B gets less than its demand" in ran.json["warnings"][0]


def test_a_disabled_control_that_epanet_obeys_is_obeyed_and_named(run, tmp_path):
    network = adding(LINE, "3 R B 900 100 100\n[CONTROLS]\nLINK 3 CLOSED IF NODE B ABOVE 5 DISABLED")
    (tmp_path / "n.inp").write_text(network)
    ran = run("simulate", tmp_path / "n.inp", "--json")
    with epanet_on(tmp_path / "n.inp") as epanet:
        assert ran.json["flows_lps"]["3"] == epanet.solve().flow[2] == 0
    assert "marked DISABLED" in ran.err


def test_a_pressure_in_bar_is_that_of_the_files_liquid(run, tmp_path):
    network = adding(LINE, "[OPTIONS]\nSpecific Gravity 0.8\nPressure BAR")
    ran = evaluated(run, tmp_path, network, "--json", limits="min_pressure_bar = 4")
    with epanet_on(tmp_path / "network.inp") as epanet:
        epanet.solve()
        expected = epanet.call("getnodevalue", 2, EN.EN_PRESSURE)
    worst = ran.json["violations"][0]
    assert (ran.status, worst["bound"], worst["value"]) == (1, 4, pytest.approx(expected, rel=1e-3))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on open files")
def test_many_loads_need_few_open_files(tmp_path):
    loads = "".join(f"[[loads]]\nextra_demand_lps = {{ B = {at / 10} }}\n" for at in range(100))
    path = write_problem(tmp_path, adding(LINE, "[LEAKAGE]\n2 1 0"), limits=f"min_pressure_m = 30\n{loads}")
    script = (
        "import resource, sys, gpuhydro; resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64));"
        "print(gpuhydro.load_problem(sys.argv[1]).assess([3, 3]).confirmed_by)"
    )
    ran = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert ran.stdout.split() == ["EPANET"], ran.stderr


@pytest.mark.parametrize(
    "gate",
    [
        "[PUMPS]\nP B C HEAD c\n[CURVES]\nc 5 9\n[STATUS]\nP Closed",
        "P C B 10 100 100 0 CV",
        "P T C 10 100 100",
    ],
    ids=["closed pump", "check valve", "empty tank"],
)
@pytest.mark.slow
def test_simulate_names_the_nodes_that_are_cut_off_and_solves_the_rest(gate, run, tmp_path):
    network = LINE.replace("[RES", "C 10 5\n[RES").replace("[PIPES]", "[TANKS]\nT 70 1 1 5 9 0\n[PIPES]\n0 T A 9 99 99")
    (tmp_path / "n.inp").write_text(adding(network, gate))
    ran = run("simulate", tmp_path / "n.inp", "--json")
    assert (ran.status, ran.json["cut_off"], ran.json["heads_m"]["C"]) == (0, ["C"], None)
    assert "Node C is cut off" in ran.err and "link P is closed" in ran.err
    with epanet_on(tmp_path / "n.inp") as epanet:
        np.testing.assert_allclose([ran.json["heads_m"][node] for node in "AB"], epanet.solve().head[:2], atol=1e-3)
    assert "cut off" in run("simulate", tmp_path / "n.inp").out
