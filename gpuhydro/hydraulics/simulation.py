"""Solve a network in a batch of scenarios, at time zero or through time."""

from collections.abc import Callable
from typing import Any, Literal, TypedDict, Unpack, overload

import jax
import jax.numpy as jnp

from gpuhydro.core.compiling import wide_jit
from gpuhydro.core.tiles import tiled
from gpuhydro.errors import InputError
from gpuhydro.hydraulics import inputs
from gpuhydro.hydraulics.history import Extremes, History, extremes_of, history_of
from gpuhydro.hydraulics.kernels import AtTimeZero, Period, ThroughTime
from gpuhydro.hydraulics.network import Network
from gpuhydro.hydraulics.period.runs import reporting_times
from gpuhydro.hydraulics.state import State, state_of


class _Inputs(TypedDict, total=False):
    diameter_m: Any
    roughness: Any
    demand_multiplier: Any
    extra_demand_m3_s: Any
    source_head_m: Any
    closed: Any
    setting: Any
    switching_times: Literal["fixed", "moving"]


@overload
def simulate(network: Network, *, duration_h: None = None, **given: Unpack[_Inputs]) -> State: ...
@overload
def simulate(
    network: Network, *, duration_h: float, history: Literal[True] = True, **given: Unpack[_Inputs]
) -> History: ...
@overload
def simulate(network: Network, *, duration_h: float, history: Literal[False], **given: Unpack[_Inputs]) -> Extremes: ...
def simulate(
    network: Network,
    *,
    diameter_m: Any = None,
    roughness: Any = None,
    demand_multiplier: Any = None,
    extra_demand_m3_s: Any = None,
    source_head_m: Any = None,
    closed: Any = None,
    setting: Any = None,
    duration_h: float | None = None,
    history: bool = True,
    switching_times: Literal["fixed", "moving"] = "fixed",
) -> State | History | Extremes:
    """Solve a network's hydraulics, at time zero or through time, in any number of scenarios at once.

    Each input is an array whose leading axes broadcast with the others', or a mapping from some ids to (...) values.
    One that is left out is the network's own. A value counts only where it means something: a pump has no diameter,
    and a junction no source head. This works under `jit`, `vmap` and `grad`, and new values compile nothing new. It
    computes in float32, unless JAX's 64-bit mode is on.

    Args:
        network: From `read_network`.
        diameter_m: (..., links) of pipes and valves.
        roughness: (..., links) of pipes, in the unit of `network.roughness`.
        demand_multiplier: (..., nodes), (..., 1) or a number. It multiplies the file's demands, at every time.
        extra_demand_m3_s: (..., nodes), (..., 1) or a number. It is added at junctions, and is not multiplied.
        source_head_m: (..., nodes) of reservoirs and tanks. Through time, it is where they start.
        closed: (..., links) true where a link is closed. It replaces `network.closed`.
        setting: (..., links) of pumps and valves, in the units of `network.setting`. A pump at no speed is closed, and
            a valve at NaN is held open.
        duration_h: How long to run for, with the file's tanks, patterns, controls and rules. These then act on `closed`
            and `setting`. Each duration compiles anew.
        history: If false, a run keeps only its extremes, in memory that does not grow with its duration.
        switching_times: What derivatives assume of the times at which tanks fill, empty or trip a control. These are
            rounded to seconds, so "fixed" is exact for a tiny change. "moving" gives the trend, which a search wants.

    Returns:
        A `State`; or with a duration, a `History` or `Extremes`. Each has a `Status` for each scenario. That is
        `INVALID` where a size is not positive, a setting other than a pressure is negative, a value is not finite, or
        a run starts with a tank beyond its levels. The others are untouched.

    Raises:
        InputError: An input has the wrong shape, is not numbers, or names an unknown id; or the duration is not a
            number of hours.

    Example:
        factors = 1 + 0.1 * jax.random.normal(jax.random.key(0), (1000, len(network.node_ids)))
        state = gpuhydro.simulate(network, demand_multiplier=factors)
        state.pressure_m.min(axis=0)  # (nodes,)
        day = gpuhydro.simulate(network, demand_multiplier=factors, duration_h=24)
    """
    if not isinstance(network, Network):
        raise InputError(f"simulate needs a Network, not a {type(network).__name__}. Call read_network on it first.")
    arguments = {
        "diameter_m": diameter_m,
        "roughness": roughness,
        "demand_multiplier": demand_multiplier,
        "extra_demand_m3_s": extra_demand_m3_s,
        "source_head_m": source_head_m,
        "closed": closed,
        "setting": setting,
    }
    given = {name: value for name, value in arguments.items() if value is not None}
    arrays = inputs.checked(network, given or {"demand_multiplier": 1.0})
    key = (tuple(arrays), inputs.period(duration_h, history, switching_times))
    if key not in network._simulators:
        network._simulators[key] = _compiled(network, *key)
    found: State | History | Extremes = network._simulators[key](*arrays.values())
    return found


def _compiled(network: Network, names: tuple[str, ...], period: Period | None) -> Callable[..., Any]:
    model = network._model
    kernel = AtTimeZero(network, names) if period is None else ThroughTime(network, names, period)

    def over_scenarios(*arrays: jax.Array) -> State | History | Extremes:
        leading = jnp.broadcast_shapes(*(array.shape[:-1] for array in arrays))
        whole = [jnp.broadcast_to(array, (*leading, array.shape[-1])) for array in arrays]
        found: Any = tiled(kernel, whole[0].shape[-1], kernel.solver.rows)(*whole)
        given = dict(zip(names, arrays, strict=True))
        diameter = jnp.asarray(given.get("diameter_m", network.diameter_m), whole[0].dtype)
        if period is None:
            return state_of(model, found, diameter)
        if period.history:
            return history_of(model, found, diameter, reporting_times(network._operation.clock, period.seconds))
        return extremes_of(model, found, diameter)

    return wide_jit(over_scenarios)
