"""Cost and violation of a tile of sewer designs."""

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, look_up, take
from gpuhydro.core.scores import Scores, Status
from gpuhydro.sewer.costs import tolerance
from gpuhydro.sewer.encodings import Encoding
from gpuhydro.sewer.laying import Laid, Pipes, descend, pipe_table
from gpuhydro.sewer.model import Sewer
from gpuhydro.sewer.slopes import Slopes


def evaluate(sewer: Sewer, slopes: Slopes, encoding: Encoding, designs: jax.Array) -> tuple[Scores, Laid]:
    """Decode and score (variables, candidates) designs.

    Every rule keeps sizes from shrinking, and inverts and crowns in order, so those need no check here.
    """
    layout, costs = sewer.layout, sewer.costs
    designs, valid = encoding.space.admit(designs)
    pipes = pipe_table(sewer, slopes)
    laid, nodes = descend(sewer, pipes, encoding.rule, encoding.decisions(designs))
    size, up, down = laid

    arriving = take(nodes.invert, layout.start)
    by_pipe = pipes.length * costs.pipe(size, (up + down) / 2) + costs.manhole(jnp.maximum(up, arriving))
    if sewer.pumps:
        by_pipe += costs.pump(jnp.asarray(column(layout.flow, up)), arriving - up)
    if costs.drop_price is not None:
        inland = layout.onward >= 0
        by_pipe += costs.drop(jnp.where(inland[:, None], take(up, layout.onward * inland) - down, 0))
    cost = by_pipe.sum(0) + costs.manhole(take(nodes.invert, layout.outfalls)).sum(0)

    valid &= jnp.isfinite(cost)
    violation = jnp.where(valid, _violation(sewer, pipes, laid).sum(0), jnp.inf)
    status = jnp.where(valid, Status.SOLVED, Status.INVALID).astype(jnp.int32)
    return Scores(jnp.where(jnp.isfinite(cost), cost, jnp.inf), violation, status), laid


def _violation(sewer: Sewer, pipes: Pipes, laid: Laid) -> jax.Array:
    """Depths count in metres, and the hydraulic limits as the share by which a slope is out of its range."""
    size, up, down = laid

    def over(excess: jax.Array) -> jax.Array:
        return jnp.where(excess > tolerance(excess), excess, 0)

    fall = down - up + pipes.ground_fall
    least, most = look_up(pipes.least_fall, size), look_up(pipes.most_fall, size)
    total = (over(least - fall) + over(fall - most)) / jnp.maximum(least, fall)
    shallowest = look_up(sewer.shallowest, size)
    total += over(shallowest - up) + over(shallowest - down)
    if np.isfinite(sewer.deepest_down).any():
        total += over(up - sewer.deepest) + over(down - pipes.deepest_down)
    unpriced = sewer.costs.unpriced(size, (up + down) / 2)
    return total if unpriced is None else total + over(unpriced)
