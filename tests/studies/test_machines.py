"""One study gives one runs.csv, wherever it runs and whatever is killed."""

import os
import re
import shutil
import signal
import socket
import sys
import threading
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import gpuhydro
from gpuhydro.run import cluster, spread
from gpuhydro.run import scheduler as scheduling
from tests.support.paths import CASES
from tests.support.studies import chunks, start, wait_for
from tests.support.toys import Bowl

pytestmark = [pytest.mark.optimised, pytest.mark.usefixtures("no_figures")]
STUDY = """
problems = ["town"]
seeds = 40
evaluations = 3000
[[algorithms]]
name = "de"
set = { scale = [0.5, 0.8] }
"""


@pytest.fixture(scope="module")
def undisturbed():
    return {}


@pytest.fixture
def study(tmp_path, undisturbed, no_figures, monkeypatch):
    """The study file, a folder for it, and a check of the runs there. In this process a chunk is one seed."""
    shutil.copytree(CASES / "hanoi", tmp_path / "town")
    (path := tmp_path / "study.toml").write_text(STUDY)
    if not undisturbed:
        gpuhydro.run_study(path, tmp_path / "alone", workers=1)
        undisturbed["runs"] = (tmp_path / "alone" / "runs.csv").read_bytes()
        assert len({line.split(b",")[4] for line in undisturbed["runs"].splitlines()}) > 30
    monkeypatch.setattr(scheduling, "_SECONDS", 0)
    return path, tmp_path / "out", lambda: (tmp_path / "out" / "runs.csv").read_bytes() == undisturbed["runs"]


@pytest.mark.slow
def test_after_sigkill_the_workers_end_and_the_study_goes_on(study, run):
    path, out, same = study
    process = start("gpuhydro", "study", path, "--out", out, "--workers", 2)
    try:
        wait_for(lambda: chunks(out))
        process.send_signal(signal.SIGSTOP)
        workers = psutil.Process(process.pid).children()
        assert "another process" in run("study", path, "--out", out).err
    finally:
        process.kill()
        process.wait()
    assert len(workers) == 2
    wait_for(lambda: all(ended(worker) for worker in workers), 30)
    kept = chunks(out)
    assert gpuhydro.read_study(out).missing
    assert run("study", path, "--out", out, "--workers", 1).status == 0
    assert same() and kept.items() <= chunks(out).items()


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_a_killed_worker_process_costs_only_its_chunk(study, caplog):
    path, out, same = study
    victims = []

    def kill_one(done, total):
        if done > 5 and not victims:
            victims.append(psutil.Process().children()[-1])
            victims[0].kill()

    gpuhydro.run_study(path, out, workers=2, progress=kill_one)
    assert same() and caplog.text.count("A worker process stopped") == 1
    assert not psutil.Process().children()


@pytest.mark.slow
def test_ctrl_c_keeps_the_finished_runs(study):
    path, out, same = study

    def press(done, total):
        if done > 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gpuhydro.run_study(path, out, workers=1, progress=press)
    assert 0 < gpuhydro.read_study(out).missing < 77
    gpuhydro.run_study(path, out, workers=1)
    assert same()


