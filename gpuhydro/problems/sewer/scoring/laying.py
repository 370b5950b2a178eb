"""Rules that lay a pipe, given the pipes above it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from gpuhydro.core.rows import greater, lesser, look_up
from gpuhydro.problems.sewer.costs import tolerance
from gpuhydro.problems.sewer.flows.rain import Drained, Storm
from gpuhydro.problems.sewer.model import Sewer
from gpuhydro.problems.sewer.slopes import Slopes, storm_ranges

NOTHING = -1e9
"""The diameter and depth of what arrives at a node that no pipe ends at."""
# A slope or a depth this close to what a size needs is taken to be just that, in either precision.
_SNAP_SHARE = 1e-5
_SNAP_METRES = 1e-5


class Laid(NamedTuple):
    """Diameters and invert depths, (pipes, candidates)."""

    diameter: jax.Array
    up: jax.Array
    down: jax.Array


class Surroundings(NamedTuple):
    """What existing pipes ask of some pipes. Arrays are (pipes, 1)."""

    fixed: jax.Array
    """Above zero where the pipe is itself an existing one."""
    as_built: Laid
    next_size: jax.Array
    """The least listed diameter that may follow an existing pipe."""
    widest: jax.Array
    deepest_crown: jax.Array


class Pipes(NamedTuple):
    """What the rules know of some pipes, in SI. Arrays are (pipes, 1), or (pipes, sizes) for the falls."""

    length: jax.Array
    ground_fall: jax.Array
    flow: jax.Array
    """Under rain, this is (pipes, candidates) by the time that a rule sees it."""
    min_flow: jax.Array | None
    shallowest_up: jax.Array | None
    deepest_down: jax.Array
    falls: Slopes | None
    """Each slope times the length, where flows are known beforehand."""
    drained: Drained | None
    surroundings: Surroundings | None


class Above(NamedTuple):
    """The largest diameter, the deepest invert and the deepest crown that arrive at a node."""

    diameter: jax.Array
    invert: jax.Array
    crown: jax.Array | None
    storm: Storm | None


Rule = Callable[..., Laid]
"""Takes the `Sewer`, some `Pipes`, what is `Above` them, and their decisions."""


def least_depth(sewer: Sewer, diameter: jax.Array) -> jax.Array:
    depth = sewer.bound("min_depth", 0.0)
    cover = sewer.bound("min_cover", NOTHING)
    return jnp.full_like(diameter, depth) if cover == NOTHING else greater(depth, diameter + cover)


def fall_range(sewer: Sewer, pipes: Pipes, diameter: jax.Array) -> tuple[jax.Array, jax.Array]:
    if pipes.falls is None:
        _, least, most = _storm_falls(sewer, pipes, diameter)
        return least, most
    return look_up(pipes.falls.least, diameter, sewer.sizes), look_up(pipes.falls.most, diameter, sewer.sizes)


def deepest_down(pipes: Pipes, diameter: jax.Array) -> jax.Array:
    if pipes.surroundings is None:
        return pipes.deepest_down
    return lesser(pipes.deepest_down, pipes.surroundings.deepest_crown + diameter)


def _storm_falls(sewer: Sewer, pipes: Pipes, diameter: jax.Array) -> list[jax.Array]:
    return [pipes.length * slope for slope in storm_ranges(sewer, diameter, pipes.flow, pipes.min_flow)]


def _low_enough(pipes: Pipes, up: jax.Array) -> jax.Array:
    """An upstream depth, lowered to take in whatever arrives from outside the layout."""
    return up if pipes.shallowest_up is None else greater(up, pipes.shallowest_up)


def by_diameter(sewer: Sewer, pipes: Pipes, above: Above, chosen: jax.Array) -> Laid:
    """The chosen size, or any larger one above, on the least slope that meets the limits."""
    diameter = greater(chosen, above.diameter)
    least, most = fall_range(sewer, pipes, diameter)
    return _highest(sewer, pipes, above, diameter, least, greater(most, least))


def by_slope(sewer: Sewer, pipes: Pipes, above: Above, slope: jax.Array) -> Laid:
    """The smallest size that carries the flow on the chosen slope."""
    fall = slope * pipes.length
    carrying = [(size, fall * (1 + _SNAP_SHARE) >= needed) for size, needed, _, _ in _by_size(sewer, pipes)]
    diameter = greater(_first(carrying[:-1], otherwise=carrying[-1][0]), above.diameter)
    least, most = fall_range(sewer, pipes, diameter)
    snapped = jnp.where(fall > most, most, greater(fall, least))
    fall = jnp.where(jnp.abs(snapped - fall) <= 2 * _SNAP_SHARE * fall, snapped, fall)
    return _highest(sewer, pipes, above, diameter, fall, fall)


def _highest(sewer: Sewer, pipes: Pipes, above: Above, diameter: jax.Array, least: jax.Array, most: jax.Array) -> Laid:
    """The shallowest pipe with a fall from `least` to `most`. It starts at a pump if only that keeps it in depth."""
    shallowest = least_depth(sewer, diameter)

    def lay(up: jax.Array) -> tuple[jax.Array, jax.Array]:
        up = _low_enough(pipes, up)
        down = greater(shallowest, up + least - pipes.ground_fall)
        return greater(up, down - most + pipes.ground_fall), down

    up, down = lay(greater(shallowest, _by_gravity(above, diameter)))
    if sewer.pumps:
        lifted_up, lifted_down = lay(shallowest)
        too_deep = greater(up - sewer.deepest, down - deepest_down(pipes, diameter)) > tolerance(up)
        pump = too_deep & (lifted_up < above.invert - _SNAP_METRES)
        up = jnp.where(pump, lifted_up, up)
        down = jnp.where(pump, lifted_down, down)
    return Laid(diameter, up, down)


def _by_gravity(above: Above, diameter: jax.Array) -> jax.Array:
    """The least depth at which a pipe can leave a node without a pump. Sizes never shrink, so crowns govern."""
    return above.invert if above.crown is None else above.crown + diameter


def by_inverts(sewer: Sewer, pipes: Pipes, above: Above, up: jax.Array, down: jax.Array) -> Laid:
    """The smallest size that carries the flow between the chosen depths, each lowered as far as its limits need."""

    def between(diameter: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        start, end = (greater(depth, least_depth(sewer, diameter)) for depth in (_low_enough(pipes, up), down))
        pump = sewer.pumps & (start < above.invert - 4 * _SNAP_METRES)
        start = jnp.where(pump, start, greater(start, _by_gravity(above, diameter)))
        return start, end, end - start + pipes.ground_fall

    carrying = [
        (size, (size >= above.diameter) & (between(size)[2] >= needed - _SNAP_METRES))
        for size, needed, _, _ in _by_size(sewer, pipes)
    ]
    diameter = _first(carrying, otherwise=carrying[-1][0])
    start, end, fall = between(diameter)
    least, most = fall_range(sewer, pipes, diameter)
    too_steep = fall - most
    too_flat = least - fall
    lower_start = _if_rounding(too_steep)
    lower_end = _if_rounding(too_flat)
    return Laid(diameter, start + lower_start, end + lower_end)


def _if_rounding(gap: jax.Array) -> jax.Array:
    """The metres by which a fall misses its range, if that is only rounding, and otherwise zero."""
    return jnp.where((gap > 0) & (gap <= 2 * _SNAP_METRES), gap, 0)


def by_levels(sewer: Sewer, pipes: Pipes, above: Above, up: jax.Array, down: jax.Array) -> Laid:
    """The smallest adequate size between two depths of the invert, or of the crown where crowns match.

    Where none is adequate, it is the smallest that carries the flow.
    """
    up = _low_enough(pipes, up)
    if pipes.surroundings is not None:  # an existing pipe does not arrive at its node's level
        up = greater(up, above.invert if above.crown is None else above.crown)
    fall = down - up + pipes.ground_fall
    adequate = []
    carrying = []
    for size, needed, least, most in _by_size(sewer, pipes):
        covered = jnp.minimum(up, down) >= least_depth(sewer, size) - size * sewer.match_crowns - _SNAP_METRES
        adequate.append((size, (size >= above.diameter) & (fall >= least) & (fall <= most) & covered))
        carrying.append((size, (size >= above.diameter) & (fall >= needed)))
    diameter = _first(adequate + carrying, otherwise=carrying[-1][0])
    below = diameter * sewer.match_crowns
    return Laid(diameter, up + below, down + below)


def _by_size(sewer: Sewer, pipes: Pipes) -> list[tuple[jax.Array, ...]]:
    """Each diameter, with the fall that carries the flow, and the least and the greatest fall that it may have."""
    sizes = sewer.sizes.astype(pipes.length.dtype)
    if pipes.falls is None:
        return list(zip(sizes, *_storm_falls(sewer, pipes, jnp.asarray(sizes)[:, None, None]), strict=True))
    tables = [jnp.asarray(table) for table in pipes.falls]
    return [(size, *(table[:, at : at + 1] for table in tables)) for at, size in enumerate(sizes)]


def _first(options: Sequence[tuple[jax.Array, jax.Array]], otherwise: jax.Array) -> jax.Array:
    """For each candidate, the first option whose condition holds."""
    for option, holds in reversed(options):
        otherwise = jnp.where(holds, option, otherwise)
    return otherwise
