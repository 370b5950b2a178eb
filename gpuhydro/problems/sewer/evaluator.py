"""Cost and violation of a tile of sewer designs."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import greater, take
from gpuhydro.core.scores import Scores, Status
from gpuhydro.problems.sewer.costs import tolerance
from gpuhydro.problems.sewer.flows.rain import Storm, arrival
from gpuhydro.problems.sewer.model import Sewer
from gpuhydro.problems.sewer.part_full import fill_and_velocity
from gpuhydro.problems.sewer.scoring.descent import Descent
from gpuhydro.problems.sewer.scoring.encodings import Encoding
from gpuhydro.problems.sewer.scoring.laying import (
    NOTHING,
    Above,
    Laid,
    Pipes,
    Surroundings,
    deepest_down,
    fall_range,
    least_depth,
)
from gpuhydro.problems.sewer.slopes import FLATTEST, Slopes


class _Done(NamedTuple):
    """Pipes that are laid, and not yet scored."""

    laid: Laid
    well: jax.Array | None
    """The depth at which water arrives, where it may be pumped."""
    storm: Storm | None


class Evaluator:
    """A task and an encoding compiled to arrays. Each pipe is scored as it is laid, while it is in the cache."""

    def __init__(self, sewer: Sewer, slopes: Slopes, encoding: Encoding) -> None:
        self.sewer = sewer
        self.encoding = encoding
        self._descent = Descent(sewer.layout)
        self._table = _table(sewer, slopes)

    def __call__(self, designs: jax.Array) -> tuple[Scores, Laid]:
        """Decode and score (variables, candidates) designs."""
        sewer = self.sewer
        real = jnp.result_type(float)
        designs, valid = self.encoding.space.admit(designs)
        decisions = self.encoding.decisions(designs)

        def lay(pipes: Pipes, index: jax.Array, above: Above) -> _Done:
            storm = None
            if sewer.rain and pipes.drained and above.storm:
                storm = sewer.rain.entering(pipes.drained, above.storm)
            chosen = (take(rows, index) for rows in decisions)
            laid = self.encoding.rule(sewer, _in_storm(pipes, storm), above, *chosen)
            if pipes.surroundings:
                laid = _where_fixed(pipes.surroundings, pipes.surroundings.as_built, laid)
            return _Done(laid, above.invert if sewer.pumps else None, storm)

        def finish(pipes: Pipes, done: _Done) -> tuple[Above, tuple[jax.Array, jax.Array]]:
            pipes = _in_storm(pipes, done.storm)
            scores = (_cost(sewer, pipes, done.laid, done.well), _violation(sewer, pipes, done.laid))
            if pipes.surroundings:
                scores = _where_fixed(pipes.surroundings, (0.0, _overload(sewer, pipes, done.laid)), scores)
            return _passed_on(sewer, pipes, done), scores

        depth = jnp.full(valid.size, NOTHING, real)
        dry = Storm(jnp.zeros_like(depth), jnp.zeros_like(depth))
        nothing = Above(depth, depth, depth if sewer.match_crowns else None, dry if sewer.rain else None)
        table = jax.tree.map(lambda whole: whole.astype(real), self._table)
        (laid, _, _), (cost, violation), at_outfalls = self._descent(lay, finish, table, nothing)

        layout = sewer.layout
        cost += sewer.costs.manhole(take(at_outfalls.invert, np.flatnonzero(layout.new_outfall))).sum(0)
        if sewer.costs.drop_price is not None:
            inland = np.flatnonzero(layout.new_joint)
            drop = take(laid.up, layout.onward[inland]) - take(laid.down, inland)
            cost += sewer.costs.drop(drop).sum(0)
        valid &= jnp.isfinite(cost)
        status = jnp.where(valid, Status.SOLVED, Status.INVALID).astype(jnp.int32)
        cost = jnp.where(jnp.isfinite(cost), cost, jnp.inf)
        violation = jnp.where(valid, violation, jnp.inf)
        return Scores(cost, violation, status), laid


def _table(sewer: Sewer, slopes: Slopes) -> Pipes:
    """The host arrays for every pipe."""
    layout = sewer.layout
    surroundings = None
    if layout.existing:
        fixed, *as_built = layout.existing
        limits = (sewer.sizes[sewer.smallest], layout.widest, sewer.deepest_crown)
        surroundings = Surroundings._make([fixed, Laid._make(as_built), *limits])
    columns: dict[str, Any] = {
        "length": layout.length,
        "ground_fall": layout.fall,
        "flow": layout.flow,
        "min_flow": layout.min_flow if sewer.rain else None,
        "shallowest_up": None if sewer.highest_start is None else sewer.shallowest_up,
        "deepest_down": sewer.deepest_down,
        "falls": None if sewer.rain else Slopes._make(slope * layout.length[:, None] for slope in slopes),
        "drained": sewer.rain.drained if sewer.rain else None,
        "surroundings": surroundings,
    }
    return jax.tree.map(lambda whole: whole.reshape(len(whole), -1), Pipes(**columns))


def _in_storm(pipes: Pipes, storm: Storm | None) -> Pipes:
    return pipes if storm is None else pipes._replace(flow=pipes.flow + storm.flow)


def _where_fixed(surroundings: Surroundings, existing: Any, new: Any) -> Any:
    return jax.tree.map(lambda one, other: jnp.where(surroundings.fixed > 0, one, other), existing, new)


def _fall(pipes: Pipes, laid: Laid) -> jax.Array:
    return laid.down - laid.up + pipes.ground_fall


def _passed_on(sewer: Sewer, pipes: Pipes, done: _Done) -> Above:
    laid, _, storm = done
    size = laid.diameter
    if pipes.surroundings:
        size = _where_fixed(pipes.surroundings, pipes.surroundings.next_size, size)
    if storm:
        slope = greater(_fall(pipes, laid) / pipes.length, FLATTEST)
        _, velocity = fill_and_velocity(sewer.law, laid.diameter, slope, pipes.flow, sewer.fullest)
        storm = Storm(arrival(storm.time, pipes.length, velocity), storm.flow)
    return Above(size, laid.down, laid.down - laid.diameter if sewer.match_crowns else None, storm)


def _over(excess: jax.Array) -> jax.Array:
    return jnp.where(excess > tolerance(excess), excess, 0)


def _overload(sewer: Sewer, pipes: Pipes, laid: Laid) -> jax.Array:
    """The share by which an existing pipe is too flat for its flow. No other limit applies to it."""
    needed = greater(sewer.law.slope_to_carry(laid.diameter, pipes.flow, sewer.fullest), FLATTEST) * pipes.length
    return jnp.where(pipes.flow > 0, _over(needed - _fall(pipes, laid)) / needed, 0)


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
    fall = _fall(pipes, laid)
    least, most = fall_range(sewer, pipes, diameter)
    total = (_over(least - fall) + _over(fall - most)) / greater(least, fall)
    shallowest = least_depth(sewer, diameter)
    total += _over(shallowest - up) + _over(shallowest - down)
    if np.isfinite(sewer.deepest_down).any():
        total += _over(up - sewer.deepest) + _over(down - deepest_down(pipes, diameter))
    if pipes.surroundings:
        total += _over(diameter - pipes.surroundings.widest)
    unpriced = sewer.costs.unpriced(diameter, (up + down) * 0.5)
    return total if unpriced is None else total + _over(unpriced)
