"""What a simulation through time returns."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.hydraulics.period.runs import Outcome, Sight
from gpuhydro.hydraulics.solution import has_values
from gpuhydro.hydraulics.state import readings, speeds, state_of
from gpuhydro.model.network import Kind, Network


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class History:
    """Heads and flows at each reporting time, in SI units: a pytree of arrays, with the leading axes of the inputs.

    `simulate` returns it when given a `duration_h`. Each time is as in a `State`. A run goes on while a demand is cut
    off. It ends at any other failure: from then on pressures and flows are zero, and no more energy is used.

    Example:
        day = gpuhydro.simulate(network, duration_h=24)
        hours = day.time_s / 3600
        level = day.pressure_m[:, network.node_ids.index("T1")]  # (times,) of a tank
    """

    time_s: jax.Array
    """(times,) the multiples of the file's reporting step, from 0 up to the duration."""
    head_m: jax.Array
    """(..., times, nodes) hydraulic head: the elevation plus the pressure."""
    pressure_m: jax.Array
    """(..., times, nodes) head above the elevation. For a tank, its level."""
    flow_m3_s: jax.Array
    """(..., times, links) positive from a link's first node to its second."""
    velocity_m_s: jax.Array
    """(..., times, links) the water's mean speed. It is never negative, and zero in a pump."""
    energy_kwh: jax.Array
    """(..., links) what each pump uses in the whole run. It is zero for other links."""
    energy_cost: jax.Array
    """(..., links) what that costs at the file's prices and their patterns, without its demand charge."""
    status: jax.Array
    """(...) the `Status` that ended the run; or else `CUT_OFF`, if a demand was cut off at any step."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Extremes:
    """What limits are checked against, over every step of a run and not only its reporting times.

    `simulate` returns it when given `history=False`. It is a pytree of arrays in SI units, with the leading axes of the
    inputs. A pressure counts as zero while its node is cut off. Where a run ends in another failure, pressures and
    velocities are zero and mean nothing.

    Example:
        week = gpuhydro.simulate(network, duration_h=168, history=False)
        lowest = week.min_pressure_m[~network.is_source].min()
        bill = week.energy_cost.sum()
    """

    min_pressure_m: jax.Array
    """(..., nodes) the least pressure at any step. For a tank, its lowest level."""
    max_pressure_m: jax.Array
    """(..., nodes) the greatest pressure at any step. For a tank, its highest level."""
    final_pressure_m: jax.Array
    """(..., nodes) the pressure or level at the end of the run."""
    max_velocity_m_s: jax.Array
    """(..., links) the greatest speed at any step, in either direction. It is zero in a pump."""
    energy_kwh: jax.Array
    """(..., links) what each pump uses in the whole run. It is zero for other links."""
    energy_cost: jax.Array
    """(..., links) what that costs at the file's prices and their patterns, without its demand charge."""
    status: jax.Array
    """(...) the `Status` that ended the run; or else `CUT_OFF`, if a demand was cut off at any step."""


def history_of(network: Network, outcome: Outcome, diameter: jax.Array, times: np.ndarray) -> History:
    """From an outcome and diameters whose last axis is the nodes or the links."""
    state = state_of(network, outcome.readings, diameter[..., None, :])
    kwh, cost = (_by_link(network, values) for values in outcome.spent)
    time = jnp.asarray(times)
    return History(time, state.head_m, state.pressure_m, state.flow_m3_s, state.velocity_m_s, kwh, cost, outcome.status)


def envelope(network: Network, datum: float, sight: Sight) -> tuple[jax.Array, jax.Array, jax.Array]:
    """What a run watches for its `Extremes`: minus the pressure, the pressure, and the size of the flow."""
    now = readings(network, datum, sight.solution)
    return -now.pressure, now.pressure, jnp.abs(now.flow)


def extremes_of(network: Network, outcome: Outcome, diameter: jax.Array) -> Extremes:
    """From a run that watched the `envelope`."""
    finished = has_values(outcome.status)[..., None]
    suction, most, flow = outcome.peaks
    least, most, flow = (jnp.where(finished, values, 0) for values in (-suction, most, flow))
    kwh, cost = (_by_link(network, values) for values in outcome.spent)
    return Extremes(least, most, outcome.readings.pressure, speeds(network, flow, diameter), kwh, cost, outcome.status)


def _by_link(network: Network, by_pump: jax.Array) -> jax.Array:
    is_pump = network.links.kind == Kind.PUMP
    return jnp.zeros((*by_pump.shape[:-1], is_pump.size), by_pump.dtype).at[..., np.flatnonzero(is_pump)].set(by_pump)
