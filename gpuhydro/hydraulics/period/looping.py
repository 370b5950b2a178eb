"""A loop of unknown length that JAX can differentiate in reverse."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax

State = TypeVar("State")


def bounded_while(
    unfinished: Callable[[State], jax.Array], step: Callable[[State], State], state: State, most: int
) -> State:
    """`lax.while_loop`, for at `most` so many steps.

    The steps run in blocks, of which only the first states are kept for the backward pass. So both the memory and the
    cost of the steps that are not needed go as the square root of `most`.
    """
    length = math.isqrt(most - 1) + 1

    def repeated(inner: Callable[[State], State]) -> Callable[[State], State]:
        @jax.checkpoint
        def unless_finished(state: State, _: None) -> tuple[State, None]:
            return jax.lax.cond(unfinished(state), inner, lambda same: same, state), None

        return lambda state: jax.lax.scan(unless_finished, state, length=length)[0]

    return repeated(repeated(step))(state)
