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
    spread = jnp.where(solved, scores.cost, -jnp.inf).max() - least
    cost = jnp.where(least > 0, scores.cost, scores.cost - least + jnp.where(spread > 0, spread, 1))
    return jnp.where(solved, cost * (1 + penalty * scores.violation), jnp.inf)
