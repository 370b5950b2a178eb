"""The last step of `auto`, against trying each variable of the design that it reports."""

from threading import Event

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuhydro
from gpuhydro.run import trimming

VARIABLES = 40
RNG = np.random.default_rng(0)
PRICE = RNG.integers(1, 100, VARIABLES)
SUPPLY = RNG.integers(-1, 6, (5, VARIABLES))  # a few negative, so that one step down can make room for another


class Covering(gpuhydro.Problem):
    space = gpuhydro.Choices([5] * VARIABLES)

    def evaluate(self, designs):
        shortfall = jnp.maximum(SUPPLY.sum(1) - designs @ SUPPLY.T, 0)
        return gpuhydro.Scores(1.0 * designs @ PRICE, 1.0 * shortfall.sum(-1))


COVERING = Covering()


def covers(design):
    return bool((SUPPLY @ design >= SUPPLY.sum(1)).all())


def one_down(design):
    return [design - step for step in np.eye(design.size, dtype=np.int32)[design > 0]]


def trim(design, allowed=10**6, holds=lambda design: True, stop=None):
    return trimming.trim(COVERING, design, float(design @ PRICE), allowed, holds, stop or Event())


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_no_variable_can_then_go_down(seed):
    start = np.random.default_rng(seed).integers(2, 5, VARIABLES, np.int32)
    last = trim(start)
    assert last.finished and covers(last.design) and last.cost == last.design @ PRICE
    assert not any(map(covers, one_down(last.design)))


def test_the_independent_check_has_the_last_word():
    dearest = PRICE.argmax()
    last = trim(np.full(VARIABLES, 4, np.int32), holds=lambda design: design[dearest] >= 3)
    assert last.finished and last.design[dearest] == 3
    assert not any(covers(other) for other in one_down(last.design) if other[dearest] == 3)


@pytest.mark.parametrize("allowed", [0, 5, 20, 50])
def test_it_keeps_to_its_allowance(allowed, monkeypatch):
    scored = []
    in_float64 = trimming.scoring.in_float64
    monkeypatch.setattr(trimming.scoring, "in_float64", lambda *both: scored.extend(both[1]) or in_float64(*both))
    last = trim(np.full(VARIABLES, 4, np.int32), allowed)
    assert len(scored) == allowed and not last.finished and covers(last.design)


def test_it_stops_when_told():
    stop = Event()
    stop.set()
    assert trim(np.full(VARIABLES, 4, np.int32), stop=stop).found == 0


@pytest.mark.slow
def test_every_seed_of_a_short_search_is_trimmed_within_its_budget(load):
    hanoi = load("hanoi")
    result = gpuhydro.solve(hanoi, seeds=8, evaluations=2000)
    assert (result.evaluations == 2000).all() and result.checkpoints[-1] == 2000
    assert (result.history[:, -1] == result.costs).all()
    assert (result.history[:, -1] < result.history[:, -2]).any()
    for design in result.designs[np.isfinite(result.costs)]:
        assert (hanoi.evaluate(np.resize(one_down(design), (34, 34))).violation > 0).all()


def test_a_budget_too_small_for_it_gets_a_warning(load):
    result = gpuhydro.solve(load("hanoi"), seeds=1, evaluations=80)
    assert result.best.feasible
    assert any("tried one smaller" in warning for warning in result.best.assessment.warnings)
