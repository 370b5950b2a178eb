"""Problems with known answers that have nothing to do with water."""

import jax.numpy as jnp

from gpuhydro import Box, Choices, Problem, Scores


class Bowl(Problem):
    """Least 1 + |x|^2 with x0 >= 1, which is 2 at (1, 0)."""

    space = Box([-1, -1.9], [2.9, 2])
    optimum, within = 2, 0.1
    penalty = 10.0

    def evaluate(self, designs):
        short = 1 - designs[..., :1]
        return Scores(1 + (designs**2).sum(-1), jnp.maximum(short[..., 0], 0), constraints=short)


class Coins(Problem):
    """The fewest coins of 1, 3 and 7 that make at least 27, with at most 4, 5 and 2 of them: 2 sevens and 5 more."""

    space = Choices([5, 6, 3])
    optimum, within = 7, 0

    def evaluate(self, designs):
        worth = (designs * jnp.array([1, 3, 7])).sum(-1)
        return Scores(designs.sum(-1) * 1.0, jnp.maximum(27.0 - worth, 0))
