"""The binary coding that the simple and the messy genetic algorithms share."""

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.spaces import Choices, Space
from gpuhydro.search.settings import Setting, Settings

BITS = Setting(8, 1, 23, "Bits for each real variable")  # a float32 in the unit cube can tell no more apart


def bit_counts(space: Space, settings: Settings) -> np.ndarray:
    """(variables,) the bits of each."""
    if isinstance(space, Choices):
        needed = [(count - 1).bit_length() for count in space.counts]
        return np.maximum(needed, 1).astype(np.int32)
    return np.full(space.variables, settings["bits"], np.int32)


def decode(space: Space, codes: jax.Array, settings: Settings) -> jax.Array:
    """Designs for (population, variables) whole numbers, each of its variable's bits."""
    code_counts = (1 << bit_counts(space, settings)).astype(np.float32)
    reals = codes.astype(jnp.float32)
    if isinstance(space, Choices):
        # Spare codes are spread evenly over the choices.
        return space.from_unit((reals + 0.5) / code_counts)
    # The first and last codes are the ends of the box.
    return space.from_unit(reals / (code_counts - 1))
