"""Explain the errors that JAX raises when it compiles a user's function."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from gpuhydro.errors import InputError


@contextmanager
def explained(function: str, traced: str) -> Iterator[None]:
    """Name the cause where `function` treats what is `traced` as plain numbers. Its other errors are its own."""
    try:
        yield
    except (TypeError, IndexError) as error:
        # A traced shape or slice is a plain TypeError or IndexError, which only its text tells from any other.
        of_jax = isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError)
        if not of_jax and "Tracer" not in str(error):
            raise
        raise InputError(
            f"{function} cannot be compiled. It needs the value of {traced}, which JAX only traces. Use jax.numpy for "
            f"NumPy and math, jnp.where for `if`, and whole-number constants for shapes. JAX says: "
            f"{str(error).splitlines()[0]}"
        ) from error
