"""The `continuous` encoding: each pipe's fall, and then the depth of its invert half way along.

A pipe has the real diameter that runs at the greatest fill, and is no smaller than the smallest size. So its
hydraulics depend on its fall alone, and their limits are bounds of the box. There are no lift stations.
"""

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, take
from gpuhydro.core.scores import SLACK, Scores, Status
from gpuhydro.core.spaces import Box
from gpuhydro.model.network import Floats
from gpuhydro.problems.sewer.encodings import depth_range
from gpuhydro.problems.sewer.laws import bisect
from gpuhydro.problems.sewer.laying import Laid
from gpuhydro.problems.sewer.model import Sewer
from gpuhydro.problems.sewer.slopes import Slopes, slope_ranges

_ROUNDING_MARGIN = 1e-5  # metres inside every limit, at which rounding cannot fail a design
_HALVINGS = 24  # of the range of sizes, which finds a diameter to the precision of float32
_FAR_INSIDE = -1  # metres: the excess of a limit that does not apply


class Continuous:
    """A task with real diameters, compiled to arrays."""

    def __init__(self, sewer: Sewer, slopes: Slopes) -> None:
        self.sewer = sewer
        layout = sewer.layout
        self._inland = np.flatnonzero(layout.onward >= 0)  # the pipes that drain into another
        self._onward = layout.onward[self._inland]
        least, most = _slope_bounds(sewer, slopes)
        self._impossible = np.maximum(1 - most / least, 0)
        shallowest, deepest = depth_range(sewer)
        in_depth = layout.fall + deepest[layout.end] - shallowest
        lower = least * layout.length
        upper = np.minimum(most * layout.length, in_depth)
        middle = (deepest[layout.start] + deepest[layout.end]) / 2
        upper = np.maximum(lower, upper)
        self.space = Box(np.append(lower, np.full(middle.size, shallowest)), np.append(upper, middle))
        # Between sizes, log diameter is linear in log fall. That is exact for every law but Colebrook-White.
        self._knots = np.log(slopes.carrying * layout.length[:, None])
        widths = -np.diff(self._knots)
        growth = np.diff(np.log(sewer.sizes))
        self._rates = np.divide(growth, widths, out=np.zeros_like(widths), where=widths > 0)

    def positions(self, designs: np.ndarray) -> np.ndarray:
        """Where the diameters of (count, variables) designs lie among the sizes."""
        with jax.enable_x64(True):
            diameter = np.asarray(self._diameter(jnp.asarray(designs.T[: len(self._knots)])))
        return np.interp(diameter.T, self.sewer.sizes, np.arange(self.sewer.sizes.size))

    def _diameter(self, fall: jax.Array) -> jax.Array:
        """It goes on below the smallest size."""
        level = jnp.log(fall)
        total = jnp.full_like(fall, np.log(self.sewer.sizes[0]))
        for at, rate in enumerate(self._rates.T):
            steep, flat = (column(self._knots[:, at + end], fall) for end in (0, 1))
            within = jnp.where((level < flat) & (at + 1 < self._rates.shape[1]), flat, level)
            slope_of_line = column(rate, fall)
            within = jnp.where((within >= steep) & (at > 0), steep, within)
            total += slope_of_line * (steep - within)
        return jnp.exp(total)

    def __call__(self, designs: jax.Array) -> Scores:
        """Score (variables, candidates) designs."""
        sewer = self.sewer
        layout = sewer.layout
        costs = sewer.costs
        designs, valid = self.space.admit(designs)
        fall, middle = jnp.split(designs, 2)
        needed = self._diameter(fall)
        diameter = jnp.where(needed < sewer.sizes[0], float(sewer.sizes[0]), needed)
        deepening = fall - column(layout.fall, fall)
        up = middle - deepening / 2
        down = middle + deepening / 2
        drop = take(up, self._onward) - take(down, self._inland)

        at_outfalls = jnp.stack([take(down, np.array(layout.arriving[node])).max(0) for node in layout.outfalls])
        cost = (column(layout.length, fall) * costs.real_pipe(diameter, middle) + costs.manhole(up)).sum(0)
        cost += costs.manhole(at_outfalls).sum(0) + costs.drop(drop).sum(0)

        excess = self._excesses(Laid(diameter, up, down), middle, needed, drop)
        violation = jnp.where(excess > SLACK, excess, 0).sum(0) + float(self._impossible.sum())
        valid &= jnp.isfinite(cost)
        status = jnp.where(valid, Status.SOLVED, Status.INVALID).astype(jnp.int32)
        violation = jnp.where(valid, violation, jnp.inf)
        cost = jnp.where(jnp.isfinite(cost), cost, jnp.inf)
        clear = (violation == 0) & (excess.max(0) < -_ROUNDING_MARGIN)
        return Scores(cost, violation, status, clear, excess)

    def _excesses(self, laid: Laid, middle: jax.Array, needed: jax.Array, drop: jax.Array) -> jax.Array:
        """(limits, candidates) metres beyond each limit. `needed` is the diameter before it is raised to a size."""
        sewer = self.sewer
        diameter, up, down = laid
        inland = self._inland
        onward = self._onward
        growth = take(diameter, onward) - take(diameter, inland)
        excesses = [-drop, *(sewer.bound("min_depth", 0.0) - end for end in (up, down))]
        if sewer.match_crowns:
            excesses.append(growth - drop)
        if "min_cover" in sewer.limits:
            excesses += [diameter + sewer.bound("min_cover", 0.0) - end for end in (up, down)]
        for end, deepest in ((up, np.full(len(up), sewer.deepest)), (down, sewer.deepest_down)):
            limited = np.flatnonzero(np.isfinite(deepest))
            excesses.append(take(end, limited) - column(deepest[limited], end))
        if (unpriced := sewer.costs.unpriced(diameter, middle)) is not None:
            excesses.append(jnp.maximum(unpriced, _FAR_INSIDE))
        if sewer.sizes.size > 1:
            # The diameter that is needed upstream keeps its gradient where the pipe itself is of the smallest size.
            shrinks = take(needed, inland) - take(diameter, onward)
            varies = take(column(self._rates[:, 0] > 0, up), inland) > 0
            excesses.append(jnp.where(varies, shrinks, _FAR_INSIDE))
        return jnp.concatenate(excesses)


def _slope_bounds(sewer: Sewer, slopes: Slopes) -> tuple[Floats, Floats]:
    """The least and the greatest slope at which each pipe, at its real diameter, meets the hydraulic limits."""
    shape = (len(slopes.least), 1)
    smallest = np.full(shape, sewer.sizes[0])
    largest = np.full(shape, sewer.sizes[-1])

    def too_slow(diameter: Floats) -> np.ndarray:
        found = slope_ranges(sewer, diameter)
        return found.least > found.carrying

    def too_fast(diameter: Floats) -> np.ndarray:
        found = slope_ranges(sewer, diameter)
        return found.carrying > found.most

    widest = bisect(lambda diameter: ~too_slow(diameter), smallest, largest, _HALVINGS)
    least = np.where(too_slow(smallest), slopes.least[:, :1], slope_ranges(sewer, widest).least)
    narrowest = slope_ranges(sewer, bisect(too_fast, smallest, largest, _HALVINGS))
    most = np.where(too_fast(smallest), np.minimum(narrowest.carrying, narrowest.most), slopes.most[:, :1])
    return least[:, 0], most[:, 0]
