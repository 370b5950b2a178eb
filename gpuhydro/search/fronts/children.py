"""New designs from those on the front.

Where joined variables gain by being equal, as in resilience, a change to one alone seldom pays. These change a stretch.
"""

import jax
import jax.numpy as jnp

from gpuhydro.core.pareto import Pareto
from gpuhydro.core.spaces import Space
from gpuhydro.search.fronts import places
from gpuhydro.search.fronts.routes import DRAWS_PER_STRETCH, stretches
from gpuhydro.search.fronts.tuning import CHILDREN

_OWN_DRAWS = 6  # of a child, to choose its parents and its method
DRAWS_PER_MUTANT = DRAWS_PER_STRETCH + 4
DRAWS_PER_CHILD = _OWN_DRAWS + DRAWS_PER_STRETCH + DRAWS_PER_MUTANT


def children(draws: jax.Array, space: Space, front: Pareto, routes: jax.Array) -> jax.Array:
    """(count, variables) designs, from (DRAWS_PER_CHILD, count) uniform draws."""
    own, for_stretch, for_mutation = jnp.split(draws, [_OWN_DRAWS, _OWN_DRAWS + DRAWS_PER_STRETCH])
    first_draw, second_draw, side_draw, distance_draw, extent_draw, method_draw = own
    nearby = jnp.maximum(CHILDREN.nearby * front.points, CHILDREN.least_nearby)
    first_place = places.spread(front, first_draw)
    second_place = first_place + (2 * second_draw - 1) * nearby
    third_place = second_place + _sign(side_draw) * nearby**distance_draw
    first, second, third = (places.designs_at(front, place) for place in (first_place, second_place, third_place))

    half = space.variables / 2
    stretch, _ = stretches(for_stretch, routes, shortest=half**0.5, longest=half)
    # What changes between two close points is a good move at that slope, and often is so for their neighbours too.
    with_difference = first + (second - third) * (stretch | (extent_draw[:, None] < 0.5))
    crossed = jnp.where(stretch, second, first)
    method = method_draw[:, None]
    child = jnp.where(method < CHILDREN.difference_share + CHILDREN.crossover_share, crossed, first)
    child = space.nearest(jnp.where(method < CHILDREN.difference_share, with_difference, child))

    is_parent = (child == first).all(1) | (child == second).all(1)
    return jnp.where(is_parent[:, None], mutants(for_mutation, space, child, routes), child)


def mutants(draws: jax.Array, space: Space, designs: jax.Array, routes: jax.Array) -> jax.Array:
    """Each design with some variables moved up or down together, from (DRAWS_PER_MUTANT, count) uniform draws."""
    whole_draw, side_draw, method_draw, variant_draw = draws[DRAWS_PER_STRETCH:, :, None]
    stretch, start = stretches(draws[:DRAWS_PER_STRETCH], routes, shortest=1, longest=space.variables)
    reached = stretch | (whole_draw < CHILDREN.whole_share)
    first_choice = (designs * start).sum(1, keepdims=True)
    step = _sign(side_draw)

    level = first_choice + step * (variant_draw < 0.5)
    levelled = jnp.where(step > 0, jnp.maximum(designs, level), jnp.minimum(designs, level))
    stepped = designs + step * ((designs == first_choice) | (variant_draw > CHILDREN.alike_share))
    changed = jnp.where(method_draw < CHILDREN.level_share, levelled, stepped)
    return space.nearest(jnp.where(reached, changed, designs))


def _sign(draw: jax.Array) -> jax.Array:
    return jnp.where(draw < 0.5, -1, 1)
