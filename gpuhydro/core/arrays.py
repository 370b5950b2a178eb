"""A caller's designs as an array of numbers, whatever held them."""

import reprlib
from decimal import Decimal
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.errors import InputError

_INT32 = np.iinfo(np.int32)
_LARGEST = float(np.finfo(np.float32).max)
_RAGGED = "Designs must be an array of numbers, with rows that are all of one length."


def device_numbers(designs: Any) -> jax.Array:
    """The designs as a JAX array. A number too large for 32 bits stays too large, where JAX would wrap it round."""
    if isinstance(designs, jax.Array):
        _require_real(designs)
        return designs
    if isinstance(designs, list | tuple) and _holds_tracers(designs):
        try:
            return jnp.asarray(designs)
        except (TypeError, ValueError):
            raise InputError(_RAGGED) from None
    values = host_numbers(designs)
    if values.dtype.kind in "iu" and not np.can_cast(values.dtype, np.int32):
        least = _INT32.min if values.dtype.kind == "i" else 0
        values = np.clip(values, least, _INT32.max, out=np.empty(values.shape, np.int32), casting="unsafe")
    with np.errstate(over="ignore"):
        return jnp.asarray(values)


def host_numbers(designs: Any) -> np.ndarray:
    """The designs as a NumPy array of booleans, integers or floats. A value that is masked or None becomes NaN."""
    if np.ma.is_masked(designs):
        designs = designs.astype(object).filled(np.nan)
    try:
        values = np.asarray(designs)
    except jax.errors.TracerArrayConversionError:
        raise InputError("Only evaluate works under jit, vmap and grad. Check a design outside them.") from None
    except ValueError:
        raise InputError(_RAGGED) from None
    if values.dtype == object:
        return np.array([_as_float(value) for value in values.flat]).reshape(values.shape)
    _require_real(values)
    if values.dtype.itemsize > 8:
        return values.astype(np.float64)
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def one_row(design: Any, variables: int, what: str) -> np.ndarray:
    """One design as (variables,) float64. `what` says what a design is."""
    values = host_numbers(design).astype(np.float64)
    if values.shape != (variables,):
        raise InputError(f"{what}. This has shape {values.shape}.")
    return values


def _holds_tracers(designs: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(designs))


def _require_real(values: np.ndarray | jax.Array) -> None:
    kind = getattr(values.dtype, "kind", "")  # the type of a random key has none
    if kind in ("U", "S", "T"):
        raise InputError("Designs must hold numbers, not text. Convert it first, or give a file to assess_file.")
    if kind not in ("b", "i", "u", "f") and not jnp.issubdtype(values.dtype, jnp.floating):
        raise InputError(f"Designs must hold real numbers, not {values.dtype}.")


def _as_float(value: Any) -> float:
    if value is None:
        return np.nan
    if isinstance(value, np.ndarray | np.generic | jax.Array) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real | Decimal):
        raise InputError(f"Designs must be an array of numbers, and cannot hold {reprlib.repr(value)}.")
    try:
        return float(value)
    except OverflowError:
        return -_LARGEST if value < 0 else _LARGEST
