"""A sewer's batched evaluator against its final check."""

import jax
import numpy as np
import pytest

from gpuhydro.problems.sewer import assess


def assert_scored_as_assessed(problem, sampled, feasible, infeasible):
    """On up to so many of each sort, among some random designs."""
    designs = np.asarray(problem.sample(jax.random.key(0), sampled))
    scores = problem.evaluate(designs)
    holds = np.asarray(scores.violation == 0)
    assert holds.any()
    for at in (*np.flatnonzero(holds)[:feasible], *np.flatnonzero(~holds)[:infeasible]):
        found = assess.assess(problem._sewer, problem._profile(problem._evaluation(designs[at]).full))
        assert found.feasible == holds[at]
        assert found.cost == pytest.approx(float(scores.cost[at]), rel=1e-4)
