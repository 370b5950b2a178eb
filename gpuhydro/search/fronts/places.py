"""Places along a front. A place is a real number, whose whole part is a point's row."""

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.pareto import Pareto
from gpuhydro.core.rows import take
from gpuhydro.search.fronts.tuning import CHAINS, END_SHARE, LENGTH_SHARE


def spread(front: Pareto, draws: jax.Array) -> jax.Array:
    """A place for each of some uniform draws."""
    row = np.arange(len(front.cost))
    last = row_at(front, front.points)

    def progress(values: jax.Array) -> jax.Array:
        span = values[last] - values[0]
        return jnp.where(last > 0, (values - values[0]) / span, 0)

    length = (progress(front.cost) + progress(front.second)) / 2
    along = LENGTH_SHARE * length + (1 - LENGTH_SHARE) * row / jnp.maximum(last, 1)
    borders = jnp.where(row[1:] <= last, (along[1:] + along[:-1]) / 2, jnp.inf)
    return jnp.searchsorted(borders, draws * (1 + 2 * END_SHARE) - END_SHARE) + 0.5


def row_at(front: Pareto, place: jax.Array) -> jax.Array:
    """A place beyond either end is that end."""
    return jnp.clip(place.astype(jnp.int32), 0, jnp.maximum(front.points - 1, 0))


def designs_at(front: Pareto, place: jax.Array) -> jax.Array:
    return take(front.designs, row_at(front, place)).astype(jnp.int32)


def slope_at(front: Pareto, place: jax.Array) -> jax.Array:
    """What a unit of the second objective costs around each place. It is 0 until the front has two points."""
    window = jnp.maximum(CHAINS.slope_window * front.points, 1)
    cheaper = row_at(front, place - window)
    dearer = row_at(front, place + window)
    added_cost = take(front.cost, dearer) - take(front.cost, cheaper)
    gain = take(front.second, cheaper) - take(front.second, dearer)
    return jnp.where(dearer > cheaper, added_cost / gain, 0)
