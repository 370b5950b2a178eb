"""What each other size of each pipe would do to the Lagrangian, from one adjoint solve."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import by_load, column, take
from gpuhydro.hydraulics.headloss import head_loss, resistance
from gpuhydro.problems.pipe_sizing.evaluator import Evaluator

_TRICKLE = 1e-6  # m3/s
# A size that would break its own pipe's velocity limit is fined this share of its cost, and more for each m/s.
# Barring it outright would hold every flow to the route that it has.
_FINE, _FINE_PER_SPEED = 0.12, 0.35


def price_choices(
    evaluator: Evaluator,
    designs: jax.Array,
    multipliers: jax.Array,
    flow: jax.Array,
    drop: jax.Array,
    shut: jax.Array | None = None,
) -> jax.Array:
    """The (2, sized pipes, sizes, candidates) changes in cost and in multipliers . constraints, one pipe at a time.

    The rest of the network is linearised, so that it acts on a pipe as a fixed head behind a linear resistance.
    The pipe itself is not: its new flow solves a quadratic. So a size far from the present one, or a pipe that is
    absent now, is still priced fairly.
    """
    sizing, solver = evaluator.sizing, evaluator.solver
    network, sized, catalogue, count = solver.network, sizing.sized, sizing.catalogue, designs.shape[1]
    flow, drop, shut = jax.tree.map(lambda rows: rows.reshape(-1, len(sizing.loads) * count), (flow, drop, shut))
    shut = jnp.zeros(flow.shape, bool) if shut is None else shut
    diameter, roughness = evaluator.pipes(designs)
    diameter, roughness = solver.under_loads(diameter), solver.under_loads(roughness, diameter)
    stays_shut = shut & (by_load(solver.closed, flow) | (diameter > 0))
    diameter = jnp.where(shut, 1, diameter)
    pipes = resistance(solver.loads, diameter, roughness)
    linear = solver.linearised(pipes, shut, flow, drop)

    by_drop, by_speed, least, most = _weights(evaluator, multipliers, flow, drop)
    per_area = jnp.where(shut, 0, 4 / np.pi / diameter**2)
    (by_loss,) = jax.linear_transpose(linear.respond, flow)((by_speed * per_area * jnp.sign(flow), by_drop))
    give = linear.give()
    lost = take(drop, network.links.end) - take(drop, network.links.start)
    direction = jnp.where(jnp.where(shut, lost, flow) < 0, -1, 1)
    present = jnp.abs(flow)
    reference = jnp.maximum(jnp.where(shut, present.mean(0), present), _TRICKLE)
    lost = jnp.where(shut, jnp.abs(lost), head_loss(network.law, pipes, present)[0])
    # The share of the resistance around the pipe that is in the rest of the network.
    rest = jnp.clip(1 - give * linear.gradient, 1e-6, 1)
    drive = give * lost + rest * present

    def one_size(row: jax.Array) -> jax.Array:
        size, rough = evaluator.pipes(jnp.full((sized.size, 1), row))
        absent, size = size == 0, jnp.where(size == 0, 1, size)
        square = head_loss(network.law, resistance([network], size, rough), reference)[0] / reference**2
        new = jnp.where(absent, 0, 2 * drive / (rest + jnp.sqrt(rest**2 + 4 * square * give * drive)))
        extra = (square * present**2 - lost) / (rest + give * square * (new + present))
        extra = jnp.where(absent, present / jnp.maximum(give, 1e-12), extra)
        speed = new * (4 / np.pi / size**2)
        change = by_loss * direction * extra + by_speed * (speed - new * per_area)
        barred = jnp.where(absent, 0, jnp.maximum(jnp.maximum(speed - most, least - speed), 0))
        own = column(network.links.length, flow) * jnp.asarray(catalogue.price, flow.dtype)[row]
        fine = jnp.where(barred > 0, own * (_FINE + _FINE_PER_SPEED * barred), 0)
        return take(jnp.where(stays_shut, 0, change + fine), sized).reshape(sized.size, -1, count).sum(1)

    table = jax.vmap(one_size, out_axes=1)(jnp.arange(catalogue.price.size))
    cost = np.outer(network.links.length[sized], catalogue.price).astype(table.dtype)[..., None]
    both = jnp.stack([jnp.broadcast_to(cost, table.shape), table])
    chosen = jnp.arange(catalogue.price.size)[:, None] == designs[:, None]
    return both - jnp.where(chosen, both, 0).sum(2, keepdims=True)


def _weights(evaluator: Evaluator, multipliers: jax.Array, flow: jax.Array, drop: jax.Array) -> tuple[Any, ...]:
    """The price of a metre lost at each node and of a unit of speed in each pipe, and each pipe's limits on speed."""
    limits, loads = evaluator.sizing.limits, len(evaluator.sizing.loads)
    by_drop, by_speed = ([jnp.zeros((len(rows), multipliers.shape[1]), rows.dtype)] * loads for rows in (drop, flow))
    speeds = {-1: np.zeros((len(flow), loads)), 1: np.full((len(flow), loads), np.inf)}
    parts = jnp.split(multipliers, np.cumsum([limit.elements.size for limit in limits[:-1]], dtype=int))
    for limit, part in zip(limits, parts, strict=True):
        weight = part * column(limit.sense / evaluator.scale(limit), part)
        if limit.on == "node":
            by_drop[limit.load] = by_drop[limit.load].at[limit.elements].subtract(weight)
        else:
            by_speed[limit.load] = by_speed[limit.load].at[limit.elements].add(weight)
            speeds[limit.sense][limit.elements, limit.load] = limit.bound
    return jnp.hstack(by_drop), jnp.hstack(by_speed), by_load(speeds[-1], flow), by_load(speeds[1], flow)
