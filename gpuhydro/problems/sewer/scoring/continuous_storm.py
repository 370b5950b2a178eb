"""Real diameters under rain: each pipe's flow follows from the falls of those above it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.problems.sewer.flows.rain import Drained, Rain, Storm, arrival
from gpuhydro.problems.sewer.laws import Values
from gpuhydro.problems.sewer.model import Sewer
from gpuhydro.problems.sewer.part_full import LEAST_FLOW, fill_and_velocity
from gpuhydro.problems.sewer.scoring.descent import Descent
from gpuhydro.problems.sewer.slopes import FLATTEST, fullest_in_storm

_SIZING_STEPS = 2  # log diameter is linear in log slope under every law but Colebrook-White, and nearly so under that
_WIDER = 1.5  # the ratio of the two diameters from which that line is drawn
_NARROWEST = 0.1  # of the smallest size: below it, no diameter is sought


class _Pipes(NamedTuple):
    length: jax.Array
    other_flow: jax.Array
    drained: Drained
    smallest: jax.Array
    fixed: jax.Array


class Sized(NamedTuple):
    """Arrays are (pipes, candidates)."""

    needed: jax.Array
    """The diameter that runs at the greatest fill."""
    diameter: jax.Array
    fill: jax.Array
    velocity: jax.Array
    passed: Storm


class StormSizing:
    """`smallest` is (pipes,): the least diameter of a new pipe, and the diameter of an existing one."""

    def __init__(self, sewer: Sewer, rain: Rain, smallest: np.ndarray) -> None:
        layout = sewer.layout
        self.sewer = sewer
        self.rain = rain
        self._descent = Descent(layout)
        self._columns = (layout.length, layout.flow, rain.drained, smallest, layout.fixed)

    def __call__(self, fall: jax.Array) -> tuple[jax.Array, list[jax.Array]]:
        """The diameters that (pipes, candidates) falls call for, and how far each is beyond each hydraulic limit."""
        sewer = self.sewer
        slope = jnp.maximum(fall / sewer.layout.length[:, None].astype(fall.dtype), FLATTEST)

        def lay(pipes: _Pipes, index: jax.Array, arriving: Storm) -> Sized:
            storm = self.rain.entering(pipes.drained, arriving)
            flow = pipes.other_flow + storm.flow
            needed = self._needed(slope[index], flow)
            diameter = jnp.where((pipes.fixed > 0) | (needed < pipes.smallest), pipes.smallest, needed)
            fill, velocity = fill_and_velocity(sewer.law, diameter, slope[index], flow, sewer.fullest)
            passed = Storm(arrival(storm.time, pipes.length, velocity), storm.flow)
            return Sized(needed, diameter, fill, velocity, passed)

        table = jax.tree.map(lambda whole: whole[:, None].astype(fall.dtype), _Pipes(*self._columns))  # type: ignore[arg-type]
        none = jnp.zeros(fall.shape[1], fall.dtype)
        sized, _, _ = self._descent(lay, lambda pipes, sized: (sized.passed, ()), table, Storm(none, none))
        return sized.needed, self._excesses(sized, slope)

    def _needed(self, slope: jax.Array, flow: jax.Array) -> jax.Array:
        sewer = self.sewer
        fill = min(fullest_in_storm(sewer), sewer.bound("max_fill", 1.0))
        moving = jnp.maximum(flow, LEAST_FLOW)
        diameter = jnp.full_like(slope, sewer.sizes[0])
        for _ in range(_SIZING_STEPS):
            here, wider = jnp.log(sewer.law.slope_to_carry(jnp.stack([diameter, diameter * _WIDER]), moving, fill))
            diameter *= _WIDER ** ((jnp.log(slope) - here) / (wider - here))
            diameter = jnp.maximum(diameter, _NARROWEST * sewer.sizes[0])
        return diameter

    def _excesses(self, sized: Sized, slope: jax.Array) -> list[jax.Array]:
        sewer = self.sewer
        law = sewer.law
        values: dict[str, Values] = {
            "min_velocity": sized.velocity,
            "max_velocity": sized.velocity,
            "min_fill": sized.fill,
            "min_full_velocity": law.velocity(sized.diameter, slope, 1.0),
        }
        if (min_flow := sewer.layout.min_flow) is not None:
            least = min_flow[:, None].astype(slope.dtype)
            values["min_cleansing_velocity"] = fill_and_velocity(law, sized.diameter, slope, least, sewer.fullest)[1]
        excesses = [sized.needed - float(sewer.sizes[-1])]
        for name, value in values.items():
            if name in sewer.limits:
                above = value - sewer.limits[name].bound
                excesses.append(above if name.startswith("max") else -above)
        return excesses
