"""A fixed power of a positive array, which is most of the arithmetic in a head-loss law."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import bitcast_convert_type
from jax.typing import ArrayLike
from numpy.polynomial import Chebyshev, Polynomial

_MANTISSA_BITS = 23
_EXPONENT_BIAS = 127
_MANTISSA = (1 << _MANTISSA_BITS) - 1
_ONE = _EXPONENT_BIAS << _MANTISSA_BITS


def power(base: jax.Array, exponent: float, times: ArrayLike = 1.0) -> jax.Array:
    """`times * base ** exponent`. XLA vectorises exp and log on a CPU but not pow, and polynomials are faster still.

    In float32 the error is about a part in a million.
    """
    if base.dtype != jnp.float32 or not 0 < exponent < 1:
        return jnp.exp(exponent * jnp.log(base)) * times
    return _by_polynomials(exponent, base, jnp.asarray(times, base.dtype))


def any_power(base: jax.Array, exponent: float) -> jax.Array:
    """The same for a positive exponent that is not whole, and a base of any sign: 0 at zero, and NaN below."""
    base = jnp.asarray(base)
    whole = int(exponent)
    value = jnp.where(base < 0, jnp.nan, power(base, exponent - whole, base**whole))
    return value if whole else jnp.where(base == 0, 0, value)


def rough_power(base: jax.Array, exponent: float) -> jax.Array:
    """For a guess, which is not to be differentiated. With an exponent from 0 to 1, it is within 7%.

    The bits of a float are nearly its logarithm.
    """
    if base.dtype != jnp.float32:
        return power(base, exponent)
    logarithm = (bitcast_convert_type(base, jnp.int32) - _ONE).astype(jnp.float32)
    return bitcast_convert_type((exponent * logarithm).astype(jnp.int32) + _ONE, jnp.float32)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _by_polynomials(exponent: float, base: jax.Array, times: jax.Array) -> jax.Array:
    """With base = m 2^e and e x exponent = k + f, the power is m^exponent 2^k 2^f. Fixed point splits k from f."""
    bits = bitcast_convert_type(base, jnp.int32)
    step = round(exponent * 2**_MANTISSA_BITS)
    scaled = (bits >> _MANTISSA_BITS) * step + (_ONE - _EXPONENT_BIAS * step)
    of_mantissa = _fit(lambda m: m**exponent, 5 if exponent > 0.8 else 6, bits)
    above = times * bitcast_convert_type(scaled & ~_MANTISSA, jnp.float32) * of_mantissa
    # XLA repeats cheap arithmetic in every kernel that uses its result, but never a division.
    return above / _fit(lambda m: np.exp2(1 - m), 5, scaled)


@_by_polynomials.defjvp
def _jvp(exponent: float, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
    base, times = primals
    value = power(base, exponent)
    return times * value, times * exponent * value / base * tangents[0] + value * tangents[1]


def _fit(function: Callable[[np.ndarray], np.ndarray], degree: int, bits: jax.Array) -> jax.Array:
    """The Chebyshev interpolant of `function` on [1, 2], at the mantissa of these bits."""
    x = bitcast_convert_type(bits & _MANTISSA | _ONE, jnp.float32) - 1.5
    fitted = Chebyshev.interpolate(lambda x: function(x + 1.5), degree, [-0.5, 0.5]).convert(kind=Polynomial)
    total = jnp.full_like(x, fitted.coef[-1])
    for coefficient in fitted.coef[-2::-1].tolist():
        total = total * x + coefficient
    return total
