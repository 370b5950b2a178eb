"""A fixed power of a positive array, which is most of the arithmetic in a head-loss law."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import bitcast_convert_type
from numpy.polynomial import Chebyshev, Polynomial

_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def power(base: jax.Array, exponent: float) -> jax.Array:
    """`base ** exponent`. XLA vectorises exp and log on a CPU but not pow, and polynomials are faster still.

    In float32 the error is about a part in a million.
    """
    if base.dtype != jnp.float32 or not 0 < exponent < 1:
        return jnp.exp(exponent * jnp.log(base))
    # With base = m 2^e, the power is m^exponent 2^(e exponent - k) 2^k for the nearest whole k.
    bits = bitcast_convert_type(base, jnp.int32)
    mantissa = (bits & (1 << _MANTISSA_BITS) - 1) | _EXPONENT_BIAS << _MANTISSA_BITS
    scaled = ((bits >> _MANTISSA_BITS) - _EXPONENT_BIAS).astype(jnp.float32) * exponent
    whole = jnp.floor(scaled + 0.5)
    return (
        _fit(lambda x: (x + 1.5) ** exponent, 6, bitcast_convert_type(mantissa, jnp.float32) - 1.5)
        * _fit(np.exp2, 5, scaled - whole)
        * bitcast_convert_type(whole.astype(jnp.int32) + _EXPONENT_BIAS << _MANTISSA_BITS, jnp.float32)
    )


def any_power(base: jax.Array, exponent: float) -> jax.Array:
    """The same for a positive exponent that is not whole, and a base of any sign: 0 at zero, and NaN below."""
    base = jnp.asarray(base)
    whole = int(exponent)
    value = jnp.where(base < 0, jnp.nan, base**whole * power(base, exponent - whole))
    return value if whole else jnp.where(base == 0, 0, value)


@power.defjvp
def _power_jvp(exponent: float, primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    value = power(primals[0], exponent)
    return value, exponent * value / primals[0] * tangents[0]


def _fit(function: Callable[[np.ndarray], np.ndarray], degree: int, x: jax.Array) -> jax.Array:
    """The Chebyshev interpolant of `function` on [-1/2, 1/2], at `x`."""
    coefficients = Chebyshev.interpolate(function, degree, [-0.5, 0.5]).convert(kind=Polynomial).coef
    total = jnp.zeros_like(x) + float(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + float(coefficient)
    return total
