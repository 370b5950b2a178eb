"""Groups of seeds on a GPU, which is faked on the CPU."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuhydro
from gpuhydro.core import memory
from gpuhydro.core.tiles import GPU_VALUES
from gpuhydro.run import groups
from gpuhydro.run.loop import Loop
from gpuhydro.run.plan import Plan
from gpuhydro.run.scheduler import Scheduler
from gpuhydro.studies import estimate

POPULATION = 16


class Waves(gpuhydro.Problem):
    """Two variables, and as many terms for each candidate as a test wants."""

    space = gpuhydro.Box([0, 0], [1, 1])

    def __init__(self, terms):
        self.terms = terms

    def evaluate(self, designs):
        waves = jnp.sin(designs.sum(-1, keepdims=True) * jnp.arange(self.terms))
        return gpuhydro.Scores(waves.sum(-1), jnp.zeros(designs.shape[:-1]))


def plan_of(terms):
    return Plan(Waves(terms), "random", {"population": POPULATION}, 2 * POPULATION)


@pytest.fixture(scope="module")
def plan():
    return plan_of(terms=3)


@pytest.fixture
def searched(monkeypatch):
    """The seeds of each group that the GPU has run."""
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    search = Loop.search
    seen = []

    def noted(loop, seeds, *more):
        seen.append(seeds.tolist())
        return search(loop, seeds, *more)

    monkeypatch.setattr(Loop, "search", noted)
    return seen


@pytest.mark.slow
def test_a_group_is_no_wider_than_the_seeds_need(plan, searched):
    alone = plan.run(range(7, 8))
    together = plan.run(range(6, 9))
    assert searched == [[7], [6, 7, 8, 9]]
    assert [result.seed for result in together] == [6, 7, 8]
    np.testing.assert_array_equal(alone[0].design, together[1].design)


def test_a_large_evaluator_narrows_the_group_though_its_designs_are_small(plan, searched):
    assert plan.width(cpu=False) == 256
    assert plan_of(terms=GPU_VALUES // POPULATION // 5).width(cpu=False) == 4
    assert plan_of(terms=GPU_VALUES).width(cpu=False) == 1


def test_a_group_fits_the_memory_of_the_device(plan, searched, monkeypatch):
    for_four = groups._planned_bytes(plan.loop, 4)
    monkeypatch.setattr(memory, "device_bytes", lambda: 1.5 * for_four)
    assert [result.seed for result in plan.run(range(1, 8))] == list(range(1, 8))
    assert searched == [[1, 2, 3, 4], [5, 6, 7, 8]]


def test_the_search_reuses_the_program_that_was_measured(plan, searched, caplog):
    with jax.log_compiles():
        plan.run(range(2))
    assert caplog.text.count("Finished XLA compilation of jit(advance)") == 1


def test_an_estimate_tries_the_group_that_will_run(plan, searched):
    assert estimate.seconds([(plan, range(3))], workers=1) > 0
    assert {len(group) for group in searched} == {4}


@given(first=st.integers(0, 300), count=st.integers(1, 3000), pace=st.sampled_from([1e-4, 1e-2, 1]))
def test_no_chunk_is_a_short_remainder(plan, first, count, pace):
    seeds = range(first, first + count)
    scheduler = Scheduler([(plan, seeds)])
    done = []
    while chunk := scheduler.take(None, 2, cpu=False):
        assert len(chunk.seeds) >= min(count, plan.width(cpu=False) // 2)
        scheduler.finished(chunk, pace * len(chunk.seeds))
        done += chunk.seeds
    assert done == list(seeds)
