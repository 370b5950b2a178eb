"""The `continuous` encoding: each pipe's fall, and then the depth of its invert half way along.

A pipe has the real diameter that runs at the greatest fill, and is no smaller than the smallest size. So its
hydraulics depend on its fall alone, and their limits are bounds of the box. Under rain they also depend on the falls
above, and are constraints. There are no lift stations.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, take
from gpuhydro.core.scores import SLACK, Scores, Status
from gpuhydro.core.spaces import Box
from gpuhydro.model.network import Floats
from gpuhydro.problems.sewer.laws import bisect
from gpuhydro.problems.sewer.model import Sewer
from gpuhydro.problems.sewer.scoring.continuous_storm import StormSizing
from gpuhydro.problems.sewer.scoring.encodings import depth_range
from gpuhydro.problems.sewer.scoring.laying import Laid
from gpuhydro.problems.sewer.slopes import Slopes, slope_ranges

_ROUNDING_MARGIN = 1e-5  # metres inside every limit, at which rounding cannot fail a design
_HALVINGS = 24  # of the range of sizes, which finds a diameter to the precision of float32
_FAR_INSIDE = -1  # metres: the excess of a limit that does not apply


class Continuous:
    """A task with real diameters, compiled to arrays."""

    def __init__(self, sewer: Sewer, slopes: Slopes) -> None:
        self.sewer = sewer
        layout = sewer.layout
        self._inland = np.flatnonzero(layout.new_joint)
        self._onward = layout.onward[self._inland]
        self._smallest = np.where(layout.fixed, layout.narrowest, sewer.sizes[sewer.smallest])
        self._storm = StormSizing(sewer, sewer.rain, self._smallest) if sewer.rain else None
        ranges = [slope_ranges(trial) for trial in sewer.trials] if sewer.rain else [slopes]
        bounds = np.array([_slope_bounds(*pair) for pair in zip(sewer.trials, ranges, strict=True)])
        least = bounds[:, 0].min(0)
        most = bounds[:, 1].max(0)
        self._impossible = np.where(layout.fixed, 0, np.maximum(1 - most / least, 0))
        shallowest, deepest = depth_range(sewer)
        in_depth = layout.fall + deepest[layout.end] - shallowest
        lower = least * layout.length
        upper = np.minimum(most * layout.length, in_depth)
        middle = (deepest[layout.start] + deepest[layout.end]) / 2
        upper = np.maximum(lower, upper)
        self.space = Box(np.append(lower, np.full(middle.size, shallowest)), np.append(upper, middle))
        # Between sizes, log diameter is linear in log fall. That is exact for every law but Colebrook-White.
        self._knots = np.log(ranges[-1].carrying * layout.length[:, None])
        widths = -np.diff(self._knots)
        growth = np.diff(np.log(sewer.sizes))
        self._rates = np.divide(growth, widths, out=np.zeros_like(widths), where=widths > 0)

    def positions(self, designs: np.ndarray) -> np.ndarray:
        """Where the diameters of (count, variables) designs lie among the sizes."""
        with jax.enable_x64(True):
            diameter = np.asarray(self._needed(jnp.asarray(designs.T[: len(self._knots)]))[0])
        positions = np.interp(diameter.T, self.sewer.sizes, np.arange(self.sewer.sizes.size))
        return np.minimum(positions, self.sewer.choices - 1)

    def _needed(self, fall: jax.Array) -> tuple[jax.Array, list[jax.Array]]:
        """The diameter that runs at the greatest fill, and the excess of any hydraulic limits that are not bounds."""
        if self._storm is None:
            return self._diameter(fall), []
        layout = self.sewer.layout
        if layout.existing:
            fall = self._new(fall, column(layout.existing.down - layout.existing.up + layout.fall, fall))
        return self._storm(fall)

    def _new(self, values: jax.Array, otherwise: np.ndarray | float) -> jax.Array:
        """These values for new pipes, and the others for existing ones."""
        layout = self.sewer.layout
        return jnp.where(layout.fixed[:, None], otherwise, values) if layout.existing else values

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
        needed, hydraulic = self._needed(fall)
        smallest = column(self._smallest, fall)
        diameter = self._new(jnp.where(needed < smallest, smallest, needed), smallest)
        deepening = fall - column(layout.fall, fall)
        up = middle - deepening / 2
        down = middle + deepening / 2
        if layout.existing:
            up = self._new(up, column(layout.existing.up, up))
            down = self._new(down, column(layout.existing.down, down))
        drop = take(up, self._onward) - take(down, self._inland)

        at_outfalls = jnp.stack([take(down, np.array(layout.arriving[node])).max(0) for node in layout.outfalls])
        cost = self._new(column(layout.length, fall) * costs.real_pipe(diameter, middle) + costs.manhole(up), 0).sum(0)
        cost += costs.manhole(take(at_outfalls, np.flatnonzero(layout.new_outfall))).sum(0) + costs.drop(drop).sum(0)

        excess = self._excesses(Laid(diameter, up, down), middle, needed, drop)
        excess = jnp.concatenate([excess, *(self._new(one, _FAR_INSIDE) for one in hydraulic)])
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
        new = partial(self._new, otherwise=_FAR_INSIDE)
        excesses = [-drop, *(new(sewer.bound("min_depth", 0.0) - end) for end in (up, down))]
        if sewer.highest_start is not None:
            excesses.append(new(column(sewer.shallowest_up, up) - up))
        if sewer.match_crowns:
            excesses.append(growth - drop)
        if "min_cover" in sewer.limits:
            excesses += [new(diameter + sewer.bound("min_cover", 0.0) - end) for end in (up, down)]
        for end, deepest in ((up, np.full(len(up), sewer.deepest)), (down, sewer.deepest_down)):
            limited = np.flatnonzero(np.isfinite(deepest) & ~sewer.layout.fixed)
            excesses.append(take(end, limited) - column(deepest[limited], end))
        if (unpriced := sewer.costs.unpriced(diameter, middle)) is not None:
            excesses.append(new(jnp.maximum(unpriced, _FAR_INSIDE)))
        if sewer.sizes.size > 1:
            # The diameter that is needed upstream keeps its gradient where the pipe itself is of the smallest size.
            shrinks = take(needed, inland) - take(diameter, onward)
            varies = take(column((self._rates[:, 0] > 0) & ~sewer.layout.fixed, up), inland) > 0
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
