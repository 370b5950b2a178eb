"""The built-in algorithms have the properties, and one with a fault lacks the property that it should."""

import itertools

import jax
import jax.numpy as jnp
import pytest

from gpuhydro import Scores
from gpuhydro.search import ALGORITHMS, de
from tests.support import conformance
from tests.support.conformance import BOX, CHOICES, LEARNING, Trial, failures

ON_REALS = ["de", "real-ga", "feasible-directions", "augmented-lagrangian"]
SLOW_TO_COMPILE = ["auto", "fmga", "feasible-directions"]
LACKING = {
    ("random", CHOICES): LEARNING,
    ("random", BOX): LEARNING,
    # On a box the plain ant system follows its scores, but too slowly to halve the gap within the budget.
    ("ant-system", BOX): {conformance.beats_random_sampling},
}


def cases():
    """Each on the space that it was made for, and in the slow run on the other too, if it can search that."""
    for name, algorithm in ALGORITHMS.items():
        own, other = (BOX, CHOICES) if name in ON_REALS else (CHOICES, BOX)
        yield pytest.param(name, own, id=name, marks=[pytest.mark.slow] * (name in SLOW_TO_COMPILE))
        if not algorithm.wants:
            yield pytest.param(name, other, id=f"{name}-{type(other).__name__}", marks=pytest.mark.slow)


@pytest.mark.parametrize(("name", "space"), list(cases()))
@pytest.mark.slow
def test_an_algorithm_has_every_property_but_those_known_to_be_lacking(name, space):
    assert failures(Trial(ALGORITHMS[name], space)) == LACKING.get((name, space), set())


def told(distort):
    """Differential evolution that hears distorted scores."""

    def tell(key, state, candidates, scores, settings):
        return de.tell(key, state, candidates, distort(scores), settings)

    return de.ALGORITHM._replace(tell=tell)


def with_keys(replace_key):
    def init(key, *rest):
        return de.init(replace_key(key), *rest)

    def tell(key, *rest):
        return de.tell(replace_key(key), *rest)

    return de.ALGORITHM._replace(init=init, tell=tell)


def after_tell(change):
    def tell(key, state, candidates, scores, settings):
        return change(de.tell(key, state, candidates, scores, settings), scores)

    return de.ALGORITHM._replace(tell=tell)


def ask_outside(key, state, settings):
    return de.ask(key, state, settings)[0] + 1, state


CALLS = itertools.count()
HIDDEN_STATE = with_keys(lambda key: jax.random.fold_in(key, next(CALLS)))
FAULTS = {
    "ranks backward": (told(lambda scores: Scores(-scores.cost, scores.violation)), conformance.follows_its_scores),
    "ignores cost": (told(lambda scores: Scores(0 * scores.cost, scores.violation)), conformance.beats_random_sampling),
    "ignores violation": (
        told(lambda scores: Scores(scores.cost, jnp.zeros_like(scores.cost))),
        conformance.puts_feasibility_before_cost,
    ),
    "ignores its key": (with_keys(lambda key: jax.random.key(0)), conformance.uses_its_key),
    "counts its calls": (HIDDEN_STATE, conformance.is_pure),
    "changes with each trace": (HIDDEN_STATE, conformance.runs_alike_alone_and_in_a_batch),
    "multiplies infinity by zero": (
        after_tell(lambda state, scores: state._replace(trials=state.trials + 0 * scores.violation[:, None])),
        conformance.survives_unsolvable_candidates,
    ),
    "shrinks its state": (
        after_tell(lambda state, scores: state._replace(members=state.members[1:])),
        conformance.keeps_its_state_structure,
    ),
    "leaves the space": (de.ALGORITHM._replace(ask=ask_outside), conformance.asks_for_designs_in_the_space),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.slow
def test_a_broken_algorithm_fails_the_property_that_it_should(fault):
    algorithm, check = FAULTS[fault]
    with pytest.raises(AssertionError):
        check(Trial(algorithm, BOX))


def test_every_property_catches_some_fault():
    assert {check for _, check in FAULTS.values()} == set(conformance.PROPERTIES)
