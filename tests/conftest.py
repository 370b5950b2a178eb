import functools

import jax
import pytest
from hypothesis import settings

import gpuhydro
from tests.support.command import runner
from tests.support.paths import folder

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def quick_compilation(request):
    """Most of the suite's time is compilation. Tests of accuracy, and long searches, are marked `optimised`."""
    jax.config.update("jax_disable_most_optimizations", not request.node.get_closest_marker("optimised"))


@pytest.fixture(scope="session")
def load():
    """A built-in or public problem by name. Sharing it shares its compiled code."""
    return functools.cache(lambda name: gpuhydro.load_problem(folder(name) / "problem.toml"))


@pytest.fixture
def run(monkeypatch, capsys):
    """The command line, in this process."""
    return runner(monkeypatch, capsys)
