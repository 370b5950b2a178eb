"""A period's limits as rows: what a run watches at each step, and how far its peaks exceed them."""

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, take
from gpuhydro.hydraulics.period.runs import Sight
from gpuhydro.model.network import Floats
from gpuhydro.problems.pipe_sizing.model import DesignPeriod, Gauge, Limit, Sizing
from gpuhydro.problems.pipe_sizing.scoring.gauges import AS_VELOCITY, EXPONENTS, Pipes, gauge_of

_ALLOWED = 5e-4  # m or m/s: half of what EPANET's check allows, so that a design which passes here passes there
_CLEAR = 0.01  # m or m/s: more than rounding moves a run's extremes, unless it also moves a switching time
# The excess that counts as 1 in a constraint. In a pipe it is the bound, or 1 if that is more.
_SCALES = {"node": 20.0, "tank": 10.0}  # m


class PeriodBounds:
    """Arrays have a value for each constraint: first those on heads, and then those on pipes."""

    def __init__(self, sizing: Sizing, period: DesignPeriod, datum: float) -> None:
        self._seconds = period.seconds
        always_draws, ever_draws = period.operation.drawing(sizing.network, period.seconds)
        limits = sorted(period.limits, key=lambda limit: limit.on == "pipe")
        kept = np.concatenate([ever_draws[one.elements] if one.when_drawing else one.elements >= 0 for one in limits])

        def rows(values: list[np.ndarray | float]) -> np.ndarray:
            spread = [np.broadcast_to(own, one.elements.shape) for own, one in zip(values, limits, strict=True)]
            return np.concatenate(spread)[kept]

        elements = rows([limit.elements for limit in limits])
        on_pipe = rows([limit.on == "pipe" for limit in limits])
        self.nodes = elements[~on_pipe]
        self.pipes = elements[on_pipe]
        gauges = [gauge_of(limit, sizing) for limit in limits]
        self._gauges = {gauge: rows([own is gauge for own in gauges])[on_pipe] for gauge in Gauge}
        self.exponent = rows([EXPONENTS[gauge] for gauge in gauges])[on_pipe]
        self.as_velocity = rows([AS_VELOCITY[gauge] for gauge in gauges])[on_pipe]
        """These two are by each of `pipes`."""
        self.sense = rows([limit.sense for limit in limits])
        self.bound = rows([limit.bound + (limit.on != "pipe") * (limit.datum - datum) for limit in limits])
        """A head is counted from the solver's datum."""
        self.scale = rows([_scale(limit) for limit in limits])
        self._at_end = rows([limit.at_end for limit in limits])[~on_pipe, None]
        when_drawing = rows([limit.when_drawing for limit in limits])[~on_pipe]
        self._while_drawing = (when_drawing & ~always_draws[self.nodes])[:, None]

    def watch(self, sight: Sight) -> jax.Array:
        """The heads and the sizes of the flows, each times its sense. A bound that does not apply just now has -inf."""
        solution = sight.solution
        head = -take(solution.head_loss, self.nodes)
        flow = jnp.abs(take(solution.flow, self.pipes))
        exempt = self._at_end & (sight.time < self._seconds)
        if self._while_drawing.any():
            exempt |= self._while_drawing & (take(sight.demand, self.nodes) <= 0)
        if solution.dry is not None:
            exempt |= take(solution.dry, self.nodes)
        shut = jnp.zeros(flow.shape, bool) if solution.shut is None else take(solution.shut, self.pipes)
        values = jnp.concatenate([head, flow])
        return jnp.where(jnp.concatenate([exempt, shut]), -jnp.inf, values * column(self.sense, values))

    def readings(self, pipes: Pipes, flow: jax.Array) -> jax.Array:
        """The gauge of each bound on a pipe. `pipes` are every link, and `flow` has a row for each of those bounds."""
        own = pipes.rows(self.pipes)
        readings = jnp.zeros_like(flow)
        for gauge, chosen in self._gauges.items():
            if chosen.any():
                readings = jnp.where(chosen[:, None], own.reading(gauge, flow), readings)
        return readings

    def excess(self, peaks: jax.Array, pipes: Pipes) -> jax.Array:
        """(constraints, candidates) in SI, and -inf for a bound that never applied."""
        absent = jnp.pad(take(pipes.sizes.diameter, self.pipes) == 0, ((self.nodes.size, 0), (0, 0)))
        applied = ~jnp.isneginf(peaks) & ~absent
        heads, flows = jnp.split(jnp.where(applied, peaks, 0), [self.nodes.size])
        value = jnp.concatenate([heads, self.readings(pipes, flows) * column(self.sense[self.nodes.size :], flows)])
        return jnp.where(applied, value - column(self.sense * self.bound + _ALLOWED, peaks), -jnp.inf)

    def judge(self, excess: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The violation, whether it is clear of rounding, and the constraints."""
        violation = jnp.where(excess <= 0, 0, excess).sum(0)
        scaled = excess * column(1 / self.scale, excess)
        return violation, (excess < -_CLEAR).all(0), jnp.where(jnp.isneginf(excess), -1, scaled)


def _scale(limit: Limit) -> Floats | float:
    return np.maximum(limit.bound, 1.0) if limit.on == "pipe" else _SCALES[limit.on]
