"""Orders of the variables in which most stretches are joined from end to end, as the pipes of a main are."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import depth_first_order

from gpuhydro.core.rows import take

DRAWS_PER_STRETCH = 3
_ROUTES = 32


def routes(joined: np.ndarray, variables: int) -> np.ndarray:
    """(routes, variables) each variable's place in some depth-first walks over the (2, pairs) that are `joined`."""
    generator = np.random.default_rng(0)
    places = np.zeros((_ROUTES, variables), np.int32)
    for place in places:
        label = generator.permutation(variables)
        # One more vertex leads to every other, so that a walk goes on from each part of the graph to the next.
        tails = np.concatenate([*label[joined], np.full(variables, variables)])
        heads = np.concatenate([*label[joined[::-1]], np.arange(variables)])
        graph = coo_array((np.ones(tails.size), (tails, heads)), (variables + 1, variables + 1)).tocsr()
        walk = depth_first_order(graph, variables, return_predecessors=False)[1:]
        place[:] = np.argsort(walk)[label]
    return places


def stretches(draws: jax.Array, places: jax.Array, shortest: float, longest: float) -> tuple[jax.Array, jax.Array]:
    """(count, variables) masks: of a stretch of some route, and of its first variable.

    `draws` is (DRAWS_PER_STRETCH, count) and uniform. Lengths are spread evenly in the logarithm, and a stretch
    stops at the end of its route.
    """
    route_draw, start_draw, length_draw = draws
    count, variables = places.shape
    place = take(places, (route_draw * count).astype(jnp.int32))
    along = place - (start_draw[:, None] * variables).astype(jnp.int32)
    length = shortest * jnp.exp(length_draw[:, None] * np.log((longest + 1) / shortest))
    return (along >= 0) & (along < jnp.maximum(length.astype(jnp.int32), 1)), along == 0
