import hashlib
import json
import os
import select
import signal
import subprocess
import sys

import pytest

from tests.support.networks import CATALOGUE, LINE, adding, looped, write_problem
from tests.support.paths import CASES, DATA
from tests.support.reference import epanet_on


@pytest.mark.optimised
@pytest.mark.slow
def test_solve_hanoi_reaches_the_best_known_design(run, tmp_path):
    ran = run("solve", "hanoi", "--out", tmp_path, "--json")
    best = ran.json["best"]
    assert (ran.status, ran.err, round(best["cost"]), best["feasible"]) == (0, "", 6_081_087, True)
    assert ran.json["costs"][best["seed"]] == best["cost"] == min(ran.json["costs"])
    assert ran.json["evaluations"] == [34_000] * 10
    written = {"design.csv", "network.inp", "result.json", "result.xlsx", "report.html"}
    assert {path.name for path in tmp_path.iterdir()} == written
    with epanet_on(tmp_path / "network.inp") as epanet:
        assert epanet.solve().pressure[epanet.junction].min() == pytest.approx(30.006, abs=1e-3)
    again = run("evaluate", "hanoi", tmp_path / "design.csv", "--json")
    assert (again.status, again.json["cost"], again.json["violations"]) == (0, best["cost"], [])
    stored = json.loads((tmp_path / "result.json").read_text())
    assert stored["format_version"] == 1
    digest = hashlib.sha256((CASES / "hanoi" / "network.inp").read_bytes()).hexdigest()
    assert {"file": "network.inp", "sha256": digest} in stored["inputs"]


@pytest.mark.slow
def test_a_pipe_left_out_is_closed_in_the_written_network(run, tmp_path):
    path = write_problem(tmp_path, LINE.replace("[OPT", "=3 R B 5000 0.0001 130\n[OPT"), CATALOGUE + "0,0\n")
    ran = run(
        "solve", path, "--out", tmp_path / "out", "--evaluations", 1000, "--algorithm", "de", "--set", "scale=0.5"
    )
    assert ran.status == 0
    assert "Feasible, confirmed by EPANET" in ran.out and "on cpu" in ran.out
    with epanet_on(tmp_path / "out" / "network.inp") as epanet:
        assert epanet.solve().flow[2] == 0
        assert epanet.pressure[epanet.junction].min() >= 30
    assert run("evaluate", path, tmp_path / "out" / "design.csv").status == 0


@pytest.mark.slow
def test_an_impossible_problem_names_what_blocks_it(run, tmp_path):
    path = write_problem(tmp_path, limits="min_pressure_m = 48.5\nmax_velocity_m_s = 3")
    ran = run("solve", path, "--seeds", 2, "--evaluations", 500, "--set", "population=48", "--out", tmp_path / "out")
    assert ran.status == 1
    assert "node B: 46.9" in ran.out and "min_pressure_m = 48.5" in ran.out and "max_velocity" not in ran.out
    assert json.loads((tmp_path / "out" / "result.json").read_text())["costs"] == [None, None]
    assert [line.split(",")[1] for line in (tmp_path / "out" / "design.csv").read_text().splitlines()[1:]] == [
        "300.0"
    ] * 2


def test_evaluate_lists_each_broken_limit(run):
    ran = run("evaluate", "hanoi", DATA / "hanoi" / "published-fmga.csv", "--json")
    assert (ran.status, ran.json["feasible"], len(ran.json["violations"])) == (1, False, 4)
    worst = {key: ran.json["violations"][0][key] for key in ("element", "limit", "value", "bound")}
    assert worst == {"element": "29", "limit": "min_pressure_m", "value": pytest.approx(27.77, abs=0.01), "bound": 30}


def test_simulate_agrees_with_epanet(run, tmp_path):
    (tmp_path / "n.inp").write_text(looped(4))
    found = run("simulate", tmp_path / "n.inp", "--json").json
    with epanet_on(tmp_path / "n.inp") as epanet:
        epanet.solve()
    assert found["engine"] == "jax"
    assert found["heads_m"] == pytest.approx(dict(zip(epanet.nodes, epanet.head, strict=True)), abs=1e-4)
    assert found["flows_lps"] == pytest.approx(dict(zip(epanet.links, epanet.flow, strict=True)), abs=1e-3)
    assert f"{found['heads_m']['J3']:.3f}" in run("simulate", tmp_path / "n.inp").out


