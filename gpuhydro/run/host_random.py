"""The random numbers of NumPy and of `random`: seeded for an algorithm on the host, and refused in a compiled one."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any, NamedTuple

import jax
import numpy as np

from gpuhydro.errors import InputError
from gpuhydro.search.settings import without_addresses

# ruff: noqa: NPY002 - the global generator is the subject here

_GLOBAL_GENERATORS = RLock()  # which the threads of several devices share
_FIX = (
    "It is compiled once, so every generation would get the same numbers. Draw from its key with jax.random, "
    "or give the algorithm on_host=True to run it as plain Python."
)


class _GlobalState(NamedTuple):
    numpy: Any
    python: Any

    @classmethod
    def now(cls) -> "_GlobalState":
        return cls(np.random.get_state(legacy=False), random.getstate())

    def restore(self) -> None:
        np.random.set_state(self.numpy)
        random.setstate(self.python)

    def equals(self, other: "_GlobalState") -> bool:
        same_numpy = jax.tree.all(jax.tree.map(np.array_equal, self.numpy, other.numpy))
        return same_numpy and self.python == other.python


class SeedStreams:
    """One seed's randomness: a generator to pass on, and its own state of the global ones, which libraries use."""

    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng(seed)
        self._seed = seed
        self._state: _GlobalState | None = None

    @contextmanager
    def installed(self) -> Iterator[None]:
        """Inside, the global generators go on with this seed's streams. The caller's are put back afterwards."""
        with _GLOBAL_GENERATORS:
            callers = _GlobalState.now()
            try:
                self._resume()
                yield
                self._state = _GlobalState.now()
            finally:
                callers.restore()

    def _resume(self) -> None:
        if self._state:
            self._state.restore()
            return
        # Both are Mersenne Twisters, so one seed for the two would give them the same numbers.
        for_numpy, for_python = np.random.SeedSequence(self._seed).spawn(2)
        np.random.seed(for_numpy.generate_state(4))
        random.seed(for_python.generate_state(4).tobytes())


@contextmanager
def forbidden(function: str) -> Iterator[None]:
    """Raise if the block, which traces the algorithm's `function`, draws from a global generator."""
    with _GLOBAL_GENERATORS:
        before = _GlobalState.now()
        yield
        if not before.equals(_GlobalState.now()):
            raise InputError(f"The algorithm's {function} draws from np.random or random. {_FIX}")


def require_repeatable(ask_and_tell: Callable[..., Any], *arguments: Any) -> None:
    """Raise unless two traces agree. They differ if the algorithm draws from a generator of its own."""
    if _fingerprint(ask_and_tell, arguments) != _fingerprint(ask_and_tell, arguments):
        raise InputError(
            f"The algorithm's ask or tell uses numbers that change with each call, as those of np.random do. {_FIX}"
        )


def _fingerprint(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[str, list[bytes]]:
    """The text of a traced program, and its NumPy constants. The lambda is new, so JAX has no trace to use again."""
    program = jax.make_jaxpr(lambda *inputs: function(*inputs))(*arguments)
    numbers = [value for value in program.consts if not jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)]
    return without_addresses(str(program)), [np.asarray(value).tobytes() for value in numbers]
