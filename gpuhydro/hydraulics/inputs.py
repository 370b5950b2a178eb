"""The arguments of `simulate`, as arrays whose shapes have been checked."""

import reprlib
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.errors import InputError, suggest
from gpuhydro.hydraulics.kernels import Period
from gpuhydro.hydraulics.network import Network
from gpuhydro.model.units import HOUR

_MOST_HOURS = 100_000  # so that seconds fit in 32 bits


class _Input(NamedTuple):
    element: Literal["node", "link"]
    uniform: float | None = None
    """The default of an input that may be one number for all nodes. The others' is the network's attribute."""


_INPUTS = {
    "diameter_m": _Input("link"),
    "roughness": _Input("link"),
    "demand_multiplier": _Input("node", uniform=1.0),
    "extra_demand_m3_s": _Input("node", uniform=0.0),
    "source_head_m": _Input("node"),
    "closed": _Input("link"),
    "setting": _Input("link"),
}


def checked(network: Network, given: Mapping[str, Any]) -> dict[str, jax.Array]:
    """Each input as (..., nodes), (..., links) or (..., 1) reals, with leading axes that broadcast together."""
    arrays = {name: _array(network, name, value) for name, value in given.items()}
    _leading_shape({name: array.shape[:-1] for name, array in arrays.items()})
    return arrays


def period(duration_h: Any, history: bool, switching_times: str) -> Period | None:
    """What kind of run is wanted, if any."""
    if switching_times not in ("fixed", "moving"):
        raise InputError(f"switching_times must be 'fixed' or 'moving', not {switching_times!r}.")
    if duration_h is not None:
        return Period(seconds(duration_h), bool(history), moving_switches=switching_times == "moving")
    if not history:
        raise InputError("history=False keeps the extremes of a run, and so needs a duration_h.")
    return None


def seconds(duration_h: Any) -> int:
    """A duration, to the nearest second."""
    if isinstance(duration_h, jax.core.Tracer):
        raise InputError("duration_h sets the shape of the result, and so cannot be traced. Make it a static argument.")
    hours = np.asarray(duration_h)
    if hours.shape or hours.dtype.kind not in "iuf" or not 0 <= hours <= _MOST_HOURS:
        raise InputError(
            f"The duration must be a number of hours from 0 to {_MOST_HOURS:,}, not {reprlib.repr(duration_h)}."
        )
    return round(float(hours) * HOUR)


def _array(network: Network, name: str, value: Any) -> jax.Array:
    element, uniform = _INPUTS[name]
    ids = network.node_ids if element == "node" else network.link_ids
    if _is_by_id(value):
        default = getattr(network, name) if uniform is None else np.full(len(ids), uniform)
        return _from_ids(name, element, ids, default, value)
    array = _reals(name, value)
    if uniform is not None and array.shape[-1:] in ((), (1,)):
        return array.reshape(*array.shape[:-1], 1)
    if array.shape[-1:] != (len(ids),):
        wanted = f"{name} must have shape (..., {len(ids)}), with a value for each {element}, not {array.shape}."
        if uniform is not None:
            wanted += " For one value in each scenario, give it a last axis of 1: values[:, None]."
        raise InputError(wanted)
    return array


def _is_by_id(value: Any) -> bool:
    """A mapping, or a series or data frame whose labels are text."""
    if isinstance(value, Mapping):
        return True
    return hasattr(value, "keys") and all(isinstance(label, str) for label in value.keys())  # noqa: SIM118


def _from_ids(name: str, element: str, ids: tuple[str, ...], default: np.ndarray, by_id: Any) -> jax.Array:
    position = {own: at for at, own in enumerate(ids)}
    columns = {}
    for label, value in by_id.items():
        if str(label) not in position:
            raise InputError(
                f"{name} names the {element} {label!r}, which the network lacks. {suggest(str(label), ids)}"
            )
        columns[str(label)] = _reals(f"{name}[{label!r}]", value)
    leading = _leading_shape({f"{name}[{label!r}]": values.shape for label, values in columns.items()})
    array = jnp.broadcast_to(_reals(name, default), (*leading, len(ids)))
    if not columns:
        return array
    changed = jnp.stack([jnp.broadcast_to(values, leading) for values in columns.values()], axis=-1)
    return array.at[..., np.array([position[label] for label in columns])].set(changed)


def _reals(name: str, value: Any) -> jax.Array:
    """In float32, unless JAX's 64-bit mode is on."""
    real = jnp.result_type(float)
    try:
        if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
            array = jnp.asarray(value)
        else:
            array = np.asarray(value)  # type: ignore[assignment]
        if array.dtype.kind not in "cSUMm":
            with np.errstate(over="ignore"):
                return jnp.asarray(array.astype(real))
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be an array of real numbers, or a mapping from ids, not {reprlib.repr(value)}.")


def _leading_shape(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        found = ", ".join(f"{name} has {shape}" for name, shape in shapes.items() if shape)
        raise InputError(f"The leading axes of the inputs do not broadcast together: {found}.") from None
