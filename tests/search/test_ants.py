"""Pheromone after one iteration, against the published updates worked by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from gpuhydro import Choices, Scores
from gpuhydro.search import ALGORITHMS

KEY = jax.random.key(0)


def prepared(name, pheromone, **changes):
    algorithm = ALGORITHMS[name]
    settings = algorithm.configure({"population": 3, "rho": 0.5, **changes}, 1.0)
    state = algorithm.init(KEY, Choices([4, 2]), settings)
    return algorithm, settings, state._replace(pheromone=jnp.array(pheromone, float))


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("ant-system", {}, [0.5 + 1 / 4, 0.5 + 1 / 2, 0.5 + 1 / 5, 0.5]),
        ("elitist-ants", {"sigma": 3}, [0.5 + 1 / 4, 0.5 + 1 / 2, 0.5 + 1 / 5, 0.5 + 3]),
        ("ranked-ants", {"sigma": 3}, [0.5 + 1 / 4, 0.5 + 2 / 2, 0.5, 0.5 + 3]),
        ("max-min-ants", {"p_best": 0.25}, [2 / 3, 0.5 + 1 / 2, 2 / 3, 2 / 3]),
        ("max-min-ants", {"p_best": 1, "rho": 0.25}, [0.25, 0.25 + 1 / 2, 0.25, 0.25]),
    ],
)
def test_each_systems_update(name, changes, expected):
    """Three ants take choices 0, 1 and 2, at costs 4, 2 and 1 x (1 + 4). The best so far took choice 3, at cost 1."""
    algorithm, settings, state = prepared(name, np.ones((4, 2)), **changes)
    paths = jnp.array([[0, 0], [1, 0], [2, 0]])
    state = state._replace(
        paths=paths,
        incumbent=jnp.array([3, 0]),
        incumbent_scores=Scores(jnp.array(1.0), jnp.array(0.0)),
        reward=jnp.array(1.0),
    )
    after = algorithm.tell(KEY, state, paths, Scores(jnp.array([4.0, 2, 1]), jnp.array([0.0, 0, 4])), settings)
    assert after.pheromone[:, 0].tolist() == pytest.approx(expected)


def test_choices_follow_pheromone_and_the_heuristic():
    pheromone = [[1, 1], [2, 2], [3, 9], [0, 9]]
    algorithm, settings, state = prepared("ant-system", pheromone, population=30_000, alpha=2, beta=1)
    first, second = np.asarray(algorithm.ask(KEY, state, settings)[0]).T
    assert np.bincount(first) / 30_000 == pytest.approx([1 / 6, 2 / 6, 3 / 6], abs=0.01)
    assert np.bincount(second) / 30_000 == pytest.approx([1 / 3, 2 / 3], abs=0.01)
