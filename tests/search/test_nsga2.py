"""NSGA-II's parts against pymoo's, and the whole on a problem whose front is known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting
from scipy.stats import ks_2samp

import gpuhydro
from gpuhydro.search import nsga2
from tests.support.fronts import area

crowded_order = jax.jit(nsga2.crowded_order, static_argnums=1)
UNIT = Problem(n_var=1, xl=0, xu=1)


@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.3, 0.8]))
def test_members_stand_by_front_then_by_crowding_and_then_by_violation(seed, infeasible):
    rng = np.random.default_rng(seed)
    values = rng.random((40, 2)).astype(np.float32)
    violation = np.where(rng.random(40) < infeasible, rng.random(40), 0).astype(np.float32)
    standing = np.column_stack([40 + violation, np.zeros(40)])
    feasible = np.flatnonzero(violation == 0)
    for rank, front in enumerate(NonDominatedSorting().do(values[feasible].astype(float))):
        crowding = calc_crowding_distance(values[feasible[front]].astype(float)) if len(front) > 2 else np.inf
        standing[feasible[front], 0] = rank
        standing[feasible[front], 1] = -crowding
    order = np.asarray(crowded_order(nsga2.Members(None, *values.T, violation), 20))
    np.testing.assert_allclose(standing[order], standing[np.lexsort(standing.T[::-1])][:20], atol=1e-4)


@pytest.mark.parametrize("gene", [0.02, 0.6])
def test_mutation_has_the_distribution_of_pymoos(gene):
    ours = nsga2._mutated(jnp.full(4000, gene), np.random.default_rng(0).random(4000), 7.0)
    genes = Population.new(X=np.full((4000, 1), gene))
    theirs = PM(prob=1, prob_var=1, eta=7).do(UNIT, genes, random_state=np.random.default_rng(1))
    assert ks_2samp(ours, theirs.get("X").ravel()).pvalue > 0.01


@pytest.mark.parametrize("parents", [(0.01, 0.4), (0.5, 0.97)])
def test_crossover_has_the_distribution_of_pymoos(parents):
    mother, father = (jnp.full(3000, gene) for gene in parents)
    ours = np.concatenate(nsga2._crossed(mother, father, np.random.default_rng(0).random(3000), 3.0))
    pairs = np.broadcast_to(np.reshape(parents, (2, 1, 1)), (2, 3000, 1))
    theirs = SBX(prob_var=1, eta=3)._do(UNIT, pairs, random_state=np.random.default_rng(1))
    assert ks_2samp(ours, theirs.ravel()).pvalue > 0.01


class Zdt1(gpuhydro.Problem):
    """Its front is second = 1 - sqrt(cost) (Zitzler, Deb and Thiele 2000)."""

    space = gpuhydro.Box([0] * 10, [1] * 10)
    objectives = ("cost", "second")

    def evaluate(self, designs):
        g = 1 + designs[..., 1:].sum(-1)
        second = g * (1 - jnp.sqrt(designs[..., 0] / g))
        return gpuhydro.Scores(designs[..., 0], jnp.zeros_like(g), objectives=second[..., None])


@pytest.mark.slow
def test_it_reaches_a_known_front_as_soon_as_pymoo_does():
    result = gpuhydro.solve(Zdt1(), "nsga2", seeds=1, evaluations=10_000)
    front = result.front
    np.testing.assert_allclose(front.values, 1 - np.sqrt(front.cost), atol=0.03)
    theirs = minimize(get_problem("zdt1", n_var=10), NSGA2(100), ("n_eval", 10_000), seed=0).F
    assert area(front.points, (1.1, 1.1)) >= area(theirs, (1.1, 1.1)) > 0.86
