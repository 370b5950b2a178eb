import json
import os
import subprocess
import sys

import pytest

from gpuhydro.cli import cache
from tests.support.networks import LINE, write_problem

# What every command does, around the least work that compiles. It prints its answer and how often the cache had it.
COMMAND = """
from gpuhydro.cli.cache import compilation_cache
with compilation_cache():
    import jax
    events = []
    jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
    print(jax.jit(lambda x: x + 1)(6), sum(event.endswith("cache_hits") for event in events))
"""
# The command line, which says when it traces the hydraulics.
COUNTING_TRACES = """
import sys
from gpuhydro.cli import main
from gpuhydro.cli.cache import compilation_cache
with compilation_cache():
    from gpuhydro.hydraulics.loops.solver import Solver
solve = Solver.__call__
Solver.__call__ = lambda *arguments: print("traced", file=sys.stderr) or solve(*arguments)
main()
"""


def command(folder):
    usual = {name: value for name, value in os.environ.items() if "_CACHE" not in name}
    ran = subprocess.run(
        [sys.executable, "-c", COMMAND], env={**usual, "XDG_CACHE_HOME": str(folder)}, capture_output=True, text=True
    )
    assert (ran.returncode, ran.stderr) == (0, "")
    return ran.stdout.split()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no XDG_CACHE_HOME")
@pytest.mark.slow
def test_a_second_command_compiles_nothing_and_a_damaged_cache_heals(tmp_path):
    assert [command(tmp_path), command(tmp_path)] == [["7", "0"], ["7", "1"]]
    (entry,) = tmp_path.glob("gpuhydro/*/*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    assert command(tmp_path) == ["7", "0"]
    assert not entry.exists()


@pytest.mark.parametrize("case", ["off", "under a file", "read-only", "jax's own"])
def test_no_cache_is_set_up_where_it_is_unwanted_or_cannot_be_written(case, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    settings = {"GPUHYDRO_CACHE": {"off": "off", "under a file": str(tmp_path / "file/cache")}.get(case, str(tmp_path))}
    settings |= {"JAX_COMPILATION_CACHE_DIR": "theirs"} if case == "jax's own" else {}
    monkeypatch.setattr(os, "environ", dict(settings))
    if case == "read-only":
        monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind root
    with cache.compilation_cache():
        assert os.environ == settings


@pytest.mark.slow
def test_a_second_search_is_not_traced_again_unless_its_files_change(tmp_path):
    problem = write_problem(tmp_path, LINE, "diameter_mm,cost_per_m\n100,10\n200,30\n300,55\n")
    usual = {name: value for name, value in os.environ.items() if "_CACHE" not in name}
    search = ["solve", str(problem), "--algorithm", "de", "--seeds", "1", "--evaluations", "1000", "--json"]

    def solve():
        command = [sys.executable, "-c", COUNTING_TRACES, *search]
        ran = subprocess.run(command, env={**usual, "GPUHYDRO_CACHE": str(tmp_path / "cache")}, capture_output=True)
        assert ran.returncode == 0, ran.stderr
        return json.loads(ran.stdout)["best"]["cost"], b"traced" in ran.stderr

    cost, was_traced = solve()
    assert was_traced
    assert solve() == (cost, False)

    for kept in tmp_path.glob("cache/*/*.traced"):
        kept.write_bytes(kept.read_bytes()[:-9])
    assert solve() == (cost, True)

    catalogue = next(tmp_path.glob("*.csv"))
    catalogue.write_text("diameter_mm,cost_per_m\n100,20\n200,60\n300,110\n")
    assert solve() == (pytest.approx(2 * cost), True)
