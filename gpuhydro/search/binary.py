"""The binary coding that the simple and the messy genetic algorithms share."""

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.spaces import Choices, Space
from gpuhydro.search.settings import Setting, Settings

BITS = Setting(8, 1, 23, "Bits for each real variable")


def bit_counts(space: Space, settings: Settings) -> np.ndarray:
    """(variables,) the bits of each."""
    if isinstance(space, Choices):
        return np.array([max((count - 1).bit_length(), 1) for count in space.counts], np.int32)
    return np.full(space.variables, settings["bits"], np.int32)


def decode(space: Space, codes: jax.Array, settings: Settings) -> jax.Array:
    """Designs for (population, variables) whole numbers, each of its variable's bits."""
    sizes = (1 << bit_counts(space, settings)).astype(np.float32)
    reals = codes.astype(jnp.float32)
    # Spare codes are spread evenly over the choices. On a box, the first and last codes are its ends.
    return space.from_unit((reals + 0.5) / sizes if isinstance(space, Choices) else reals / (sizes - 1))
