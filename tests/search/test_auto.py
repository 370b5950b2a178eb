import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpuhydro
from gpuhydro import Scores
from gpuhydro.search.auto import descent, exchange, generation, probes
from gpuhydro.search.auto.tuning import BRISK
from tests.support.networks import LINE, write_problem

SEARCH = {"seeds": 1, "settings": {"population": 48}}
"""With a setting, `auto` searches even a branched network."""


@pytest.mark.parametrize(
    ("name", "evaluations", "seeds", "target"),
    [
        ("two-loop", 10_000, 12, 419_000),
        ("new-york", 25_000, 4, 38_637_600),
        ("pescara", 100_000, 1, 1_808_000),
    ],
)
@pytest.mark.optimised
@pytest.mark.slow
def test_it_reaches_the_best_known_costs(name, evaluations, seeds, target, load):
    result = gpuhydro.solve(load(name), seeds=seeds, evaluations=evaluations)
    assert np.mean(result.costs <= target + 0.5) >= 0.75
    assert result.best.assessment.confirmed_by == "EPANET"
    assert result.evaluations[0] == evaluations // 80 * 80  # 48 designs, and 16 tables that count twice


@pytest.mark.slow
def test_a_problem_with_fewer_changes_than_probes(tmp_path):
    catalogue = "0,0\n100,10\n200,30\n300,55"
    problem = gpuhydro.load_problem(write_problem(tmp_path, LINE, f"diameter_mm,cost_per_m\n{catalogue}\n"))
    scores = problem.evaluate(np.array(list(itertools.product(range(len(problem.diameters_m)), repeat=2))))
    assert gpuhydro.solve(problem, **SEARCH, evaluations=2000).best.cost == scores.cost[scores.violation == 0].min()


@pytest.mark.optimised
@pytest.mark.slow
def test_many_unrelated_limits_do_not_strand_the_chains(tmp_path):
    """Each pipe of a star feeds one node, so its optimum is the least size that Hazen-Williams allows.

    Stranded chains end at over twice that cost. Repair takes them to about 2% above it, and trimming does the rest.
    """
    rng, sizes = np.random.default_rng(0), np.arange(50, 500, 50)
    length, flow = rng.integers(200, 3000, 400), rng.integers(1, 60, 400)
    junctions = "".join(f"J{at} 0 {draw}\n" for at, draw in enumerate(flow))
    pipes = "".join(f"P{at} R J{at} {metres} 300 100\n" for at, metres in enumerate(length))
    star = f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 50\n[PIPES]\n{pipes}[OPTIONS]\nUnits LPS\n"
    catalogue = "diameter_mm,cost_per_m\n" + "".join(f"{size},{size**2 // 100}\n" for size in sizes)
    loss = 10.667 * (length * (flow / 1e3 / 100) ** 1.852)[:, None] / (sizes / 1e3) ** 4.871
    optimum = length @ (sizes**2 // 100)[(loss <= 20).argmax(1)]
    problem = gpuhydro.load_problem(write_problem(tmp_path, star, catalogue))
    result = gpuhydro.solve(problem, **SEARCH, evaluations=30_000)
    assert result.algorithm == "auto"
    assert result.best.cost == pytest.approx(optimum, rel=1e-12)


@pytest.mark.parametrize("variables", [10, 200])
def test_the_probes_are_the_changes_of_least_reduced_cost(variables):
    rng = np.random.default_rng(0)
    loss = (1 + rng.random((5, variables), np.float32)) * rng.lognormal(size=variables).astype(np.float32)
    loss[0] = 0
    base = descent.Base(jnp.zeros(variables, int), None, None, jnp.stack([0 * loss, loss]))
    _, known = probes.start(24, constraints=1)
    chosen = probes.choose(jnp.ones(variables), base, known, 24, jnp.int32(0))
    np.testing.assert_array_equal(np.sort(loss[chosen.choice, chosen.variable]), np.sort(loss[1:], axis=None)[:24])


@pytest.mark.slow
def test_the_walks_find_an_exchange_that_no_single_change_is():
    """Change 0 saves 10 and breaks two limits. Two others repair one each, for 3 and 4, and the last both for 11."""
    scores = Scores(jnp.float32(100), jnp.float32(0), constraints=jnp.array([-0.01, -0.01]))
    base = descent.Base(jnp.ones(4, int), scores, jnp.full(2, 40.0), None)
    effect = jnp.array([[0.1, 0.1], [-0.1, 0], [0, -0.1], [-0.1, -0.1]]).T
    known = probes.Changes(jnp.arange(4), jnp.array([0, 2, 2, 2]), jnp.array([-10.0, 3, 4, 11]), effect)
    draws = jax.random.uniform(jax.random.key(0), (16, 6))
    assert exchange.proposals(draws, base, known, 8)[0].tolist() == [0, 2, 2, 1]


@pytest.mark.parametrize(
    ("early_cost", "age", "stranded", "afresh"),
    [(100.05, 60, False, True), (101, 60, False, False), (100, 20, False, False), (100, 60, True, False)],
)
def test_chains_start_afresh_once_and_only_if_they_have_settled(early_cost, age, stranded, afresh):
    given = {"population": 12, "cycle": 18, "constraints": 2, "elapsed": 0.41}
    state = generation.init(jax.random.key(0), gpuhydro.Choices([4] * 3), given)
    found = Scores(jnp.float32(100), jnp.float32(0), constraints=jnp.zeros(2))
    state = state._replace(
        chains=state.chains._replace(age=jnp.int32(age)),
        incumbent=state.incumbent._replace(scores=found),
        early_cost=jnp.float32(early_cost),
    )
    after = generation._start_afresh_if_settled(jnp.zeros((3, 5)), state, jnp.bool_(stranded), given, BRISK)
    assert after.chains.age == (0 if afresh else age)
    assert after.incumbent.scores.cost == 100 and not after.may_start_afresh