@pytest.mark.parametrize(
    ("command", "names"),
    [("problems", {"two-loop", "hanoi", "jangal"}), ("algorithms", {"auto", "de", "ga", "random"})],
)
def test_lists(command, names, run):
    assert {one["name"] for one in run(command, "--json").json} >= names
    assert all(name in run(command).out for name in names)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "hanio"], "Did you mean 'hanoi'"),
        (["solve", "gone.toml"], "gone.toml: no such file"),
        (["solve", "network.inp"], "run: gpuhydro init network.inp"),
        (["init", "network.inp"], "init replaces nothing"),
        (["init", "network.inp", "--kind", "sewer", "--out", "new"], "cannot be a 'sewer' problem"),
        (["init", "catalogue.csv", "--out", "new"], "found no header"),
        (["solve", "hanoi", "--set", "population"], "KEY=VALUE"),
        (["solve", "hanoi", "--encoding", "slopes"], "no encoding 'slopes'"),
        (["solve", "problem.toml", "--out", "."], "would be overwritten"),
        (["solve", "hanoi", "--out", "problem.toml/inside"], "this is a file"),
        (["solve", "hanoi", "--out", "new", "--seeds", "0"], "at least 1"),
        (["evaluate", "hanoi", "gone.csv"], "gone.csv: no such file"),
        (["simulate", "."], "this is a folder"),
    ],
)
def test_bad_input_gets_one_message_and_no_files(arguments, message, run, tmp_path, monkeypatch):
    write_problem(tmp_path)
    monkeypatch.chdir(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    ran = run(*arguments)
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert message in ran.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_two_solves_in_one_folder_leave_whole_results_and_nothing_else(tmp_path):
    path, scratch = write_problem(tmp_path / "work", adding(LINE, "[TIMES]\nDuration 2")), tmp_path / "scratch"
    scratch.mkdir()
    command = [sys.executable, "-m", "gpuhydro", "solve", path, "--algorithm=random", "--evaluations=100", "--out=out"]
    options = {"cwd": path.parent, "env": {**os.environ, "TMPDIR": str(scratch)}, "stdout": subprocess.DEVNULL}
    assert [one.wait() for one in [subprocess.Popen(command, **options) for _ in range(2)]] == [0, 0]
    assert {one.name for one in path.parent.iterdir()} == {"problem.toml", "network.inp", "catalogue.csv", "out"}
    assert len(list((path.parent / "out").iterdir())) == 5 and not list(scratch.iterdir())
    assert json.loads((path.parent / "out" / "result.json").read_text())["best"]["cost"] == 1000 * 30 + 800 * 18


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["solve", "--help"]])
def test_help_does_not_import_jax(arguments):
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "gpuhydro", *arguments], capture_output=True, text=True
    )
    assert ran.returncode == 0 and "gpuhydro" in ran.stdout
    assert "gpuhydro.cli" in ran.stderr and "jax" not in ran.stderr


@pytest.mark.slow
def test_importing_changes_no_jax_setting():
    script = "import jax; was = dict(jax.config.values); from gpuhydro import *; assert was == jax.config.values"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_a_terminal_gets_a_bar_and_ctrl_c_saves_the_best(tmp_path):
    screen, terminal = os.openpty()
    # A shell starts background jobs with Ctrl-C ignored, and the tests may be one.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); import gpuhydro.__main__"
    command = [
        sys.executable,
        "-c",
        script,
        "solve",
        "two-loop",
        "--algorithm=de",
        "--evaluations",
        str(10**10),
        "--json",
        "--out",
        tmp_path,
    ]
    process = subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env={"PATH": os.environ["PATH"], "PYTHONPATH": os.pathsep.join(sys.path), "TERM": "xterm", "COLUMNS": "100"},
    )
    try:
        drawn = b""
        while b"left, best" not in drawn:
            assert select.select([screen], [], [], 120)[0], drawn
            drawn += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        while process.poll() is None:  # keep the terminal drained
            if select.select([screen], [], [], 0.1)[0]:
                os.read(screen, 4096)
        found = json.loads(process.communicate()[0])
    finally:
        process.kill()
        os.close(screen)
        os.close(terminal)
    assert (process.returncode, found["interrupted"], found["best"]["feasible"]) == (0, True, True)
    assert (tmp_path / "design.csv").exists()