@pytest.mark.slow
def test_four_virtual_devices_all_work(study, tmp_path):
    path, out, same = study
    (tmp_path / "on_devices.py").write_text(f"""
import jax, gpuhydro, gpuhydro.studies.saving
from gpuhydro.run.loop import Loop
gpuhydro.studies.saving.render_study = lambda study: {{}}
advance, used = Loop.advance, set()
def watched(*arguments):
    runs = advance(*arguments)
    used.update(runs.history.devices())
    return runs
Loop.advance = watched
gpuhydro.run_study({str(path)!r}, {str(out)!r})
assert used == set(jax.devices()) and len(used) == 4
""")
    assert start("on_devices", cwd=tmp_path, JAX_NUM_CPU_DEVICES="4").wait(300) == 0
    assert same()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def dask(folder):
    """A scheduler on loopback: its address, a way to start a worker, and every process so far."""
    address, processes = f"tcp://127.0.0.1:{(port := free_port())}", []
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")

    def worker(**variables):
        options = ("--no-nanny", "--nthreads", 1, "--local-directory", folder)
        processes.append(start("dask", "worker", address, *local, *options, cwd=folder, **variables))

    try:
        processes.append(start("dask", "scheduler", *local, "--port", port, cwd=folder))
        yield address, worker, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def joined(address, count):
    from distributed import Client

    with Client(address, timeout=60, set_as_default=False) as client:
        client.wait_for_workers(count, 60)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gains_a_wrong_one_and_then_ends(study, tmp_path, run, monkeypatch):
    path, out, same = study
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
    with dask(tmp_path) as (address, worker, processes):
        worker(), worker()
        joined(address, 2)

        def halfway(done, total):
            if (tmp_path / "town").exists():  # the workers have no disk in common with us
                (tmp_path / "town").rename(tmp_path / "away")
            if done >= total // 2:
                processes[1].kill()

        gpuhydro.run_study(path, out, scheduler=address, progress=halfway)
        assert same() and processes[1].poll() is not None
        (tmp_path / "away").rename(tmp_path / "town")

        other = shutil.copytree(Path(gpuhydro.__file__).parent, tmp_path / "old" / "gpuhydro")
        (other / "version.py").write_text((other / "version.py").read_text().replace(gpuhydro.__version__, "0.0.7"))
        worker(PYTHONPATH=str(other.parent))
        joined(address, 2)
        ran = run("study", path, "--out", tmp_path / "mixed", "--scheduler", address)
        assert ran.status == 2 and "has gpuhydro 0.0.7" in ran.err and not (tmp_path / "mixed").exists()
        processes[3].kill()

        def end(done, total):
            if done > 3:
                processes[0].kill()

        with pytest.raises(gpuhydro.InputError, match=r"was lost.*finished runs are kept"):
            gpuhydro.run_study(path, tmp_path / "cut", scheduler=address, progress=end)
        ran = run("study", path, "--out", tmp_path / "none", "--scheduler", address)
        assert ran.status == 2 and "Cannot reach" in ran.err and not (tmp_path / "none").exists()


# Two machines whose workers never finish a chunk. Each is cheap: it loads JAX once, and compiles nothing.
SIXTEEN_BUSY_WORKERS = """
import asyncio, sys, tempfile, time
from distributed import Worker
from gpuhydro.run import payloads
def hold(payload):
    tempfile.mkstemp(".begun", dir=".")
    time.sleep(600)
payloads.perform_payload = hold
async def main():
    for _ in range(16):
        await Worker(sys.argv[1], nthreads=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", local_directory=".")
    await asyncio.sleep(600)
asyncio.run(main())
"""
WORKERS_THAT_A_CHUNK_KILLS = """
import asyncio, os, sys
from distributed import Worker
from gpuhydro.run import payloads
payloads.perform_payload = lambda payload: os._exit(1)
async def main():
    local = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", local_directory=".", death_timeout=10)
    await (await Worker(sys.argv[1], nthreads=1, **local)).finished()
for _ in range(4):
    if not os.fork():
        asyncio.run(main())
        os._exit(0)
    os.wait()
"""


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.slow
def test_a_study_outlives_a_machine_of_sixteen_workers(study, tmp_path, caplog):
    path, out, same = study
    (tmp_path / "machine.py").write_text(SIXTEEN_BUSY_WORKERS)
    with dask(tmp_path) as (address, worker, processes):
        processes.append(machine := start("machine", address, cwd=tmp_path))
        worker()
        joined(address, 17)
        sockets = [one for process in processes for one in psutil.Process(process.pid).net_connections()]
        assert {one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN} == {"127.0.0.1"}

        def cut_the_power(done, total):
            if len(list(tmp_path.glob("*.begun"))) == 16:
                machine.kill()

        gpuhydro.run_study(path, out, scheduler=address, progress=cut_the_power)
    assert same() and sum(map(int, re.findall(r"Lost (\d+) worker", caplog.text))) == 16


@pytest.mark.skipif(not hasattr(os, "fork"), reason="its workers are forked")
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.slow
def test_a_chunk_that_kills_workers_in_turn_ends_the_study(study, tmp_path):
    path, out, _ = study
    (tmp_path / "machine.py").write_text(WORKERS_THAT_A_CHUNK_KILLS)
    with dask(tmp_path) as (address, _, processes):
        processes.append(start("machine", address, cwd=tmp_path))
        joined(address, 1)
        with pytest.raises(gpuhydro.InputError, match=r"seed 0, has killed 4 workers.*memory.*runs are kept"):
            gpuhydro.run_study(path, out, scheduler=address)


