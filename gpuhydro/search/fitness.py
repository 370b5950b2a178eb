"""One number for each candidate, for the methods that cannot work from ranks."""

import jax
import jax.numpy as jnp

from gpuhydro.core.scores import Scores


def penalised(scores: Scores, penalty: jax.Array) -> jax.Array:
    """cost x (1 + penalty x violation): above zero, and infinite for a candidate that was not solved.

    That product would make an infeasible design of no cost the best of all, so a population whose costs
    are not all above zero is first shifted until its cheapest costs as much as their spread.
    """
    solved = jnp.isfinite(scores.violation)
    least = jnp.where(solved, scores.cost, jnp.inf).min()
    greatest = jnp.where(solved, scores.cost, -jnp.inf).max()
    spread = greatest - least
    shifted = scores.cost - least + jnp.where(spread > 0, spread, 1)
    cost = jnp.where(least > 0, scores.cost, shifted)
    factor = 1 + penalty * scores.violation
    return jnp.where(solved, cost * factor, jnp.inf)


def with_incumbent(scores: Scores, incumbent: Scores) -> Scores:
    """The population's cost and violation, with those of the best design so far as one more row at the end."""
    cost = jnp.append(scores.cost, incumbent.cost)
    violation = jnp.append(scores.violation, incumbent.violation)
    return Scores(cost, violation)
