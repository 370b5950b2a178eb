import functools
import gc
import os
import signal
from pathlib import Path

import jax
import pytest
from hypothesis import settings

import gpuhydro
from tests.support.command import runner
from tests.support.compiling import use_plain_emitters
from tests.support.paths import folder

MOST_MAPS = 30_000

os.environ.setdefault("PJRT_NPROC", "1")  # each core already has a worker of pytest
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def quick_compilation(request, monkeypatch):
    """Most of the suite's time is compilation. Tests of accuracy, and long searches, are marked `optimised`."""
    quick = not request.node.get_closest_marker("optimised")
    jax.config.update("jax_disable_most_optimizations", quick)
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", str(quick))
    if quick:
        use_plain_emitters(monkeypatch)


@pytest.fixture(autouse=True)
def room_for_compiled_code():
    """Each kernel that JAX holds takes a few memory maps. Linux allows 65,530, and then the compiler crashes."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > MOST_MAPS:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session", autouse=True)
def shared_compilation(tmp_path_factory):
    """Tests, and the processes that they start, reuse each other's compiled code."""
    base = tmp_path_factory.getbasetemp()
    for name, value in {
        "jax_compilation_cache_dir": str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled"),
        "jax_persistent_cache_min_compile_time_secs": 0.1,
        "jax_compilation_cache_max_size": 2**32,  # with a limit, JAX locks the cache
    }.items():
        jax.config.update(name, value)
        os.environ[name.upper()] = str(value)


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A shell starts a job in the background with Ctrl-C ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def load():
    """A built-in or public problem by name. Sharing it shares its compiled code."""
    return functools.cache(lambda name: gpuhydro.load_problem(folder(name) / "problem.toml"))


@pytest.fixture
def run(monkeypatch, capsys):
    """The command line, in this process."""
    return runner(monkeypatch, capsys)


@pytest.fixture
def no_figures(monkeypatch):
    """For studies whose tables are under test."""
    monkeypatch.setattr("gpuhydro.studies.saving.render_study", lambda study: {})
