"""Cost and violation of a tile of sewer designs."""

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import greater, take
from gpuhydro.core.scores import Scores, Status
from gpuhydro.problems.sewer.costs import tolerance
from gpuhydro.problems.sewer.descent import Descent
from gpuhydro.problems.sewer.encodings import Encoding
from gpuhydro.problems.sewer.laying import NOTHING, Above, Laid, Pipes, fall_range, least_depth
from gpuhydro.problems.sewer.model import Sewer
from gpuhydro.problems.sewer.slopes import Slopes


class Evaluator:
    """A task and an encoding compiled to arrays. Each pipe is scored as it is laid, while it is in the cache."""

    def __init__(self, sewer: Sewer, slopes: Slopes, encoding: Encoding) -> None:
        self.sewer = sewer
        self.encoding = encoding
        layout = sewer.layout
        self._descent = Descent(layout)
        columns = [one[:, None] for one in (layout.length, layout.fall, layout.flow, sewer.deepest_down)]
        self._columns = [*columns, *(slope * columns[0] for slope in slopes)]

    def __call__(self, designs: jax.Array) -> tuple[Scores, Laid]:
        """Decode and score (variables, candidates) designs."""
        sewer = self.sewer
        real = jnp.result_type(float)
        designs, valid = self.encoding.space.admit(designs)
        decisions = self.encoding.decisions(designs)

        def lay(pipes: Pipes, index: jax.Array, above: Above) -> tuple[Laid, jax.Array | None]:
            laid = self.encoding.rule(sewer, pipes, above, *(take(rows, index) for rows in decisions))
            return laid, above.invert if sewer.pumps else None

        def finish(pipes: Pipes, done: tuple[Laid, jax.Array | None]) -> tuple[Above, tuple[jax.Array, jax.Array]]:
            laid, well = done
            passed = Above(laid.diameter, laid.down, laid.down - laid.diameter if sewer.match_crowns else None)
            return passed, (_cost(sewer, pipes, laid, well), _violation(sewer, pipes, laid))

        depth = jnp.full(valid.size, NOTHING, real)
        nothing = Above(depth, depth, depth if sewer.match_crowns else None)
        table = Pipes._make(one.astype(real) for one in self._columns)
        (laid, _), (cost, violation), at_outfalls = self._descent(lay, finish, table, nothing)

        cost += sewer.costs.manhole(at_outfalls.invert).sum(0)
        if sewer.costs.drop_price is not None:
            inland = np.flatnonzero(sewer.layout.onward >= 0)
            drop = take(laid.up, sewer.layout.onward[inland]) - take(laid.down, inland)
            cost += sewer.costs.drop(drop).sum(0)
        valid &= jnp.isfinite(cost)
        status = jnp.where(valid, Status.SOLVED, Status.INVALID).astype(jnp.int32)
        cost = jnp.where(jnp.isfinite(cost), cost, jnp.inf)
        violation = jnp.where(valid, violation, jnp.inf)
        return Scores(cost, violation, status), laid


def _cost(sewer: Sewer, pipes: Pipes, laid: Laid, well: jax.Array | None) -> jax.Array:
    """Each pipe, with the manhole and any pump at its upstream end. Water arrives there at the depth `well`."""
    costs = sewer.costs
    diameter, up, down = laid
    cost = pipes.length * costs.pipe(diameter, (up + down) * 0.5)
    if well is None:
        return cost + costs.manhole(up)
    return cost + costs.manhole(greater(up, well)) + costs.pump(pipes.flow, well - up)


def _violation(sewer: Sewer, pipes: Pipes, laid: Laid) -> jax.Array:
    """Depths count in metres, and the hydraulic limits as the share by which a slope is out of its range.

    Every rule keeps sizes from shrinking, and inverts and crowns in order, so those need no check here.
    """
    diameter, up, down = laid

    def over(excess: jax.Array) -> jax.Array:
        return jnp.where(excess > tolerance(excess), excess, 0)

    fall = down - up + pipes.ground_fall
    least, most = fall_range(sewer, pipes, diameter)
    total = (over(least - fall) + over(fall - most)) / greater(least, fall)
    shallowest = least_depth(sewer, diameter)
    total += over(shallowest - up) + over(shallowest - down)
    if np.isfinite(sewer.deepest_down).any():
        total += over(up - sewer.deepest) + over(down - pipes.deepest_down)
    unpriced = sewer.costs.unpriced(diameter, (up + down) * 0.5)
    return total if unpriced is None else total + over(unpriced)
