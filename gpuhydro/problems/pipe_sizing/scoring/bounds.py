"""Every limit under every load as the rows of a few tables, so that the compiled code does not grow with the loads."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.reductions import any_of
from gpuhydro.core.rows import column, take
from gpuhydro.model.network import Floats, Ints
from gpuhydro.problems.pipe_sizing.model import Gauge, Limit, Sizing
from gpuhydro.problems.pipe_sizing.scoring.gauges import AS_VELOCITY, gauge_of

# Generous bounds on float32's error: a share of the head available, and a velocity in m/s.
_HEAD_ROUNDING = 2e-5
_VELOCITY_ROUNDING = 1e-4
_USUAL_HEAD_TO_LOSE = 10.0  # m, where no limit says how much there is


class Bounds(NamedTuple):
    """Bounds on the head lost at nodes, or on a gauge in pipes. Arrays have a value for each constraint."""

    rows: Ints
    """Its place among the (elements x loads) values."""
    sense: Floats
    """1 for an upper bound and -1 for a lower one."""
    bound: Floats
    rounding_margin: Floats
    """How much of an excess rounding could account for."""
    scale: Floats
    """The excess that counts as 1 in a constraint."""

    def excess(self, values: jax.Array) -> jax.Array:
        """(constraints, candidates) from (elements x loads, candidates)."""
        return _uniform(self.sense, values) * (take(values, self.rows) - column(self.bound, values))

    def is_clear(self, excess: jax.Array) -> jax.Array:
        """(candidates,) whether every bound holds by more than rounding error."""
        near = excess >= -_uniform(self.rounding_margin, excess)
        return ~any_of(near, 0)

    def weights(self, multipliers: jax.Array, rows: int) -> jax.Array:
        """The derivative of multipliers . constraints by each of `rows` values."""
        weight = multipliers * column(self.sense / self.scale, multipliers)
        return jnp.zeros((rows, weight.shape[1]), weight.dtype).at[self.rows].add(weight)


def head_loss_bounds(sizing: Sizing, datum: float) -> Bounds | None:
    """A least head is a greatest loss. Each is relative to the mean head that there is to lose."""
    limits = [limit for limit in sizing.limits if limit.on == "node"]
    if not limits:
        return None
    allowed = [datum - limit.datum - limit.bound for limit in limits]
    to_lose = [loss for limit, loss in zip(limits, allowed, strict=True) if limit.sense < 0]
    scale = max(float(np.abs(np.concatenate(to_lose)).mean()), 1.0) if to_lose else _USUAL_HEAD_TO_LOSE
    margins = [_HEAD_ROUNDING * (np.abs(loss).max() + 1) for loss in allowed]
    return Bounds(
        rows=_rows(limits, len(sizing.loads)),
        sense=_repeated(limits, [-limit.sense for limit in limits]),
        bound=np.concatenate(allowed),
        rounding_margin=_repeated(limits, margins),
        scale=_repeated(limits, [scale] * len(limits)),
    )


def pipe_bounds(sizing: Sizing) -> dict[Gauge, Bounds]:
    """Each is relative to its bound, or to 1 if that is more."""
    by_gauge: dict[Gauge, list[Limit]] = {}
    for limit in sizing.limits:
        if limit.on == "pipe":
            by_gauge.setdefault(gauge_of(limit, sizing), []).append(limit)
    found = {}
    for gauge, limits in by_gauge.items():
        bound = np.concatenate([limit.bound for limit in limits])
        found[gauge] = Bounds(
            rows=_rows(limits, len(sizing.loads)),
            sense=_repeated(limits, [limit.sense for limit in limits]),
            bound=bound,
            rounding_margin=np.full(bound.size, _VELOCITY_ROUNDING / AS_VELOCITY[gauge]),
            scale=np.maximum(bound, 1.0),
        )
    return found


def _rows(limits: list[Limit], loads: int) -> Ints:
    return np.concatenate([limit.elements * loads + limit.load for limit in limits]).astype(np.int32)


def _repeated(limits: list[Limit], values: list[float]) -> Floats:
    return np.repeat(np.array(values, float), [limit.elements.size for limit in limits])


def _uniform(values: Floats, like: jax.Array) -> np.ndarray:
    """A column, or one number where all its values are the same, which XLA can fold away."""
    return column(values[:1] if (values == values[0]).all() else values, like)
