import pickle
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuhydro
from gpuhydro.run.scheduler import Scheduler
from tests.support.paths import CASES


class Sketch:
    """As much of a plan as the scheduler sees."""

    problem = SimpleNamespace(space=SimpleNamespace(variables=10))

    def __init__(self, loop):
        self.loop = loop

    def width(self, cpu):
        return self.loop + 1


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 9), st.integers(1, 3000)), min_size=1), st.randoms())
def test_every_seed_is_done_once_whoever_is_slow_or_lost(jobs, random):
    work = [(Sketch(loop), range(first, first + count)) for loop, first, count in jobs[:5]]
    scheduler, busy, done = Scheduler(work), {}, {plan: [] for plan, _ in work}
    draws = np.random.default_rng(random.getrandbits(32))
    while scheduler.seeds or busy:
        busy |= {k: chunk for k in range(3) if k not in busy and (chunk := scheduler.take(k, 3, True))}
        chunk = busy.pop(draws.choice(list(busy)))
        assert 0 < len(chunk.seeds) <= 1024
        if draws.random() < 0.2:
            scheduler.lost(chunk)
        else:
            scheduler.finished(chunk, draws.choice([1e-4, 1e-2, 1]) * len(chunk.seeds))
            done[chunk.plan] += chunk.seeds
    assert all(sorted(done[plan]) == list(seeds) for plan, seeds in work)


def test_workers_start_on_different_code_and_keep_to_it():
    scheduler = Scheduler([(Sketch(loop), range(8)) for loop in (0, 0, 1)])
    first, second = (scheduler.take(worker, 2, True) for worker in "ab")
    scheduler.finished(second, 1)
    assert [chunk.plan.loop for chunk in (first, second, scheduler.take("b", 2, True))] == [0, 1, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "encoding"), [("kerman", "slopes"), ("two-loop", "continuous"), ("three-source", None)]
)
def test_a_problem_travels_without_its_files(name, encoding, tmp_path):
    for path in (CASES / name).iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    problem = gpuhydro.load_problem(tmp_path, encoding)
    problem.penalty = 7.0
    for path in tmp_path.iterdir():
        path.unlink()
    copy, designs = pickle.loads(pickle.dumps(problem)), problem.sample(jax.random.key(0), 3)
    assert (copy.encoding, copy.penalty, copy.inputs) == (encoding, 7, problem.inputs)
    np.testing.assert_array_equal(copy.evaluate(designs).cost, problem.evaluate(designs).cost)