def test_every_dask_command_in_the_manual_keeps_http_to_its_own_machine():
    manual = (Path(__file__).parents[2] / "docs/reference/clusters.md").read_text("utf-8").replace("\\\n", "")
    commands = re.findall(r"dask (?:scheduler|worker) .*", manual)
    assert commands and all("--dashboard-address 127.0.0.1:" in command for command in commands)


@pytest.mark.slow
def test_a_worker_process_leaves_standard_input_free_for_libraries(caplog):
    parent = os.getpid()

    class Inquisitive(Bowl):
        def evaluate(self, designs):
            if os.getpid() != parent:
                assert os.path.samestat(os.fstat(0), Path(os.devnull).stat()) and "scipy.linalg" in sys.modules
            return super().evaluate(designs)

    assert gpuhydro.solve(Inquisitive(), "random", seeds=4, evaluations=100, workers=2).workers == 2
    assert not caplog.text


def test_a_study_runs_on_a_disk_without_locks(study, monkeypatch, caplog):
    def unsupported():
        raise NotImplementedError

    path, out, same = study
    lock = SimpleNamespace(acquire=unsupported, release=lambda: None)
    monkeypatch.setattr("gpuhydro.studies.store.FileLock", lambda path, timeout: lock)
    gpuhydro.run_study(path, out, workers=1)
    assert same() and "no locks" in caplog.text


@pytest.mark.slow
def test_solve_moves_a_long_search_to_every_core_and_ctrl_c_keeps_the_best(monkeypatch):
    problem, options = gpuhydro.load_problem("hanoi"), {"seeds": 12, "evaluations": 3000}
    alone = gpuhydro.solve(problem, "de", **options)
    monkeypatch.setattr(spread, "_WORTH_SECONDS", 0)
    monkeypatch.setattr(spread, "capacity", lambda workers: 2)
    shared = gpuhydro.solve(problem, "de", **options)
    assert (alone.workers, shared.workers) == (1, 2)
    assert (shared.designs == alone.designs).all() and (shared.history == alone.history).all()

    pressed = []

    def press(done, least):
        if least < float("inf") and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(gpuhydro.Interrupted) as caught:
        gpuhydro.solve(problem, "de", evaluations=10**10, progress=press)
    signal.signal(signal.SIGINT, before)
    assert caught.value.result.best.feasible and caught.value.result.seeds.tolist() == [0, 1]


def test_work_that_cannot_be_sent_runs_here(caplog):
    problem = Bowl()
    problem.lock = threading.Lock()
    assert len(gpuhydro.solve(problem, seeds=4, evaluations=500, workers=2).costs) == 4
    assert caplog.text.count("Only one process") == 1


def test_what_a_users_object_prints_or_raises_in_a_worker_does_no_harm():
    parent = os.getpid()

    class Homesick(Bowl):
        def evaluate(self, designs):
            print("tracing", flush=True)
            if os.getpid() != parent:
                raise RuntimeError("not at home")
            return super().evaluate(designs)

    options = {"seeds": 4, "evaluations": 500}
    assert (gpuhydro.solve(Homesick(), workers=2, **options).costs == gpuhydro.solve(Bowl(), **options).costs).all()


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.slow
def test_a_cluster_gives_the_same_fronts(tmp_path):
    plan = {"problems": ["two-loop"], "algorithms": ["nsga2"], "seeds": 4, "evaluations": 1000}
    plan["objectives"] = ["cost", "resilience"]
    gpuhydro.run_study(plan, tmp_path / "here", workers=1)
    with dask(tmp_path) as (address, worker, _):
        worker()
        joined(address, 1)
        gpuhydro.run_study(plan, tmp_path / "there", scheduler=address)
    for name in ("runs.csv", "front-two-loop/front.csv", "front-two-loop/front-designs.csv"):
        assert (tmp_path / "there" / name).read_bytes() == (tmp_path / "here" / name).read_bytes()
