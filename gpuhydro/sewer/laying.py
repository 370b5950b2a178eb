"""Rules that lay a pipe, given the pipes above it, and the descent of the tree that applies them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import look_up, pack, take
from gpuhydro.sewer.costs import tolerance
from gpuhydro.sewer.model import Sewer
from gpuhydro.sewer.slopes import Slopes

NOTHING = -1e9
"""The depth of what arrives at a node that no pipe ends at."""
# A slope or a depth this close to what a size needs is taken to be just that, in either precision.
_SNAP_SHARE, _SNAP_METRES = 1e-5, 1e-5


class Pipes(NamedTuple):
    """What the rules know of some pipes, in metres. Arrays are (pipes, 1), or (pipes, sizes) for the falls."""

    length: jax.Array
    ground_fall: jax.Array
    deepest_down: jax.Array
    carrying_fall: jax.Array
    least_fall: jax.Array
    most_fall: jax.Array


class Above(NamedTuple):
    """The largest size, the deepest invert and the deepest crown that arrive at a node."""

    size: jax.Array
    invert: jax.Array
    crown: jax.Array | None


class Laid(NamedTuple):
    """Size numbers and invert depths, (pipes, candidates)."""

    size: jax.Array
    up: jax.Array
    down: jax.Array


Rule = Callable[..., Laid]
"""Takes the `Sewer`, some `Pipes`, what is `Above` them, and their decisions."""


def pipe_table(sewer: Sewer, slopes: Slopes) -> Pipes:
    """Every pipe, in the precision that JAX now works in."""
    length = sewer.layout.length[:, None]
    columns = (length, sewer.layout.fall[:, None], sewer.deepest_down[:, None], *(one * length for one in slopes))
    return Pipes(*(jnp.asarray(one.astype(jnp.result_type(float))) for one in columns))


def descend(sewer: Sewer, pipes: Pipes, rule: Rule, decisions: Sequence[jax.Array]) -> tuple[Laid, Above]:
    """Lay every pipe, a few at a time, each after those above it. Also returns what arrives at each node."""
    layout = sewer.layout
    # A short step is filled with copies of its own last pipe, which change nothing.
    steps = pack(layout.tiers, step_cost=3)
    place = np.unique(steps, return_index=True)[1]
    shape = (len(layout.nodes), decisions[0].shape[1])
    nothing = jnp.full(shape, NOTHING, pipes.length.dtype)

    def step(nodes: Above, rows: tuple[jax.Array, ...]) -> tuple[Above, Laid]:
        index, start, end = rows
        some, chosen = jax.tree.map(lambda whole: take(whole, index), (pipes, decisions))
        laid = rule(sewer, some, jax.tree.map(lambda whole: take(whole, start), nodes), *chosen)
        crown = laid.down - look_up(sewer.sizes, laid.size) if sewer.match_crowns else None
        nodes = jax.tree.map(
            lambda whole, new: whole.at[end].max(new, mode="promise_in_bounds", wrap_negative_indices=False),
            nodes,
            Above(laid.size, laid.down, crown),
        )
        return nodes, laid

    empty = Above(jnp.zeros(shape, jnp.int32), nothing, nothing if sewer.match_crowns else None)
    nodes, laid = jax.lax.scan(step, empty, tuple(map(jnp.asarray, (steps, layout.start[steps], layout.end[steps]))))
    return jax.tree.map(lambda rows: take(rows.reshape(-1, shape[1]), place), laid), nodes


def by_diameter(sewer: Sewer, pipes: Pipes, above: Above, size: jax.Array) -> Laid:
    """The chosen size, or any larger one above, on the least slope that meets the limits."""
    size = jnp.maximum(size, above.size)
    least = look_up(pipes.least_fall, size)
    return _highest(sewer, pipes, above, size, least, jnp.maximum(look_up(pipes.most_fall, size), least))


def by_slope(sewer: Sewer, pipes: Pipes, above: Above, slope: jax.Array) -> Laid:
    """The smallest size that carries the flow on the chosen slope."""
    fall = slope * pipes.length
    too_small = [fall < needed[:, None] * (1 - _SNAP_SHARE) for needed in pipes.carrying_fall.T[:-1]]
    size = jnp.maximum(sum(one.astype(jnp.int32) for one in too_small), above.size)
    least, most = look_up(pipes.least_fall, size), look_up(pipes.most_fall, size)
    snapped = jnp.clip(fall, least, most)
    fall = jnp.where(jnp.abs(snapped - fall) <= 2 * _SNAP_SHARE * fall, snapped, fall)
    return _highest(sewer, pipes, above, size, fall, fall)


def _highest(sewer: Sewer, pipes: Pipes, above: Above, size: jax.Array, least: jax.Array, most: jax.Array) -> Laid:
    """The shallowest pipe with a fall from `least` to `most`. It starts at a pump if only that keeps it in depth."""
    shallowest = look_up(sewer.shallowest, size)

    def lay(up: jax.Array) -> tuple[jax.Array, jax.Array]:
        down = jnp.maximum(shallowest, up + least - pipes.ground_fall)
        return jnp.maximum(up, down - most + pipes.ground_fall), down

    up, down = lay(jnp.maximum(shallowest, _by_gravity(above, look_up(sewer.sizes, size))))
    if sewer.pumps:
        lifted_up, lifted_down = lay(shallowest)
        too_deep = jnp.maximum(up - sewer.deepest, down - pipes.deepest_down) > tolerance(up)
        pump = too_deep & (lifted_up < above.invert - tolerance(up))
        up, down = jnp.where(pump, lifted_up, up), jnp.where(pump, lifted_down, down)
    return Laid(size, up, down)


def _by_gravity(above: Above, diameter: jax.Array | float) -> jax.Array:
    """The least depth at which a pipe can leave a node without a pump."""
    return above.invert if above.crown is None else jnp.maximum(above.invert, above.crown + diameter)


def by_inverts(sewer: Sewer, pipes: Pipes, above: Above, up: jax.Array, down: jax.Array) -> Laid:
    """The smallest size that carries the flow between the chosen depths, each lowered as far as its limits need."""

    def option(size: int) -> tuple[Laid, jax.Array]:
        start, end = (jnp.maximum(depth, float(sewer.shallowest[size])) for depth in (up, down))
        pump = sewer.pumps & (start < above.invert - _SNAP_METRES)
        start = jnp.where(pump, start, jnp.maximum(start, _by_gravity(above, float(sewer.sizes[size]))))
        carries = end - start + pipes.ground_fall >= pipes.carrying_fall[:, size, None] - _SNAP_METRES
        return Laid(jnp.full_like(above.size, size), start, end), carries & (size >= above.size)

    options = [option(size) for size in range(sewer.sizes.size)]
    size, up, down = _first(options, otherwise=options[-1][0])
    fall = down - up + pipes.ground_fall
    too_steep, too_flat = fall - look_up(pipes.most_fall, size), look_up(pipes.least_fall, size) - fall
    up, down = (
        depth + jnp.where((gap > 0) & (gap <= 2 * _SNAP_METRES), gap, 0)
        for depth, gap in ((up, too_steep), (down, too_flat))
    )
    return Laid(size, up, down)


def by_levels(sewer: Sewer, pipes: Pipes, above: Above, up: jax.Array, down: jax.Array) -> Laid:
    """The smallest adequate size between two depths of the invert, or of the crown where crowns match.

    Where none is adequate, it is the smallest that carries the flow.
    """
    fall = down - up + pipes.ground_fall
    below = sewer.sizes * sewer.match_crowns
    adequate, carrying = [], []
    for size in range(sewer.sizes.size):
        allowed = size >= above.size
        sloped = (fall >= pipes.least_fall[:, size, None]) & (fall <= pipes.most_fall[:, size, None])
        covered = jnp.minimum(up, down) >= float(sewer.shallowest[size] - below[size]) - _SNAP_METRES
        adequate.append((size, allowed & sloped & covered))
        carrying.append((size, allowed & (fall >= pipes.carrying_fall[:, size, None])))
    chosen = _first(adequate + carrying, otherwise=jnp.full_like(above.size, sewer.sizes.size - 1))
    return Laid(chosen, up + look_up(below, chosen), down + look_up(below, chosen))


def _first(options: Sequence[tuple[Any, jax.Array]], otherwise: Any) -> Any:
    """For each candidate, the first option whose condition holds."""
    for option, holds in reversed(options):
        otherwise = jax.tree.map(partial(jnp.where, holds), option, otherwise)
    return otherwise
