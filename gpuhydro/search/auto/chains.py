"""Chains that each move toward the cheapest choices at their own prices, and compete.

A chain holds a design and a multiplier for each constraint, which rises while the constraint is broken and falls
while it is not. So it hovers around the limits, in one basin. Noise in the prices lets it find another.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.scores import Scores
from gpuhydro.core.spaces import Space
from gpuhydro.search.settings import Settings

_FIRST_PRICE = 0.15  # the sum of the first multipliers, as a share of the cost
_GAIN, _MOST_CHANGE = 1.5, 0.2  # of a log multiplier in a step: for a unit of its constraint, and at most
_DEPTH = 11.0  # how far a log multiplier may lie below the greatest
_LOW = 5.5  # and from how far below it hurries up, if its constraint is broken
_MENDING = 0.9  # the rise of a broken constraint's log multiplier in a step of mending
_MOVE = 0.8  # the chance that a variable takes a step toward its cheapest choice
_HOT = 0.62  # the share of a cycle that has noise. The rest measures each chain's merit
_REPLACED, _SHAKEN = 0.25, 0.2  # the worst shares of the chains, after a cycle
_KICK, _BIAS = 2.0, 0.08  # in a shaken chain: variables drawn afresh, and the deviation of its prices for a cycle
_BORED_SHAKEN, _BORED_KICK, _BORED_BIAS = 0.5, 0.12, 0.55  # what full boredom adds: the kick is a share


class Chains(NamedTuple):
    designs: jax.Array
    logs: jax.Array
    """(chains, constraints) of the multipliers over `scale`."""
    scale: jax.Array
    """The mean cost of the first designs, or 0 until they are scored."""
    bias: jax.Array
    """(chains, variables) log factors on the prices, which last for a cycle."""
    merit: jax.Array
    age: jax.Array
    mending: jax.Array
    """Whether this step may only ease the constraints."""


def start(luck: jax.Array, space: Space, constraints: int) -> Chains:
    """Late choices are favoured, because they are the likelier to be feasible. The first chain has the very last."""
    points = jnp.sqrt(luck).at[0].set(1)
    logs = jnp.full((len(luck), constraints), jnp.log(_FIRST_PRICE / constraints), jnp.float32)
    return Chains(
        space.from_unit(points), logs, jnp.float32(0), 0 * points, 0 * points[:, 0], jnp.int32(0), jnp.bool_(False)
    )


def reprice(chains: Chains, scores: Scores) -> tuple[Chains, jax.Array]:
    """The chains once they have seen their scores, and their multipliers."""
    assert scores.constraints is not None
    cost = jnp.where(jnp.isfinite(scores.cost), jnp.abs(scores.cost), 0).mean()
    scale = jnp.where(chains.scale > 0, chains.scale, cost + 1e-20)
    hurry = (scores.constraints > 0) & (chains.logs < chains.logs.max(1, keepdims=True) - _LOW)
    logs = chains.logs + jnp.clip(_GAIN * scores.constraints, -_MOST_CHANGE, _MOST_CHANGE) + 0.5 * hurry
    logs = jnp.where(chains.mending, chains.logs + _MENDING * (scores.constraints > 0), logs)
    logs = jnp.clip(jnp.maximum(logs, logs.max(1, keepdims=True) - _DEPTH), -20, 6)
    return chains._replace(logs=logs, scale=scale), scale * jnp.exp(logs)


def promise(scores: Scores, multipliers: jax.Array) -> jax.Array:
    """What each design would cost once it was just feasible, at these prices, with some doubt of a broken limit."""
    limits = scores.constraints
    assert limits is not None
    worth = (multipliers * (jnp.maximum(limits, -0.05) + 0.5 * jnp.maximum(limits, 0))).sum(1)
    return jnp.where(jnp.isfinite(scores.violation), jnp.minimum(scores.cost + worth, 1e30), 1e30)


def advance(
    luck: jax.Array,
    space: Space,
    chains: Chains,
    scores: Scores,
    promises: jax.Array,
    champion: tuple[jax.Array, jax.Array],
    boredom: jax.Array,
    stranded: jax.Array,
    settings: Settings,
) -> Chains:
    """One step. `champion` is the best design so far with its multipliers, and `boredom` is from 0 to 1.

    `luck` is (chains, variables + 3) uniform numbers. Where limits are many and unrelated, hovering always leaves some
    broken. So if `stranded`, with no feasible design near the chains' level, the quiet end of a cycle mends them.
    """
    assert scores.derivative is not None
    cost, price = scores.derivative[:, 0], scores.derivative[:, 1]
    count, variables = chains.designs.shape
    # Random bits are dear, so each number's digits give three: two for a roughly normal number, and one more.
    first, second, third = (luck[:, :variables] * digits % 1 for digits in (2**17, 2**11, 1))
    normal = (first + second - 127 / 128) * np.float32(np.sqrt(6))
    hot = chains.age % settings["cycle"] < jnp.floor(_HOT * settings["cycle"])

    noise = jnp.where(hot, settings["noise"] * normal + chains.bias, 0.15 * settings["noise"] * normal)
    cheapest = jnp.argmin(cost + jnp.exp(noise)[..., None] * price, -1)
    eases = jnp.take_along_axis(price, cheapest[..., None], -1)[..., 0] < 0
    mend = (cheapest - chains.designs) * (eases & (scores.violation > 0)[:, None])
    steps = jnp.where(chains.mending, mend, jnp.sign(cheapest - chains.designs))
    steps = jnp.where(jnp.isfinite(scores.violation)[:, None], steps, 1)
    designs = space.nearest(chains.designs + steps * (third < _MOVE))
    merit = jnp.where(hot, 0, chains.merit + promises)

    # At the end of a cycle the worst chains become copies of better ones, or of the champion, and are shaken.
    ended, order = (chains.age + 1) % settings["cycle"] == 0, jnp.argsort(merit)
    behind = jnp.where(ended, (count - jnp.argsort(order)) / count, np.inf)[:, None]
    model, homeward, strength = luck.T[variables:, :, None]
    parent = jnp.where(behind <= _REPLACED, order[(model * count / 2).astype(jnp.int32)], np.arange(count)[:, None])[
        :, 0
    ]
    homeward = (behind <= 1.5 / count) & (homeward < 0.5)
    designs = jnp.where(homeward, champion[0], designs[parent])
    logs = jnp.where(homeward, jnp.log(champion[1] / chains.scale + 1e-12), chains.logs[parent])
    shaken = behind <= _SHAKEN + _BORED_SHAKEN * boredom
    kicked = shaken & (third < 2 * strength * (_KICK / variables + 0.01 + _BORED_KICK * boredom))
    bias = jnp.where(ended, shaken * normal * (_BIAS + _BORED_BIAS * boredom), chains.bias)
    designs, mending = jnp.where(kicked, space.from_unit(second), designs), stranded & ~hot & ~ended
    return Chains(designs, logs, chains.scale, bias, merit, chains.age + 1, mending)
