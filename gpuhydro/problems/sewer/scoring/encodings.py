"""The ways in which a vector of decisions stands for a design. Ranges are kept tight, which helps any search."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, look_up, take
from gpuhydro.core.spaces import Box, Choices, Space
from gpuhydro.model.network import Floats
from gpuhydro.problems.sewer.model import Sewer
from gpuhydro.problems.sewer.scoring import laying
from gpuhydro.problems.sewer.slopes import Slopes

LEVEL_STEPS = 40
_UNLIMITED_RANGE = 6.0  # metres to search over, where there is no maximum depth


class Encoding(NamedTuple):
    """`decisions` turns (variables, candidates) designs into the (pipes, candidates) arguments of `rule`."""

    space: Space
    decisions: Callable[[jax.Array], tuple[jax.Array, ...]]
    rule: laying.Rule


def depth_range(sewer: Sewer) -> tuple[float, Floats]:
    """The least depth of an invert, and the greatest at each node."""
    least = float(sewer.shallowest[0])
    existing = sewer.layout.existing
    forced = max(least, sewer.shallowest_up.max(), existing.down.max() if existing else 0)
    most = np.full(len(sewer.layout.nodes), sewer.bound("max_depth", forced + _UNLIMITED_RANGE))
    np.minimum.at(most, sewer.layout.end, sewer.deepest_down)
    return least, np.maximum(most, least)


def _diameters(sewer: Sewer, slopes: Slopes) -> Encoding:
    space = Choices(sewer.choices.tolist())
    return Encoding(space, lambda designs: (look_up(sewer.sizes, designs),), laying.by_diameter)


def _slopes(sewer: Sewer, slopes: Slopes) -> Encoding:
    layout = sewer.layout
    usable = slopes.least <= slopes.most
    usable |= ~usable.any(1, keepdims=True)
    shallowest, deepest = depth_range(sewer)
    lower = np.where(usable, slopes.least, np.inf).min(1)
    in_depth = (layout.fall + deepest[layout.end] - shallowest) / layout.length
    upper = np.minimum(np.where(usable, slopes.most, 0).max(1), in_depth)
    return Encoding(Box(lower, np.maximum(lower, upper)), lambda designs: (designs,), laying.by_slope)


def _inverts(sewer: Sewer, slopes: Slopes) -> Encoding:
    """The depth of each pipe's upstream invert, and then of each downstream one."""
    layout = sewer.layout
    least, most = depth_range(sewer)
    upper = np.concatenate([most[layout.start], most[layout.end]])
    return Encoding(Box([least] * upper.size, upper), lambda designs: tuple(jnp.split(designs, 2)), laying.by_inverts)


def _levels_drops(sewer: Sewer, slopes: Slopes) -> Encoding:
    """The depth at which pipes arrive at each node, and then the drop at each node that water passes through."""
    layout = sewer.layout
    least, most = depth_range(sewer)
    through = np.isin(layout.start, layout.end)
    span = most[layout.start[through]] - least
    space = Box([*[least] * most.size, *(-span * sewer.pumps)], [*most, *span])
    drop_row = most.size - 1 + np.cumsum(through)

    def decisions(designs: jax.Array) -> tuple[jax.Array, ...]:
        drop = take(designs, drop_row) * column(through, designs)
        return take(designs, layout.start) + drop, take(designs, layout.end)

    return Encoding(space, decisions, laying.by_inverts)


def _levels(sewer: Sewer, slopes: Slopes) -> Encoding:
    """A step for each node, counted down from the shallowest level."""
    layout = sewer.layout
    below = sewer.sizes * sewer.match_crowns
    least = float((sewer.shallowest - below).min())
    step = (depth_range(sewer)[1] - below[0] - least) / (LEVEL_STEPS - 1)

    def decisions(designs: jax.Array) -> tuple[jax.Array, ...]:
        steps = designs.astype(jnp.result_type(float))
        depth = least + steps * column(step, steps)
        return take(depth, layout.start), take(depth, layout.end)

    return Encoding(Choices([LEVEL_STEPS] * step.size), decisions, laying.by_levels)


ENCODINGS: dict[str, Callable[[Sewer, Slopes], Encoding]] = {
    "diameters": _diameters,
    "slopes": _slopes,
    "inverts": _inverts,
    "levels-drops": _levels_drops,
    "levels": _levels,
}
