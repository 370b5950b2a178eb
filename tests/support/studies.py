"""Small studies, and ways to look into their folders."""

import csv
import os
import subprocess
import sys
import time

from tests.support.networks import write_problem

ENTRIES = """
[[algorithms]]
name = "de"
set = { scale = [0.5, 0.8] }
"""


def write_study(folder, entries=ENTRIES, problems='"town/problem.toml"', top="seeds = 6\nevaluations = 500"):
    (folder / "town").mkdir(exist_ok=True)
    write_problem(folder / "town")
    path = folder / "study.toml"
    path.write_text(f"problems = [{problems}]\n{top}\n{entries}", "utf-8")
    return path


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def chunks(folder):
    """Each chunk with the stamp of its writing."""
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.glob("chunks/*/*.npz")}


def start(module, *arguments, cwd=None, **variables):
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), **variables}
    return subprocess.Popen([sys.executable, "-m", module, *map(str, arguments)], env=environment, cwd=cwd)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return found
